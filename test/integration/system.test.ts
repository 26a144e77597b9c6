import { readFileSync } from "node:fs";
import { expect } from "chai";
import { startBrowser } from "../support/browser.ts";
import { cleanUp, tempFolder } from "../support/cleanup.ts";
import { clientFor, verdict } from "../support/client.ts";
import { commandPath, startSystem } from "../support/compose.ts";
import { signIn } from "../support/folder.ts";
import { claimsOf, issuerApi } from "../support/issuer.ts";
import { bearer, sign, STRANGER } from "../support/keys.ts";
import { launch, need, ROOT, run } from "../support/programs.ts";
import { freePort, startBackend } from "../support/servers.ts";
import { until } from "../support/wait.ts";

const PASSWORD = "the admin's s3cret";

describe("the whole system", function () {
  this.timeout(Math.max(this.timeout(), 60_000));
  let system, api, admin, site, shortLived;
  const visit = async (path, token?, options = {}) =>
    verdict(await site.request(path, { headers: token && bearer(token), ...options }));

  before(async function () {
    for (const program of ["cat", "cp", "sed", "tr"]) need(this, program);
    system = await startSystem(PASSWORD);
    const ca = await system.exec("proxy", "cat", "proxy/ca.crt");
    site = clientFor(system.port, { ca, name: "localhost" });
    api = issuerApi(clientFor(system.port, { ca, name: "jwtd" }));
    admin = await api.asAdmin(PASSWORD);
    await admin("POST /group", {
      name: "shop",
      rights: { localhost: { scope: "orders", action: "*", tenant: "acme" } },
    });
    await admin("POST /user", { username: "ann", password: "ann", groups: ["shop"] });
    shortLived = (await api.login("ann", "localhost", { tenant: "acme" }, { lifetime: "1s" })).text;
  });
  after(cleanUp);

  it("signs a browser in", async function () {
    const page = await (await startBrowser(this))();
    await page.goto(`https://localhost:${system.port}/hello`);
    expect((await (await signIn(page, "admin", PASSWORD)).json()).headers["x-user"]).to.equal("admin");
  });

  it("manages users and groups", async () => {
    expect((await admin("POST /group", { name: "g", rights: { localhost: { a: "b" } } })).text).to.equal("create ok");
    expect((await admin("POST /project/any/user", { username: "bo b", password: "1", groups: [] })).text).to.equal(
      "create ok",
    );
    expect(verdict(await admin("POST /user", { username: "bo b", password: "1" }))).to.equal("400 already_exists");
    expect((await admin("PATCH /user/bo%20b", { password: "bo b", groups: ["g"] })).text).to.equal("update ok");
    expect((await api.login("bo b", "localhost", { a: "b" })).status).to.equal(200);
    expect((await admin("PATCH /group/g", { rights: { other: { c: "d" } } })).text).to.equal("update ok");
    expect((await admin("GET /group/g")).json).to.deep.equal({ name: "g", rights: { other: { c: "d" } } });
    expect((await admin("GET /user")).json).to.deep.equal([
      { name: "admin", groups: ["admin"] },
      { name: "ann", groups: ["shop"] },
      { name: "bo b", groups: ["g"] },
    ]);
    for (const path of ["/user/bo%20b", "/group/g"]) {
      expect((await admin(`DELETE ${path}`)).text).to.equal("delete ok");
      expect(verdict(await admin(`GET ${path}`))).to.equal("404 not_found");
    }
  });

  it("turns a wildcard right into a token for one path", async () => {
    const token = (await api.login("ann", "localhost", { scope: "orders", action: "refund" })).text;
    expect(await visit("/orders/refund", token)).to.equal("200");
    expect(await visit("/orders/read", token)).to.equal("403 insufficient_scope");
    expect(verdict(await api.login("ann", "localhost", { scope: "users" }))).to.equal("401 login_refused");
  });

  it("gives each refusal", async () => {
    const token = (await api.login("ann", "localhost", { tenant: "acme" })).text;
    expect(await visit("/tenants/acme")).to.equal("401 token_missing");
    expect(await visit("/tenants/acme", await sign(claimsOf(token), STRANGER))).to.equal("401 token_invalid");
    expect(verdict(await api.call("GET /user", undefined, token))).to.equal("401 wrong_audience");
    expect(await visit("/tenants/globex", token)).to.equal("403 insufficient_scope");
    expect(await visit("/tenants/a%2Fb", token)).to.equal("400 bad_request");
    expect(await visit("/", token)).to.equal("404 no_route");
    expect(await visit("/", token, { host: "nowhere" })).to.equal("404 unknown_host");
    expect(verdict(await api.call("PUT /token"))).to.equal("405 method_not_allowed");
  });

  it("logs in by the authy API", async () => {
    const schema = (
      await admin("POST /api/v1/schema/", { properties: { aud: {}, labels: {}, plan: { enum: ["pro"] } } })
    ).text;
    await admin("POST /api/v1/user/", { id: "cy", password: "pw", authschema: schema, groups: ["shop"] });
    const claims = { aud: "localhost", labels: { tenant: "acme" }, plan: "pro" };
    const token = (await api.call("POST /api/v1/login", { id: "cy", password: "pw", claims })).text;
    expect(await visit("/tenants/acme", token)).to.equal("200");
    expect((await api.call("POST /api/v1/verify", token)).json).to.deep.include(claims);
  });

  it("works when set up by hand and given a new key, as the manual says", async function () {
    need(this, "curl");
    const blocks = readFileSync(`${ROOT}/docs/issuer-setup.md`, "utf8")
      .split("```sh\n")
      .slice(1)
      .map((block) => block.split("```")[0]);
    const [issuerPort, port] = [await freePort(), await freePort()];
    const service = await startBackend();
    const [setUp, issuer, proxy, calls, addUser, callService, newKey, restart] = blocks.map((block) =>
      block.replaceAll("8080", issuerPort).replaceAll("8443", port).replace("http://127.0.0.1:3000", service.url),
    );
    const options = { cwd: tempFolder(), env: { PATH: commandPath(), no_proxy: "*" } };
    expect((await run("sh", ["-ec", setUp], options)).code).to.equal(0);
    const serve = async (command) => {
      const server = launch("sh", ["-c", `exec ${command}`], options);
      await server.says(({ msg }) => msg === "listening");
      return server;
    };
    const listsUsers = async (script) => {
      const [users, token] = (await run("sh", ["-ec", `${script}echo "$TOKEN"`], options)).stdout.split("\n");
      expect(JSON.parse(users)).to.deep.equal([{ name: "admin", groups: ["admin"] }]);
      return token;
    };
    const first = await serve(issuer);
    await serve(proxy);
    const old = await listsUsers(calls);

    expect((await run("sh", ["-ec", newKey], options)).code).to.equal(0);
    await first.stop("SIGTERM");
    await serve(restart);
    expect((await listsUsers(calls)).split(".")[0]).to.not.equal(old.split(".")[0]);
    await listsUsers(calls.replace(/^TOKEN=.*/m, `TOKEN=${old}`));

    const { stdout } = await run("sh", ["-ec", `{\n${calls}${addUser}} >/dev/null\n${callService}`], options);
    expect(JSON.parse(stdout).headers["x-user"]).to.equal("ann");
  });

  it("refuses a token once it has expired", async () => {
    await until(async () => (await visit("/tenants/acme", shortLived)) !== "200");
    expect(await visit("/tenants/acme", shortLived)).to.equal("401 token_expired");
  });

  it("keeps its store when it is set up again, and no signing key in the clear", async () => {
    expect(await system.exec("proxy", "sh", "/app/docker/setup.sh")).to.contain("already there");
    expect(await system.exec("proxy", "jwtd-ctl", "user", "list")).to.contain("ann");
    const stored = await system.exec("proxy", "sh", "-c", "cat proxy/jwtd.db proxy/jwtd.db-wal");
    expect([stored.includes("shop"), stored.includes("PRIVATE KEY"), /"d":/.test(stored)]).to.deep.equal([
      true,
      false,
      false,
    ]);
  });
});
