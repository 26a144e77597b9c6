import { readFileSync } from "node:fs";
import { join } from "node:path";
import { pathToFileURL } from "node:url";
import { expect } from "chai";
import { startBrowser } from "../support/browser.ts";
import { run } from "../support/programs.ts";
import { siteFolder } from "../support/proxy.ts";

const MARKUP = `</text></svg><img src=x>"'&`;

function tableWith(secret, role, variable) {
  const client = { id: "wiki", secret: `${secret}-client` };
  return {
    issuers: { corp: { issuer: "https://login.test", client }, hs: { secret: secret.repeat(8) } },
    hosts: {
      "shop.test": {
        backend: "http://127.0.0.1:1",
        issuers: ["corp"],
        setHeaders: { "X-Key": `${secret}-header` },
        responseHeaders: { "X-Back": `${secret}-response` },
        routes: [
          { path: "/admin", require: { role } },
          { path: "/t/<t>/<u>", require: { tenant: "$t" }, setHeaders: { "X-T": `${secret}-<${variable}>` } },
          { path: "/go", redirect: `https://else.test/?key=${secret}`, authenticated: true },
          { path: `/${secret.length}`, redirect: `https://else.test/?key=${secret}`, authenticated: true },
          { path: "/say", respond: { body: secret }, authenticated: true },
          { path: "/mcp", authenticated: true, mcp: { tools: { drop: { deny: true } } } },
          { path: "/", require: {} },
        ],
      },
    },
  };
}

describe("the report", () => {
  async function open(test, table, files = {}, ...flags) {
    const { folder } = siteFolder(table, files);
    const [page, { code, stderr }] = await Promise.all([
      startBrowser(test).then((newPage) => newPage()),
      run("jwtd-proxy", ["report", "--out", "report.html", ...flags], { cwd: folder }),
    ]);
    expect(code, stderr).to.equal(0);
    const requests = [];
    page.on("request", (request) => requests.push(request.url()));
    await page.goto(pathToFileURL(join(folder, "report.html")).href);
    return { page, requests, html: readFileSync(join(folder, "report.html"), "utf8") };
  }

  it("says what each route needs, who has it and what changes, with names as text and no secret", async function () {
    const store = {
      users: [{ name: "<b>ann", passwordhash: `$2b$10$${"a".repeat(53)}`, groups: ["g"] }],
      groups: [{ name: "g", rights: { "shop.test": { role: MARKUP, tenant: "acme" } } }],
    };
    const files = { "old.yaml": tableWith("hunter1", "admin", "t"), "store.yml": store };
    const flags = ["--base", "old.yaml", "--store", "store.yml", "--issuer", "corp"];
    const { page, requests, html } = await open(this, tableWith("hunter22", ["admin", MARKUP], "u"), files, ...flags);
    expect(html).not.to.match(/hunter|\$2b\$|store\.yml/);
    expect([requests.length, await page.locator("img, script, b:text-is('ann')").count()]).to.deep.equal([1, 0]);
    const rows = await page.locator("tr").allInnerTexts();
    const row = (text) => rows.find((each) => each.includes(text));
    expect(row("The right “role”"))
      .to.contain(`The right “role” is “admin” or “${MARKUP}”.`)
      .and.contain("Who: <b>ann");
    expect(row("“tenant”")).to.contain("is the <t> in the path").and.contain("<b>ann");
    expect(row("“drop”")).to.contain("is closed");
    expect(row("<b>ann\tgains")).to.contain("GET https://shop.test/admin");
    expect(row("X-T is now filled in another way")).to.be.a("string");
  });

  it("keeps the labels of 200 routes within their boxes, and each picture within a sheet", async function () {
    const routes = Array.from({ length: 200 }, (_, n) => ({
      path: `/${"a-long-name-".repeat(n % 7)}${n}`,
      backend: `http://${"service-".repeat(1 + (n % 5))}${n % 60}.test`,
      require: n % 9 === 0 ? {} : { role: `r${n}` },
    }));
    const { page } = await open(this, { cert: "issuer.pem", hosts: { "api.test": { routes } } });
    expect(await page.locator("tr[id^=route]").count()).to.equal(200);
    const spilt = await page.evaluate(`[...document.querySelectorAll("svg a")].filter((box) => {
      const [rect, text, label] = [...box.children].slice(1).map((each) => each.getBBox());
      return text.x + text.width > (label?.x ?? rect.x + rect.width);
    }).length`);
    const heights = await page.evaluate(
      `[...document.querySelectorAll("svg")].map((svg) => svg.viewBox.baseVal.height)`,
    );
    expect([spilt, heights.length > 1, Math.max(...heights) < 940]).to.deep.equal([0, true, true]);
  });

  it("lists each invariant with its verdict, and its name as text", async function () {
    const invariants = [
      { name: MARKUP, path: "/admin", needs: { require: { role: "admin" } } },
      { name: "private", needs: { authenticated: true } },
    ];
    const { page } = await open(this, { ...tableWith("hunter1", "admin", "t"), invariants });
    const rows = await page.locator("#invariants tr:has(td)").allInnerTexts();
    expect(rows).to.have.length(2);
    expect(rows[0]).to.contain(MARKUP).and.contain("It is proved.");
    expect(rows[1]).to.contain("It is broken").and.contain("GET https://shop.test/ with no token");
    expect(await page.locator("section").first().innerText()).to.match(/^Needs attention\s+The invariant “private”/);
    expect(await page.locator("img").count()).to.equal(0);
  });

  it("tells what really happens on a route, and fits a phone", async function () {
    const admin = { require: { role: "admin" } };
    const table = {
      issuers: {
        own: { key: "issuer.pem", issuer: "https://own.test" },
        pinned: { key: "other.pem", claims: { org: "acme" } },
      },
      hosts: {
        "a.test": {
          backend: "http://localhost:3000",
          issuers: "own",
          routes: [
            { path: "/open", public: true },
            { path: "/open/admin", ...admin },
            { path: "/open/also", public: true },
            { path: "/secret", deny: true },
            { path: "/old", stripPrefix: "/old", public: true, backend: "http://127.0.0.1:3000" },
            { path: "/pinned", issuers: "pinned", authenticated: true, backend: "http://b.test" },
            { path: "/aud/<n:[0-9]+>", audience: "tools", authenticated: true, backend: "http://b.test" },
            { path: "/mcp", public: true, mcp: { tools: { drop: admin } }, backend: "http://c.test" },
            { path: "/any", authenticated: true, backend: "http://b.test" },
          ],
        },
        "b.test": {
          tls: { cert: "a.crt", key: "a.key", clientCa: "ca.crt" },
          routes: [{ path: "/", public: true, backend: "http://d.test" }],
        },
      },
    };
    const { page } = await open(this, table);
    const rows = await page.locator("tr[id^=route]").all();
    const badges = await Promise.all(rows.map(async (row) => (await row.locator(".badge").allInnerTexts()).join("+")));
    expect(badges.join()).to.equal(
      "Public,Has a gap,Never used,Has a gap,Public,Restricted,Restricted,Public+Tools need more,Signed in,By certificate",
    );
    expect(await rows[3].innerText()).to.contain(
      "Anyone gets round it with GET https://a.test/old/secret, by route 5.",
    );
    expect(await rows[6].innerText())
      .to.contain("for tools")
      .and.contain("fits the pattern [0-9]+");
    expect(await page.locator("#backends h3").allInnerTexts()).to.have.members(
      ["localhost:3000", "b.test", "c.test", "d.test"].map((name) => `http://${name}`),
    );
    await page.setViewportSize({ width: 320, height: 600 });
    expect(await page.evaluate("document.documentElement.scrollWidth")).to.equal(320);
  });

  it("has all of each person's routes, and each route's people, however many", async function () {
    const routes = Array.from({ length: 30 }, (_, n) => ({ path: `/r${n}`, require: { role: n < 29 ? "a" : "b" } }));
    const users = Array.from({ length: 40 }, (_, n) => ({
      name: `u${n}`,
      passwordhash: `$2b$10$${"a".repeat(53)}`,
      groups: [n < 30 ? "a" : "b"],
    }));
    const store = { users, groups: ["a", "b"].map((name) => ({ name, rights: { "api.test": { role: name } } })) };
    const table = { cert: "issuer.pem", hosts: { "api.test": { backend: "http://127.0.0.1:1", routes } } };
    const { page } = await open(this, table, { "store.yml": store }, "--store", "store.yml");
    expect(await page.locator("#people .holding:has(h3:text('u29')) a").count()).to.equal(29);
    expect(await page.locator("#groups .holding:has(h3:text-is('b')) a").allInnerTexts()).to.deep.equal(["/r29"]);
    expect(await page.locator("#route-1").innerText()).to.contain("everyone in a (30 in all)");
  });

  it("shows a variable's name and not its value, as every command does that reads no secrets", async () => {
    const tableOf = (path) => ({
      cert: "issuer.pem",
      hosts: {
        "${HOST}": {
          backend: "http://127.0.0.1:1/${TOKEN}",
          routes: [
            { path, claims: { key: "${TOKEN}" } },
            { path: "/go", redirect: "https://b.test/${TOKEN}?k=${TOKEN}", public: true },
            { path: "/", public: true, backend: "${URL}" },
          ],
        },
      },
    });
    const { folder } = siteFolder(tableOf("/a"), { "old.yaml": tableOf("/b") });
    const env = { HOST: "api.test", TOKEN: `Hunter2-${"x".repeat(150)}`, URL: "http://LOCALHOST:80/hunter3/" };
    const commands = [
      "routes",
      "routes --json",
      "diff old.yaml routes.yaml",
      "reach",
      "report --base old.yaml --out r.html",
    ];
    const explained = ["a", "go", "x"].map((path) => `explain GET https://api.test/${path} --issuer default`);
    const results = await Promise.all(
      [...commands, ...explained].map((words) => run("jwtd-proxy", words.split(" "), { cwd: folder, env })),
    );
    const said = [
      ...results.map(({ stdout, stderr }) => stdout + stderr),
      readFileSync(join(folder, "r.html"), "utf8"),
    ];
    expect(said.join()).not.to.match(/hunter/i);
    expect(said[0]).to.contain("api.test").and.contain("claim key=${TOKEN}").and.contain("${URL}");
  });

  it("is not written over its own table", async () => {
    const { folder, file } = siteFolder(tableWith("hunter1", "admin", "t"));
    const before = readFileSync(file, "utf8");
    const { code, stderr } = await run("jwtd-proxy", ["report", "--out", "./routes.yaml"], { cwd: folder });
    expect([code, readFileSync(file, "utf8")]).to.deep.equal([1, before]);
    expect(stderr).to.contain("the report is made from it");
  });
});
