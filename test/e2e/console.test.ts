import { readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { expect } from "chai";
import { commandActor } from "../../src/cli/common/open-store.ts";
import { csvLine } from "../../src/issuer/audit/csv.ts";
import { addToTotal, dayOf, listEvents } from "../../src/issuer/audit/events.ts";
import { authyApi } from "../../src/issuer/authy-api/authy-api.ts";
import { SCREENS } from "../../src/issuer/console/console.ts";
import { versionOf } from "../../src/issuer/console/screen.ts";
import { credentialsOf } from "../../src/issuer/credentials/factors.ts";
import { addClient } from "../../src/issuer/directory/clients.ts";
import { readItem, readUser } from "../../src/issuer/directory/read.ts";
import { saveItem } from "../../src/issuer/directory/write.ts";
import { accessApi } from "../../src/issuer/go-api/access-api.ts";
import { adminApi } from "../../src/issuer/go-api/admin-api.ts";
import { listSignIns } from "../../src/issuer/sign-in/records.ts";
import { addKey, keyGrant } from "../../src/issuer/tokens/api-keys.ts";
import { Issuance } from "../../src/issuer/tokens/issuance.ts";
import { Signer } from "../../src/issuer/tokens/signer.ts";
import { currentKeys } from "../../src/issuer/tokens/signing-keys.ts";
import { startBrowser } from "../support/browser.ts";
import { clock } from "../support/cleanup.ts";
import { clientFor } from "../support/client.ts";
import { press, signIn } from "../support/folder.ts";
import { claimsOf, issuerApi, issuerFolder, launchIssuer } from "../support/issuer.ts";
import { bearer } from "../support/keys.ts";
import { addPasskeyDevice, checkLooks, click, titleOf } from "../support/looks.ts";
import { adminAt, newVisitor, OWN_CERT, ownFolder, ownSite, PASS, person } from "../support/own.ts";
import { launchServer, need, ROOT, run } from "../support/programs.ts";
import { DATABASES, dump, STORE_SECRET, storesIn } from "../support/store.ts";

const PAGES = [
  "",
  "/people",
  "/new-person",
  "/person?name=ann",
  "/groups",
  "/group?name=acme",
  "/applications",
  "/new-application",
  "/keys",
  "/routes",
  "/audit",
];
const HOSTILE = `=1+1<script>alert("x")</script>`;

describe("the console, in Chromium", function () {
  this.timeout(240_000);

  async function atConsole(test, site) {
    const newTab = await startBrowser(test, OWN_CERT.cert);
    const page = await newTab();
    await addPasskeyDevice(page);
    await page.goto(await site.linkOf("root"));
    await press(page, "Set a passkey");
    await page.getByRole("link", { name: "Console" }).click();
    return { page, newTab };
  }

  it("invites someone, lends them a group, explains a refusal, ends a laptop, disables them, and has it all in the trail", async function () {
    const site = await ownSite();
    const { page, newTab } = await atConsole(this, site);
    const text = () => page.locator("main").innerText();
    await click(page, "Keys");
    expect(await text()).to.contain("There are none yet.");
    await click(page, "Overview");
    await click(page, "Add a person");
    await page.getByLabel("User name").fill("dan");
    await press(page, "Continue");
    expect(await text()).to.contain("dan is in no group");
    await click(page, "Cancel");
    await page.getByLabel("User name").fill("Bob");
    await page.getByLabel("Full name").fill("Carol Díaz");
    await page.getByLabel("members").check();
    await press(page, "Continue");
    expect([await page.getByRole("alert").innerText(), await page.getByLabel("members").isChecked()]).to.satisfy(
      ([alert, isKept]) => /taken for/.test(alert) && isKept,
    );
    await page.getByLabel("User name").fill("carol");
    await press(page, "Continue");
    await checkLooks(page, "console-add-review");
    await page.getByRole("button", { name: "Add and invite" }).dblclick();
    const link = await page.locator("#secret").innerText();
    await checkLooks(page, "console-link");

    const laptop = await newTab();
    await laptop.goto(link);
    for (const name of ["new_password", "again"]) await laptop.locator(`[name=${name}]`).fill(PASS);
    await press(laptop, "Set the password");
    expect((await click(laptop, "wiki.test")).status()).to.equal(200);
    expect((await laptop.goto(`${site.wiki}/payroll`)).status()).to.equal(403);

    await click(page, "Continue");
    await page.getByLabel("Do they get in").fill(`${site.wiki}/payroll`);
    await page.getByRole("button", { name: "Check" }).click();
    expect(await page.locator("pre").innerText()).to.contain('groups = "hr"');
    await page.getByLabel("Group", { exact: true }).fill("hr");
    await page.getByLabel("Until").fill("7d");
    await press(page, "Add to group");
    expect(await text()).to.match(/Gains[^]*wiki.test\s+\/payroll[^]*Loses\s+No route closes/);
    expect((await laptop.reload()).status()).to.equal(403);
    await press(page, "Add to group");
    expect((await laptop.reload()).status()).to.equal(200);
    await site.server.issuer.save();
    await page.reload();
    expect(await text())
      .to.match(/wiki.test\s+\/payroll\s+\d{4}-/)
      .and.match(/app.test\s+\/payroll\s+Not in 90 days/);
    await checkLooks(page, "console-person-used");

    await page.getByRole("link", { name: /^End: Chrome/ }).click();
    await checkLooks(page, "console-confirm");
    await press(page, "End");
    await laptop.reload();
    expect(await titleOf(laptop)).to.equal("Sign in");
    await click(page, "Disable");
    await press(page, "Disable");
    expect((await signIn(laptop, "carol", PASS)).status()).to.equal(403);

    await click(page, "Their audit trail");
    expect(await text()).to.match(
      /Disabled a user[^]*Ended a browser's[^]*groups: members → members, hr[^]*Signed in[^]*sign-in link[^]*Added a user/,
    );
    await checkLooks(page, "console-trail-carol");
    expect((await site.ctl("audit", "--access", "-u", "carol")).find(({ route }) => route === "/payroll")).to.include({
      allowed: 1,
      refused: 2,
    });
  });

  it("has pages that pass axe with no data and with much, and keeps names as text", async function () {
    const site = await ownSite();
    const { page } = await atConsole(this, site);
    page.on("dialog", () => expect.fail("a name ran as a script"));
    const lookAtAll = async (kind) => {
      for (const path of PAGES) {
        expect((await page.goto(`${site.auth}/admin${path}`)).status()).to.equal(200);
        await checkLooks(page, `console-${kind}${path.replace(/\W+/g, "-")}`);
      }
    };
    await lookAtAll("empty");
    await site.edit(async (tx) => {
      for (let at = 0; at < 120; at++) {
        const more = {
          fullName: `Person Number ${at}`,
          email: `p${at}@example.com`,
          expires: at % 20 ? undefined : clock() + (at + 1) * 2e7,
        };
        await saveItem(
          tx,
          "user",
          person(at ? `person${at}` : HOSTILE, ["members", "hr"].slice(0, 1 + (at % 2)), more),
        );
        if (at < 30) {
          await addKey(
            tx,
            { user: at % 9 ? `person${at}` : "ann", service: "wiki.test", name: at ? `key ${at}` : HOSTILE },
            { serves: () => true },
          );
        }
        if (at < 30) await saveItem(tx, "group", { name: `team-${at}`, rights: {} });
        if (at < 30) {
          for (const [name, most] of Object.entries({ "sign-ins": 60, refusals: 9 })) {
            await addToTotal(tx, name, (at * 37) % most, dayOf(clock() - at * 86_400_000));
          }
        }
      }
      await addClient(tx, {
        name: "gitea",
        secretHash: "$2b$04$",
        redirects: ["https://git.test/user/oauth2/jwtd/callback"],
        resources: [],
        groups: [],
        allow: ["members"],
      });
    });
    await lookAtAll("full");
    await page.goto(`${site.auth}/admin/application?name=gitea`);
    await checkLooks(page, "console-application");
    await page.goto(`${site.auth}/admin/people`);
    await click(page, "Next page");
    await click(page, "Next page");
    expect(await page.locator("tbody tr").count()).to.equal(23);
    await page.getByLabel("Name or address").fill("<SCRIPT");
    await press(page, "Search");
    await click(page, HOSTILE);
    expect(await titleOf(page)).to.equal(HOSTILE);
    expect((await site.attempt("audit", "--csv", "-u", HOSTILE)).stdout).to.contain(`"'=1+1`);
  });
});

for (const engine of DATABASES) {
  describe(`every way to change a store in ${engine}`, function () {
    this.timeout(180_000);
    const newLocation = storesIn(engine);
    const events = async (store) =>
      (await listEvents(store, { order: "asc", limit: 1e6 })).filter(({ action }) => action !== "table.load");
    const directoryOf = (store) =>
      dump(store, "users", "memberships", "groups", "clients", "schemas", "credentials", "grants");

    it("in the console leaves an event with its admin, and is closed to everyone and everything else", async () => {
      const site = await ownSite({ store: await newLocation() });
      const [root, member, bob] = [await adminAt(site), newVisitor(), newVisitor()];
      const memberPage = await member.signIn(`${site.auth}/account`);
      await bob.enrol(await bob.signIn(`${site.auth}/account/totp`, "bob"));
      await site.edit(async (tx) => {
        const { created, id } = (await listSignIns(tx, "bob"))[0];
        await new Issuance(site.opened, new Signer("x", await currentKeys(site.opened))).start(
          tx,
          await readUser(tx, "bob"),
          {
            user: "bob",
            claims: {},
            bySchema: false,
            lifetime: 1e6,
            client: "jwtd:terminal",
            signIn: { id, created, amr: ["mfa"] },
          },
        );
      });
      const [rootKey, bobKey] = [await site.keyOf("root"), await keyGrant(site.opened, await site.keyOf("bob"))];
      const [{ id: signIn }, [{ id: factor }]] = [
        (await listSignIns(site.opened, "bob"))[0],
        await credentialsOf(site.opened, "bob", "totp"),
      ];
      const right = { name: "hr", service: "wiki.test", key: "a", value: "b" };
      const walk = [
        ["/new-person", "add-person", { name: "carol" }],
        ["/person", "join", { name: "bob", group: "hr" }],
        ["/person", "leave", { name: "bob", group: "hr" }],
        ["/person", "details", { name: "bob", full_name: "Bob" }],
        ["/person", "invite", { name: "bob" }],
        ["/person", "add-key", { name: "bob", service: "wiki.test", expires: "1d" }],
        ["/person", "end-grant", { name: "bob", item: bobKey.id }],
        ["/person", "end-application", { name: "bob", item: "jwtd:terminal" }],
        ["/person", "end-sign-in", { name: "bob", item: signIn }],
        ["/person", "remove-factor", { name: "bob", item: factor }],
        ...["reset", "password", "revoke", "disable", "enable", "delete"].map((task) => [
          "/person",
          task,
          { name: "bob", password: "a new long password" },
        ]),
        ["/groups", "add-group", { name: "ops" }],
        ["/group", "add-right", right],
        ["/group", "remove-right", right],
        ["/group", "delete", { name: "hr" }],
        ["/new-application", "add-client", { name: "git", redirects: "https://git.test/cb" }],
        ...["save", "rotate", "delete"].map((task) => [
          "/application",
          task,
          { name: "git", redirects: "https://git.test/other" },
        ]),
      ] as any;
      const all = Object.entries(SCREENS).flatMap(([path, { tasks = {} }]) =>
        Object.keys(tasks).map((task) => `${path} ${task}`),
      );
      expect(walk.map(([path, task]) => `${path} ${task}`)).to.have.members(all);

      const tokenOn = ({ text }) => /name="csrf" value="([^"]*)"/.exec(text)[1];
      const csrf = tokenOn(await root.go(`${site.auth}/account`));
      for (const [path, task, fields] of walk) {
        const kind = { "/person": "user", "/group": "group", "/application": "client" }[path];
        const version = kind && versionOf(kind, await readItem(site.opened, kind, fields.name));
        const post = (visitor, token, headers = {}) =>
          visitor.step(`${site.auth}/admin${path}`, {
            method: "POST",
            headers,
            body: String(new URLSearchParams({ ...fields, task, version, csrf: token })),
          });
        const [before, known] = [await directoryOf(site.opened), await events(site.opened)];
        await post(member, tokenOn(memberPage));
        await post(member, csrf);
        await post(newVisitor(), csrf, bearer(rootKey));
        await post(root, "");
        await post(root, csrf, { origin: site.wiki });
        await post(root, csrf, { "sec-fetch-site": "same-site" });
        expect([await directoryOf(site.opened), await events(site.opened)], task).to.deep.equal([before, known]);
        expect((await post(root, csrf)).status, task).to.be.oneOf([200, 303]);
        expect(
          (await events(site.opened)).slice(known.length).map(({ actor, address }) => `${actor} ${address}`),
          task,
        ).to.include("root 127.0.0.1");
      }
      for (const path of PAGES) {
        const url = `${site.auth}/admin${path}`;
        const answers = [
          await member.step(url),
          await newVisitor().step(url, { headers: bearer(rootKey) }),
          await root.step(url, { headers: { origin: site.wiki } }),
          await root.step(url, { headers: { "sec-fetch-dest": "iframe" } }),
        ];
        for (const { text } of answers) expect(text, path).to.not.contain('aria-label="Console"');
      }
    });

    it("holds two admins' edits apart, and keeps the last admin", async () => {
      const site = await ownSite({ store: await newLocation() });
      const root = await adminAt(site);
      const page = await root.go(`${site.auth}/admin/person?name=ann`);
      await site.ctl("user", "update", "ann", "--full-name", "Ann Lee");
      const refused = await root.send(page, 'value="details"', { email: "other@example.com" });
      expect([refused.status, refused.text.includes("other@example.com")]).to.deep.equal([409, true]);
      expect(await site.ctl("user", "get", "ann")).to.include({ fullName: "Ann Lee", email: "Ann@example.com" });
      const own = await root.go(`${site.auth}/admin/person?name=root`);
      for (const label of ["Disable", "Remove: admin", "Delete"]) {
        expect((await root.send(await root.follow(own, label), 'id="confirm"')).words).to.contain("last admin");
      }
    });

    it("by a command or a call leaves an event, and no call is open to others", async () => {
      const store = await newLocation();
      const site = await ownFolder({ store });
      const leavesEvent = async (name, actor, work) => {
        const known = (await events(site.opened)).length;
        const result = await work();
        expect(
          (await events(site.opened)).slice(known).map((each) => each.actor),
          name,
        ).to.include(actor);
        return result;
      };
      const walked = new Set([
        "help",
        "get",
        "list",
        "new",
        "upgrade",
        "up",
        "login",
        "logout",
        "audit",
        "backup",
        "pki",
        "print",
        "verify",
        "create",
        "copy",
      ]);
      const command = (line) => (
        walked.add(
          line
            .split(" ")
            .slice(0, /^(init|restore)/.test(line) ? 1 : 2)
            .join(" "),
        ),
        leavesEvent(line, commandActor().name, () => site.ctl(...line.split(" ")))
      );
      await site.ctl("backup", "b");
      const lines = `user add eve --invite,user update eve --full-name E,user invite eve,user disable eve,user enable eve,group add g,group add-member g eve,group del-member g eve,group add-right g -s s -k k -v v,group del-right g -s s -k k,group del g,client add c,client update c --device,client rotate c,client del c,token revoke -u eve,user del eve,store rotate-key,group del-member admin root --force,init,group add-member admin root`;
      for (const line of lines.split(",")) await command(line);
      await command(`key del ${(await command("key add ann -s wiki.test")).id}`);
      await command("restore b --revive");

      const env = store.includes("://") ? { JWTD_STORE_SECRET: STORE_SECRET } : {};
      const apart = await launchServer("jwtd", ["-c", store, "--listen", "127.0.0.1:0"], { env });
      const { call, login } = issuerApi(clientFor(apart.port, { plain: true }));
      const [token, annsKey] = [
        (await login("root", "jwtd", { scope: "admin" }, { password: PASS })).text,
        await site.ctl("key", "add", "ann", "-s", "wiki.test"),
      ];
      await site.ctl("group", "add-right", "members", "-s", "jwtd", "-k", "scope", "-v", "read");
      const anns = (await login("ann", "jwtd", { scope: "read" }, { password: PASS })).text;
      const calls = [
        ["POST /user", { username: "u", password: "u" }],
        ["PATCH /user/:name", { groups: ["hr"] }],
        ["POST /user/:name/disable"],
        ["POST /user/:name/enable"],
        ["POST /user/:name/revoke"],
        ["DELETE /user/:name"],
        ["POST /group", { name: "u" }],
        ["PATCH /group/:name", { rights: { s: { k: "v" } } }],
        ["DELETE /group/:name"],
        ["POST /client", { name: "u" }],
        ["POST /client/:name/rotate"],
        ["DELETE /client/:name"],
        ["POST /key", { user: "root", service: "jwtd" }],
        ["DELETE /key/:name", undefined, annsKey.id],
        ["POST /api/v1/user", { id: "u", password: "u" }],
        ["PUT /api/v1/user/:name", { a: 1 }],
        ["PATCH /api/v1/user/:name", { a: 2 }],
        ["DELETE /api/v1/user/:name"],
        ["DELETE /login/:name", undefined, claimsOf((await login("ann", "jwtd", {}, { password: PASS })).text).jti],
        ["POST /api/v1/schema", {}],
        ["PUT /api/v1/schema/:name", {}],
        ["PATCH /api/v1/schema/:name", { type: "object" }],
        ["DELETE /api/v1/schema/:name"],
      ] as any;
      const changing = [adminApi, accessApi, authyApi]
        .flatMap((api) => api(site.opened))
        .filter(({ method }) => method !== "GET");
      expect(calls.map(([route]) => route)).to.have.members(changing.map(({ method, path }) => `${method} ${path}`));
      for (const [route, body, name = "u"] of calls) {
        const send = async (by) => (await call(route.replace(":name", name), body, by)).status;
        expect(
          [await send(undefined), await send(anns), await leavesEvent(route, "root", () => send(token))],
          route,
        ).to.deep.equal([401, 403, route === "POST /api/v1/schema" ? 201 : 200]);
      }
      await command("store rekey");

      const commandsOf = async (...args) =>
        [
          ...((await run("jwtd-ctl", [...args, "--help"])).stdout
            .split("Commands:")[1]
            ?.matchAll(/^ {2}(?!jwtd)([a-z-]+)/gm) ?? []),
        ].map(([, name]) => name);
      for (const name of (await commandsOf()).filter((each) => !walked.has(each))) {
        const below = await commandsOf(name);
        expect(below.length, name).to.be.above(0);
        expect(
          below.filter((each) => !walked.has(each) && !walked.has(`${name} ${each}`)),
          name,
        ).to.deep.equal([]);
      }
    });
  });
}

describe("the trail", () => {
  it("has an edit of a YAML file, made while jwtd runs or not", async () => {
    const place = issuerFolder();
    await place.ctl("group", "add", "first");
    const rename = (from, to) =>
      writeFileSync(place.store, readFileSync(place.store, "utf8").replace(`name: ${from}`, `name: ${to}`));
    rename("first", "second");
    const issuer = await launchIssuer(place);
    rename("second", "third");
    await issuer.says(({ msg, target }) => msg === "audit" && target === "third");
    const all = JSON.parse((await place.ctl("audit", "--json")).stdout).map(
      ({ actor, action, target }) => `${actor} ${action} ${target}`,
    );
    expect(all).to.include.members(["file group.add second", "file group.delete second", "file group.add third"]);
  });

  it("lets no cell of CSV begin a formula", () => {
    expect(csvLine(["=a", " +b", "\t-c", "x;@d", 'say "e", f', "＝g", -1, null, { h: 1 }])).to.equal(
      `'=a,' +b,'\t-c,"x;'@d","say ""e"", f",'＝g,-1,,"{""h"":1}"\r\n`,
    );
  });

  it("has metrics for sign-ins and failures, and alert rules that promtool accepts", async function () {
    const site = await ownFolder({ top: { admin: "127.0.0.1:0", workers: 2 } });
    const server = await site.serve();
    await newVisitor().signIn(site.wiki);
    await newVisitor().signIn(site.wiki, "nobody", "hunter2 as a name");
    const metrics = await (await server.report("/metrics")).text();
    expect(metrics).to.contain("jwtd_sign_ins_total 1\n").and.contain("jwtd_sign_in_failures_total 1\n");
    expect(JSON.stringify(await site.ctl("audit"))).to.not.contain("nobody");
    const rules = join(ROOT, "docs/alerts.yaml");
    expect((await run(need(this, "promtool"), ["check", "rules", rules])).code).to.equal(0);
    const known = readFileSync(join(ROOT, "src/service/admin.ts"), "utf8") + metrics;
    for (const [name] of readFileSync(rules, "utf8").matchAll(/jwtd_\w+/g)) expect(known).to.contain(name);
  });
});
