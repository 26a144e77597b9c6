import { readdirSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { expect } from "chai";
import { diff } from "../../src/analysis/diff/diff.ts";
import { invariantProblems, prove } from "../../src/analysis/invariants/prove.ts";
import { ROOT } from "../support/programs.ts";
import { configOf, problemsOf } from "../support/table.ts";

const backend = "http://127.0.0.1:9090";
const open = (path, more = {}) => ({ path, require: {}, ...more });
const OPS = { require: { role: "ops" } };
const ops = (path, more = {}) => ({ path, ...OPS, ...more });
const tenant = (path) => ({ path, claims: { tenants: "$x" } });
const APART = { path: "/t/<t>", needs: { claims: { tenants: "$t" } } };
const ADMIN = { path: "/admin", needs: OPS };
const issuers = {
  corp: { key: "a.pem", issuer: "https://corp.test", claims: { org: "acme" } },
  loose: { key: "a.pem", issuer: "https://corp.test", claims: { org: "acme" } },
  other: { key: "b.pem" },
};
const tableOf = (invariants, routes, hosts = {}) => ({
  issuers,
  invariants: invariants.length > 0 ? invariants.map((each) => ({ name: "it", ...each })) : undefined,
  hosts: { "api.test": { backend, issuers: "corp", routes }, ...hosts },
});
const second = (url, routes, name = "www.test") => ({ [name]: { backend: url, issuers: "corp", routes } });

function answer(table) {
  const [{ outcome, violations }] = prove(configOf(table));
  return violations[0] ? `${violations[0].method} ${violations[0].url.replace("https://", "")}` : outcome;
}

describe("the fix for a broken invariant", () => {
  const CLAIMED = { path: "/admin", needs: { claims: { role: "ops" } } };
  const segment = ops("/admin", { lookalikes: "segment" });
  for (const [edit, invariant, route] of [
    ['"lookalikes: segment"', ADMIN, segment],
    ['"require" in place of "claims"', CLAIMED, ops("/admin")],
    ['"claims" in place of "require"', ADMIN, { path: "/admin", claims: { role: "ops" } }],
    ['"lookalikes: segment" and "require" in place of "claims"', CLAIMED, segment],
    [undefined, CLAIMED, { path: "/admin", require: { role: "dev" } }],
  ] as any) {
    it(`offers ${edit ?? "no other wording where none holds"}`, () => {
      const [{ fix }] = invariantProblems(configOf(tableOf([invariant], [route, open("/")])));
      expect(/holds with (.*), so write/.exec(fix)?.[1]).to.equal(edit);
    });
  }
});

describe("an invariant", () => {
  const tools = (listed) => [{ path: "/mcp", authenticated: true, mcp: { tools: listed } }];
  const DROP = { tool: "drop", needs: OPS };
  for (const [name, expected, invariant, routes, hosts] of [
    ["a route's variable", "proved", APART, [tenant("/t/<x>"), open("/")]],
    ["a pattern in one segment", "proved", APART, [tenant("/t/<x:[a-z]+>")]],
    ["the wrong variable", "POST api.test/t/x/z", { ...APART, methods: "POST" }, [tenant("/t/<y>/<x>")]],
    ["a route above", "GET api.test/t/x/logo", APART, [open("/t/<x>/logo"), tenant("/t/<x>")]],
    ["a guard", "proved", ADMIN, [ops("/admin"), open("/")]],
    ["a narrow guard", "GET api.test/adminx", ADMIN, [ops("/admin", { lookalikes: "segment" }), open("/")]],
    ["a lookalike that is spelt out", "GET api.test/Admin", ADMIN, [ops("/admin"), open("/Admin")]],
    ["a longer name", "proved", { ...ADMIN, lookalikes: "segment" }, [ops("/admin"), open("/administrators")]],
    ["another method", "POST api.test/admin", ADMIN, [ops("/admin", { methods: "GET" }), open("/")]],
    ["a guard with its pattern", "proved", { ...ADMIN, path: "/n/<n:\\d+>" }, [ops("/n/<m:\\d+>"), open("/")]],
    ["another spelling of its pattern", "proved", { ...ADMIN, path: "/n/<n:\\d+>" }, [ops("/n/<m:[0-9]+>"), open("/")]],
    ["a misspelt path", "unmatched", { ...ADMIN, path: "/amdin" }, [ops("/admin")]],
    ["a misspelt host", "unmatched", { ...ADMIN, host: "apii.test" }, [ops("/admin")]],
    ["a misspelt backend", "unmatched", { ...ADMIN, backend: "http://localhost:9091" }, [ops("/admin")]],
    [
      "a wildcard host",
      "GET a.w.test/admin",
      { ...ADMIN, host: "a.w.test" },
      [ops("/")],
      second(backend, [open("/")], "*.w.test"),
    ],
    [
      "a host below a wildcard",
      "GET a.w.test/admin",
      { ...ADMIN, host: "*.w.test" },
      [ops("/")],
      second(backend, [open("/")], "a.w.test"),
    ],
    [
      "another name of the backend",
      "GET www.test/",
      { backend, needs: OPS },
      [ops("/")],
      second("h2c://localhost:9090", [open("/")]),
    ],
    ["a backend's path", "GET www.test/", { ...ADMIN, backend }, [ops("/")], second(`${backend}/ADMIN`, [open("/")])],
    ["a path in its own URL", "proved", { backend: `${backend}/admin`, needs: OPS }, [ops("/admin"), open("/")]],
    ["stripPrefix", "GET api.test/p/admin", { ...ADMIN, backend }, [ops("/admin"), open("/p", { stripPrefix: "/p" })]],
    [
      "a guard before stripPrefix",
      "proved",
      { ...ADMIN, backend },
      [ops("/p/admin"), open("/p", { stripPrefix: "/p" })],
    ],
    [
      "a stripped variable",
      "proved",
      { ...ADMIN, backend },
      [ops("/<v>/admin"), open("/<v>", { stripPrefix: "/<v>" })],
    ],
    ["a dot before a variable", "GET api.test/.;/admin", ADMIN, [open("/.<v>"), ops("/admin")]],
    [
      "a dot before a variable that splits",
      "GET api.test/.;%2Fadmin",
      ADMIN,
      [open("/.<v>", { exact: true, allowEncodedSlash: true }), ops("/admin")],
    ],
    ["a guard before such a dot", "proved", ADMIN, [ops("/admin"), open("/.<v>")]],
    [
      "a class that starts with ] and takes a slash",
      "GET api.test/a/admin/x",
      { ...ADMIN, path: "/a/admin" },
      [open("/<v:[]!-z]+>/x"), ops("/a/admin")],
    ],
    [
      "slashes that keepPath merges in part",
      "proved",
      { ...ADMIN, backend, path: "/n/<u:a//b>" },
      [ops("/n/<u:a//b>"), open("/", { keepPath: true })],
    ],
    [
      "keepPath and a pattern in one segment",
      "proved",
      { ...ADMIN, backend, path: "/n/<n:\\d+>" },
      [ops("/n/<m:\\d+>"), open("/", { keepPath: true })],
    ],
    ["an issuer's claims", "proved", { needs: { claims: { org: "acme" } } }, [ops("/")]],
    ["a second issuer", "GET api.test/", { needs: { issuers: "corp" } }, [ops("/", { issuers: ["corp", "other"] })]],
    [
      "an entry with the same keys, that asks the same",
      "proved",
      { needs: { issuers: "corp" } },
      [ops("/", { issuers: ["corp", "loose"] })],
    ],
    ["a smaller network", "proved", { needs: { allowFrom: "10.0.0.0/8" } }, [open("/", { allowFrom: "10.1.0.0/16" })]],
    [
      "a larger network",
      "GET api.test/",
      { needs: { allowFrom: "10.1.0.0/16" } },
      [open("/", { allowFrom: "10.0.0.0/8" })],
    ],
    ["a closed path", "proved", { path: "/x", needs: { deny: true } }, [{ path: "/x", deny: true }, open("/")]],
    ["a tool's rule", "proved", DROP, tools({ drop: OPS })],
    ["a tool in another case", "POST api.test/mcp", DROP, tools({ Drop: { require: {} }, "*": OPS })],
    ["a way round the tool's route", "POST api.test/", DROP, [...tools({ drop: OPS }), open("/")]],
  ] as any) {
    it(`with ${name}: ${expected}`, () => expect(answer(tableOf([invariant], routes, hosts))).to.equal(expected));
  }

  for (const [invariants, message] of [
    [[{ needs: {} }], '"needs" asks for nothing'],
    [[{ needs: { require: {} } }], "holds for every request"],
    [[{ needs: { deny: true, ...OPS } }], "stands alone"],
    [[{ needs: { issuers: "crop" } }], 'no issuer "crop"'],
    [[{ needs: { claims: { a: "$t" } } }], "$t"],
    [[{ ...ADMIN, path: "admin", backend: `${backend}/a` }], "slash"],
    [[{ tool: "*", needs: OPS }], "not one tool's name"],
    [[ADMIN, APART], "has this name too"],
  ] as any) {
    it(`is refused with: ${message}`, () => {
      expect(problemsOf(JSON.stringify(tableOf(invariants, [ops("/")]))).join("\n")).to.contain(message);
    });
  }

  it("counts sessions, which hold no audience, and so does diff", () => {
    const corp = { issuer: "https://corp.test", audience: "api", client: { id: "web", secret: "s" } };
    const table = (rule, login?) => ({
      issuers: { corp },
      invariants: [{ name: "it", needs: { claims: { aud: "api" } } }],
      hosts: { "api.test": { backend, login, routes: [{ path: "/", ...rule }] } },
    });
    const [asks, any] = [{ claims: { aud: "api" } }, { authenticated: true }];
    expect([table(any), table(asks, "corp")].map(answer)).to.deep.equal(["proved", "proved"]);
    const [before, after] = [asks, any].map((rule) => configOf(table(rule, "corp")));
    const examples = [...prove(after)[0].violations, ...diff(before, after).widened];
    expect(examples.map(({ session }) => session)).to.deep.equal([true, true]);
  });

  it("is undecided beside an entry with the same keys for any tenant", () => {
    const entry = (tenant) => ({
      jwks: "https://corp.test/keys",
      issuer: `https://corp.test/${tenant}`,
      claims: { tid: "one" },
    });
    const table = tableOf([{ needs: { issuers: "corp" } }], [ops("/", { issuers: ["corp", "all"] })]);
    const both = { corp: { ...entry("one"), maxAge: "1h" }, all: entry("{tenantid}") };
    expect(answer({ ...table, issuers: both })).to.equal("undecided");
  });

  it("is stated and proved in every example, and on its page", () => {
    const read = (...names) => readFileSync(join(ROOT, ...names), "utf8");
    const page = /```yaml\n(.*?)```/s.exec(read("docs/invariants.md"))[1];
    const tables = readdirSync(join(ROOT, "examples"));
    for (const text of [page, ...tables.map((name) => read("examples", name))]) {
      const outcomes = prove(configOf(text, { CLIENT_SECRET: "a" })).map(({ outcome }) => outcome);
      expect([...new Set(outcomes)], text).to.deep.equal(["proved"]);
    }
  });
});

describe("diff, of invariants", () => {
  const old = { ...APART, host: "api.test", methods: ["GET", "POST"], needs: { ...APART.needs, issuers: "corp" } };
  const needing = (more) => [{ ...old, needs: { ...old.needs, ...more } }];
  for (const [name, now, doubts] of [
    ["dropped", [], 1],
    ["renamed, with its variable", [{ ...needing({ claims: { tenants: "$u" } })[0], name: "new", path: "/t/<u>" }], 0],
    ["for more hosts and methods", [{ ...old, host: undefined, methods: undefined }], 0],
    ["stricter", needing(OPS), 0],
    ["for another host", [{ ...old, host: "www.test" }], 1],
    ["for fewer methods", [{ ...old, methods: "GET" }], 1],
    ["exact", [{ ...old, exact: true }], 1],
    ["for one backend", [{ ...old, backend }], 1],
    ["for one tool", [{ ...old, tool: "a" }], 1],
    ["content with another value", needing({ claims: { tenants: ["$t", "all"] } }), 1],
    ["content with another issuer", needing({ issuers: ["corp", "other"] }), 1],
  ] as any) {
    it(`${doubts ? "doubts" : "passes"} one that is ${name}`, () => {
      const [before, after] = [[old], now].map((invariants) => configOf(tableOf(invariants, [tenant("/t/<x>")])));
      expect(diff(before, after).unknown).to.have.length(doubts);
    });
  }

  it("sees a guard that is lost behind a dot and a variable", () => {
    const routes = [ops("/admin"), open("/.<v>")];
    const [before, after] = [routes, routes.toReversed()].map((each) => configOf(tableOf([], each)));
    expect(diff(before, after).widened.map(({ url }) => url)).to.deep.equal(["https://api.test/.;/admin"]);
  });

  const idsOf = (now, routes: object[] = []) => {
    const before = configOf(tableOf([old], [tenant("/t/<x>")]));
    return diff(before, configOf(tableOf(now, [...routes, tenant("/t/<x>")]))).unknown.map(({ id }) => id);
  };
  const among = (...more) => needing({ claims: { tenants: ["$t", ...more] } })[0];

  it("gives another id to each further weakening, under whatever name", () => {
    const ids = [
      [among("all")],
      [among("all", "any")],
      [among("all|any")],
      [{ ...among("all"), methods: "GET" }],
      [{ ...among("all"), name: "new" }],
      [{ ...among("all", "any"), name: "new" }],
      [],
    ].flatMap((now) => idsOf(now));
    expect(new Set(ids).size).to.equal(7);
  });

  it("keeps the id through an edit of the routes", () => {
    expect(idsOf([among("all")], [{ path: "/x", deny: true }])).to.deep.equal(idsOf([among("all")]));
  });
});
