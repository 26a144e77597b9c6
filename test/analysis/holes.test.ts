import { expect } from "chai";
import { check } from "../../src/analysis/check/check.ts";
import { diff } from "../../src/analysis/diff/diff.ts";
import { explain } from "../../src/analysis/explain.ts";
import { run } from "../support/programs.ts";
import { launchProxy, siteFolder, tableOf } from "../support/proxy.ts";
import { startBackend } from "../support/servers.ts";
import { configOf } from "../support/table.ts";

const backend = "http://127.0.0.1:1";
const open = (path, more = {}) => ({ path, public: true, ...more });
const admin = (path, more = {}) => ({ path, require: { role: "admin" }, ...more });
const known = (path, more = {}) => ({ path, authenticated: true, ...more });
const hosts = (all, top = {}) => ({
  cert: "a.pem",
  hosts: Object.fromEntries(all.map((routes, n) => [`h${n}.test`, { backend, routes }])),
  ...top,
});
const one = (...routes) => hosts([routes]);
const mcp = (...routes) => hosts([routes], { cert: undefined, issuers: { corp: { issuer: "https://login.test" } } });
const google = (more = {}) =>
  hosts([[known("/")]], { cert: undefined, issuers: { google: { issuer: "https://accounts.google.com", ...more } } });
const twoIssuers = (identity, more = {}) => ({
  issuers: { a: { issuer: "https://a.test", ...more }, b: { issuer: "https://b.test", ...more } },
  hosts: { "h0.test": { backend, issuers: ["a", "b"], identity, routes: [known("/")] } },
});
const tools = { mcp: { tools: { drop: { deny: true } } } };
const site = (Host) => ({ setHeaders: { Host } });
const holesIn = (table) => check(configOf(table), new Map(), 0).filter(({ severity }) => severity === "error");

describe("a hole", () => {
  // Each has a table with the hole, and that table as the fix says to write it.
  for (const [code, what, table, fixed] of [
    ["route_never_wins", "a public / first", one(open("/"), admin("/admin")), one(admin("/admin"), open("/"))],
    [
      "route_never_wins",
      "a public GET / first",
      one(open("/", { methods: "GET" }), admin("/admin")),
      one(admin("/admin"), open("/", { methods: "GET" })),
    ],
    [
      "route_never_wins",
      "a laxer rule first",
      one(known("/<any>"), admin("/admin")),
      one(admin("/admin"), known("/<any>")),
    ],
    [
      "route_never_wins",
      "the same path twice",
      one(known("/a"), admin("/a", { methods: "POST" })),
      one(admin("/a", { methods: "POST" }), known("/a")),
    ],
    [
      "route_never_wins",
      "a deny that comes too late",
      one(known("/"), { path: "/a", deny: true }),
      one({ path: "/a", deny: true }, known("/")),
    ],
    [
      "method_falls_through",
      "POST above a public /",
      one(admin("/a", { methods: "POST" }), open("/")),
      one(admin("/a", { methods: "POST" }), open("/a", { methods: "GET" }), { path: "/a", deny: true }, open("/")),
    ],
    [
      "method_falls_through",
      "POST above a wider route",
      one(admin("/a", { methods: "POST" }), known("/")),
      one(admin("/a"), known("/")),
    ],
    [
      "strip_prefix_bypass",
      "a public prefix",
      one(open("/pub", { stripPrefix: "/pub" }), admin("/admin")),
      one(admin("/pub/admin", { stripPrefix: "/pub" }), open("/pub", { stripPrefix: "/pub" }), admin("/admin")),
    ],
    [
      "shared_backend",
      "a second, public host",
      hosts([[admin("/admin")], [open("/")]]),
      hosts([[admin("/admin")], [admin("/admin"), open("/")]]),
    ],
    [
      "shared_backend",
      "the sixth host of a backend",
      hosts([
        ...[1, 2, 3, 4, 5].map((n) => [
          open(`/x${n}`, { backend: `${backend}${n}` }),
          admin("/admin", { backend: `${backend}${n}` }),
        ]),
        [admin("/admin")],
        [open("/")],
      ]),
      hosts([[admin("/admin", site("a"))], [open("/", site("b"))]]),
    ],
    [
      "suspicious_path",
      "a regular expression's end",
      one(admin("/admin$"), open("/")),
      one(admin("/admin"), open("/")),
    ],
    [
      "suspicious_path",
      "a list in one path",
      one(admin("/a, /b"), known("/")),
      one(admin("/a"), admin("/b"), known("/")),
    ],
    [
      "mcp_bypass",
      "a route beside a closed tool",
      mcp(known("/mcp", tools), known("/")),
      mcp(known("/mcp", tools), { path: "/message", deny: true }, known("/")),
    ],
    ["shared_issuer", "Google alone", google(), google({ claims: { hd: "acme.com" } })],
    [
      "shared_identity",
      "two issuers' sub",
      twoIssuers({ "X-User": "sub" }),
      twoIssuers({ "X-User": { claim: "sub", qualify: true } }),
    ],
    [
      "shared_identity",
      "two issuers' unverified email",
      twoIssuers({ "X-User": "email" }),
      twoIssuers({ "X-User": "email" }, { client: { id: "a" } }),
    ],
  ] as any) {
    it(`is ${what}, until it is fixed or ignored`, () => {
      const holes = holesIn(table);
      expect(holes.map((each) => each.code)).to.deep.equal([code]);
      expect(holes[0].fix).to.contain(`ignore: [${code}]`);
      if (!code.startsWith("shared_i")) {
        const [method, url] = holes[0].example.split(" ");
        expect(explain(configOf(table).table, method, url, { claims: {} }).decision).to.equal("allow");
      }
      expect(holesIn(fixed)).to.deep.equal([]);
      const ignoring = structuredClone(table);
      for (const host of Object.values<any>(ignoring.hosts)) host.ignore = code;
      expect(holesIn(ignoring)).to.deep.equal([]);
      expect(diff(configOf(table), configOf(ignoring)).unknown[0].reason).to.contain(`ignores the hole ${code}`);
    });
  }

  for (const [what, table] of Object.entries({
    "a public GET of the same path": one(open("/admin", { methods: "GET" }), admin("/admin")),
    "public preflights": one(open("/", { methods: "OPTIONS" }), admin("/admin")),
    "a public part": one(open("/admin/health"), admin("/admin")),
    "a page that closes the site": one(open("/", { respond: { status: 503 } }), admin("/admin")),
    "reading for all who are signed in": one(admin("/a", { methods: "POST" }), known("/", { methods: "GET" })),
    "a public hook on a second host": hosts([[admin("/")], [open("/hook")]]),
    "brackets in a name": one(admin("/files/Reports (old)"), open("/")),
    "a slip on a path that needs as much": one(admin("/admin$"), admin("/")),
    "groups from two issuers": twoIssuers({ "X-Groups": "groups" }),
  })) {
    it(`is not ${what}`, () => expect(holesIn(table)).to.deep.equal([]));
  }

  it("keeps a table from being served, while the other commands still answer", async () => {
    const { file } = siteFolder(tableOf(backend, [open("/"), admin("/admin")]));
    for (const command of [[], ["check"]]) {
      const { code, stdout, stderr } = await run("jwtd-proxy", [...command, "-c", file]);
      expect([code, stdout + stderr]).to.satisfy(
        ([status, text]) => status === 1 && /GET https:\/\/api.test\/admin[^]*move it above/.test(text),
      );
    }
    expect((await run("jwtd-proxy", ["explain", "GET", "https://api.test/admin", "-c", file])).code).to.equal(0);
  });

  it("leaves the old table serving on a reload", async () => {
    const echo = await startBackend();
    const proxy = await launchProxy(tableOf(echo, [admin("/admin"), open("/")]));
    proxy.write("routes.yaml", tableOf(echo, [open("/"), admin("/admin")]));
    await proxy.says(({ msg }) => /^reload failed/.test(msg));
    expect((await proxy.request("/admin")).status).to.equal(401);
  });
});
