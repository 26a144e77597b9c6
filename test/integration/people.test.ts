import { copyFileSync, readdirSync, readFileSync } from "node:fs";
import { join } from "node:path";
import bcrypt from "bcrypt";
import { expect } from "chai";
import { diff } from "../../src/analysis/diff/diff.ts";
import { matchUrl } from "../../src/analysis/explain.ts";
import { peopleChanges } from "../../src/analysis/diff/people-changes.ts";
import { reachOfUser, who } from "../../src/analysis/people/who.ts";
import { peopleOf } from "../../src/cli/proxy/store-people.ts";
import { saveItem } from "../../src/issuer/directory/write.ts";
import { sql, startPostgres } from "../support/databases.ts";
import { visitorOf } from "../support/login.ts";
import { newBrowser, SECRET, startProvider } from "../support/oauth.ts";
import { ROOT, run } from "../support/programs.ts";
import { ask, siteFolder, startProxy, tableOf } from "../support/proxy.ts";
import { startBackend } from "../support/servers.ts";
import { change } from "../support/store.ts";
import { configOf } from "../support/table.ts";

const RELEASE = join(ROOT, "test/fixtures/release");
const names = ({ users, clients }) => [
  ...users.map(({ name }) => name),
  ...clients.map(({ name }) => `client:${name}`),
];

/** Beside ann, bob and the client robot. */
const USERS = {
  cy: { groups: ["acme"] },
  dee: { groups: ["acme", "staff"], disabled: true },
  eve: { groups: ["acme"], authSchema: "levels" },
  fay: { groups: ["local"], authSchema: "levels" },
  gus: { groups: ["root"] },
};
const LEVELS = {
  required: ["service", "kind"],
  properties: {
    service: { type: "string" },
    kind: { enum: ["person"] },
    level: { enum: [1, 2] },
    org: { type: "object", properties: { roles: { type: "array", items: { enum: ["buyer"] } } } },
  },
};

async function filledProvider() {
  const issuer = await startProvider();
  await change(issuer.opened, async (tx) => {
    await saveItem(tx, "schema", { name: "levels", schema: LEVELS });
    await saveItem(tx, "group", { name: "acme", rights: { "api.test": { team: "acme" } } });
    await saveItem(tx, "group", { name: "root", rights: { "api.test": { "*": "*" } } });
    for (const [name, user] of Object.entries(USERS)) {
      await saveItem(tx, "user", { name, passwordHash: bcrypt.hashSync(name, 4), ...user });
    }
  });
  return issuer;
}

const ROUTES = [
  { path: "/teams/<t>", require: { team: "$t" } },
  { path: "/home/<u>", claims: { sub: "$u" } },
  { path: "/edit", require: { role: "editor" } },
  { path: "/b", claims: { "labels.team": "b" } },
  { path: "/write", claims: { scope: "write" } },
  { path: "/staff", claims: { groups: "staff" } },
  { path: "/two", claims: { level: 2 } },
  { path: "/three", claims: { level: 3 } },
  { path: "/buy", claims: { "org.roles": "buyer" } },
  { path: "/robot", claims: { client_id: "robot" } },
  { path: "/git", audience: "git.test", authenticated: true },
  { path: "/closed", deny: true },
  { path: "/", authenticated: true },
];

function tableFor(issuer, backend, routes: object[] = ROUTES) {
  const own = { issuer: issuer.url, client: { id: "wiki", secret: SECRET } };
  return tableOf(backend, routes, { login: "own" }, { issuers: { own }, cert: undefined, publicPort: 443 });
}

describe("the commands that ask about people", () => {
  it("name those whom real logins get through a real proxy, and no others", async () => {
    const issuer = await filledProvider();
    const table = tableFor(issuer, await startBackend());
    const proxy = await startProxy(table, { keepAlive: true });
    const paths =
      "/teams/acme /teams/b /home/cy /home/bob /edit /EDIT /b /write /staff /two /three /buy /robot /git /closed /".split(
        " ",
      );
    const passed = new Map(paths.map((path) => [path, new Set<string>()]));
    const visit = async (name, send) => {
      for (const path of paths) if ((await send(path)) === "200") passed.get(path).add(name);
    };
    const use = async (name, token) => token && visit(name, (path) => ask(proxy, token, path));
    const taken = ({ status, text }) => (status === 200 ? text : undefined);

    for (const name of ["admin", "ann", "bob", ...Object.keys(USERS)]) {
      for (const labels of [{}, { team: "acme" }, { team: "b" }, { role: "editor" }]) {
        await use(name, taken(await issuer.login(name, "api.test", labels)));
      }
      await use(name, taken(await issuer.login(name, "git.test")));
      for (const more of [{ level: 2, org: { roles: ["buyer"] } }, { level: 3 }]) {
        const claims = { service: "api.test", kind: "person", ...more };
        await use(name, taken(await issuer.call("POST /api/v1/login", { id: name, password: name, claims })));
      }
      const browser = newBrowser();
      const { code } = (await browser.pass(issuer.authorizeUrl({ scope: "write" }), name)).query;
      await use(name, code && (await issuer.redeem(code)).json.access_token);
      const visitor = visitorOf(proxy);
      const { location } = await browser.pass((await visitor.open("/")).headers.location, name);
      if (location) await visitor.open(location.pathname + location.search);
      await visit(name, async (path) => String((await visitor.request(path)).status));
    }
    for (const client_id of ["wiki", "robot", "cli"]) {
      for (const resource of ["https://api.test", "https://git.test"]) {
        for (const scope of [undefined, "team=acme team=b", "groups"]) {
          const { json } = await issuer.post("token", { grant_type: "client_credentials", client_id, resource, scope });
          await use(`client:${client_id}`, json.access_token);
        }
      }
    }

    const config = configOf(table);
    const people = await peopleOf(config, issuer.store, undefined);
    for (const path of paths) {
      const answer = who(people, matchUrl(config.table, "GET", `https://api.test${path}`), {});
      expect(names(answer), path).to.have.members([...passed.get(path)]);
    }
    expect([...passed.get("/teams/b")]).to.have.members(["ann", "gus", "client:robot"]);
    expect(["/staff", "/two", "/buy", "/home/cy"].map((path) => [...passed.get(path)].join())).to.deep.equal([
      "ann,client:robot",
      "eve",
      "eve",
      "cy",
    ]);

    const opened = (name) => reachOfUser(people, name, {}).map(({ path }) => path || "/");
    expect(opened("eve")).to.deep.equal(["/teams/acme", "/home/eve", "/two", "/buy", "/"]);
    expect(opened("ann")).to.deep.equal(["/teams/<t>", "/home/ann", "/edit", "/b", "/write", "/staff", "/git", "/"]);
    expect(opened("dee")).to.deep.equal([]);
  });

  it("name who gains and who loses, each at a path of their own", async () => {
    const issuer = await filledProvider();
    const changes = async (old, now) => {
      const [before, after] = [old, now].map((routes) => configOf(tableFor(issuer, "http://127.0.0.1:1", routes)));
      const [people, differences] = [await peopleOf(after, issuer.store, undefined), []];
      diff(before, after, differences);
      return peopleChanges(people.formerly(before.table), people, differences);
    };
    const editors = { path: "/teams", require: { role: "editor" } };
    const { gain, lose } = await changes([editors], [ROUTES[0]]);
    expect(gain.users.map(({ name, requests }) => `${name} ${requests.join()}`)).to.deep.equal([
      "cy GET https://api.test/teams/acme",
      "eve GET https://api.test/teams/acme",
    ]);
    // They keep /teams/<t>, and lose /teams itself.
    expect(names(lose)).to.deep.equal(["ann", "gus", "client:robot"]);

    const near = await changes([{ ...editors, allowFrom: ["10.0.0.0/8"] }], [editors]);
    expect([names(near.gain), names(near.lose)]).to.deep.equal([["ann", "gus", "client:robot"], []]);
    const server = (rule) => [{ path: "/mcp", authenticated: true, mcp: { tools: { drop: rule } } }];
    const tools = await changes(server({ require: { role: "editor" } }), server({ require: { team: "acme" } }));
    expect([names(tools.gain), names(tools.lose)]).to.deep.equal([["cy", "eve"], []]);
  });

  it("name those who gain when their route moves to a backend with a stricter path", async () => {
    const issuer = await filledProvider();
    const payroll = { path: "/payroll", require: { role: "editor" } };
    const reports = { path: "/reports", require: { team: "acme" }, stripPrefix: "/reports" };
    const [before, after] = [{ backend: "http://127.0.0.1:2" }, {}].map((more) =>
      configOf(tableFor(issuer, "http://127.0.0.1:1", [payroll, { ...reports, ...more }])),
    );
    const [people, differences] = [await peopleOf(after, issuer.store, undefined), []];
    diff(before, after, differences);
    expect(names(peopleChanges(people.formerly(before.table), people, differences).gain)).to.include.members([
      "cy",
      "eve",
    ]);
  });

  const shop = (scope, top = {}) => ({
    cert: "issuer.pem",
    hosts: { "shop.test": { backend: "http://127.0.0.1:1", routes: [{ path: "/", require: { scope } }] } },
    ...top,
  });
  const WHO = ["who", "GET", "https://shop.test/", "--store"];

  it("read the release's YAML store, and leave its folder as it was", async () => {
    const { folder } = siteFolder(shop("orders"), { "old.yaml": shop("admin") });
    copyFileSync(join(RELEASE, "store.yml"), join(folder, "store.yml"));
    const contents = () => readdirSync(folder).map((name) => [name, readFileSync(join(folder, name), "utf8")]);
    const before = contents();
    const [asked, reached, compared, unknown, alone] = await Promise.all(
      [
        [...WHO, "store.yml", "--json"],
        ["reach", "--user", "zoë", "--store", "store.yml"],
        ["diff", "old.yaml", "routes.yaml", "--store", "store.yml"],
        ["reach", "--user", "zoe", "--store", "store.yml"],
        ["reach", "--user", "zoë"],
      ].map((args) => run("jwtd-proxy", args, { cwd: folder })),
    );
    expect(JSON.parse(asked.stdout).users).to.deep.equal(["clerk", "zoë"].map((name) => ({ name, groups: ["shop"] })));
    expect(reached.stdout).to.match(/^The store is taken to be the issuer default\.\nHOST.*\nshop\.test /);
    expect(compared.stdout).to.contain("clerk gains GET https://shop.test/").and.not.contain("loses");
    expect([unknown.code, unknown.stderr]).to.deep.equal([1, 'jwtd-proxy: error: the store has no user "zoe"\n']);
    expect([alone.code, alone.stderr.split("\n")[0]]).to.deep.equal([
      2,
      'jwtd-proxy: error: the table has no issuer with a "store": name one with --store',
    ]);
    expect(contents()).to.deep.equal(before);
  });

  const clerks = (routes) =>
    configOf({ cert: "issuer.pem", hosts: { "shop.test": { backend: "http://127.0.0.1:1", routes } } });

  it("name who gains by a lost guard, where the route itself gains only for strangers", async () => {
    const [admin, orders] = [{ path: "/admin", require: { role: "root" } }, { require: { scope: "orders" } }];
    const before = clerks([admin, { path: "/", ...orders }]);
    const after = clerks([
      { ...admin, lookalikes: "segment" },
      { path: "/", anyOf: [orders, { claims: { a: "b" } }] },
    ]);
    const people = await peopleOf(after, join(RELEASE, "store.yml"), undefined);
    const differences = [];
    diff(before, after, differences);
    const { gain } = peopleChanges(people.formerly(before.table), people, differences);
    expect(gain.users.map(({ name, requests }) => [name, ...requests])).to.deep.equal(
      ["clerk", "zoë"].map((name) => [name, "GET https://shop.test/adminx"]),
    );
  });

  it("point to --from where only the address is missing", async () => {
    const config = clerks([
      { path: "/a", allowFrom: "10.0.0.0/8", authenticated: true },
      { path: "/b", deny: true },
    ]);
    const people = await peopleOf(config, join(RELEASE, "store.yml"), undefined);
    const hints = (path, from?) =>
      who(people, matchUrl(config.table, "GET", `shop.test${path}`), { from }).refusal.includes("--from");
    expect([hints("/a"), hints("/a", "192.0.2.1"), hints("/b")]).to.deep.equal([true, false, false]);
  });

  it("judge a token's form by the entry that the route accepts, among those with the same keys", async () => {
    const groups = [{ name: "g", rights: { "api.test": { role: "a" } } }];
    const users = [
      { name: "keyed", groups: ["g"] },
      { name: "typed", groups: ["g"], passwordhash: bcrypt.hashSync("typed", 4) },
    ];
    const { folder } = siteFolder({}, { "store.yml": { users, groups } });
    const entry = { issuer: "https://login.test", client: { id: "proxy", secret: SECRET } };
    const issuers = { plain: entry, keys: { ...entry, introspect: true }, typed: { ...entry, typ: "at+jwt" } };
    const routes = Object.keys(issuers).map((name) => ({
      path: `/${name}`,
      issuers: name,
      audience: "api.test",
      authenticated: true,
    }));
    const config = configOf(tableOf("http://127.0.0.1:1", routes, {}, { issuers, cert: undefined }));
    for (const store of Object.keys(issuers)) {
      const people = await peopleOf(config, join(folder, "store.yml"), store);
      const found = routes.map(({ path }) => names(who(people, matchUrl(config.table, "GET", `api.test${path}`), {})));
      expect(found, store).to.deep.equal([["typed"], ["keyed", "typed"], []]);
    }
  });

  it("ask which issuer the store is, and tell of a schema that they cannot meet", async () => {
    const table: any = shop("orders", { cert: undefined, issuers: { a: { key: "a.pem" }, b: { key: "b.pem" } } });
    table.hosts["shop.test"].issuers = ["a"];
    const schema = { required: ["badge"], properties: { badge: { type: "string", pattern: "^[0-9]{6}$" } } };
    const store = { users: [{ name: "u", authschema: "s", groups: [] }], groups: [], schemas: [{ name: "s", schema }] };
    const { folder } = siteFolder(table, { "store.yml": store });
    const [config, file] = [configOf(table), join(RELEASE, "store.yml")];
    expect(await peopleOf(config, file, undefined).catch(String)).to.contain(
      "say with --issuer which issuer the store is: a or b",
    );
    const count = async (name) =>
      who(await peopleOf(config, file, name), matchUrl(config.table, "GET", "shop.test/"), {}).users.length;
    expect([await count("a"), await count("b")]).to.deep.equal([2, 0]);
    expect((await peopleOf(config, join(folder, "store.yml"), "a")).note).to.contain("the schema s allows");
  });

  it("read the release's PostgreSQL tables as a role that cannot write, and migrate nothing", async function () {
    const server = await startPostgres(this);
    const url = await server.restore(join(RELEASE, "store.sql"));
    await sql(url, "create role auditor login; grant select on jwtd_items, jwtd_migrations to auditor");
    const { folder } = siteFolder(shop("orders"));
    const [owner, reader, empty] = await Promise.all(
      [url, url.replace("jwtd:", "auditor:"), await server.newDatabase()].map((store) =>
        run("jwtd-proxy", [...WHO, store], { cwd: folder }),
      ),
    );
    expect(owner.stdout).to.contain("clerk").and.contain("zoë").and.equal(reader.stdout);
    expect((await sql(url, "select max(version) from jwtd_migrations")).rows).to.deep.equal([{ max: 1 }]);
    expect(empty.stderr).to.equal("jwtd-proxy: error: the PostgreSQL database holds no store\n");
  });
});
