import { expect } from "chai";
import fc from "fast-check";
import { diff } from "../../src/analysis/diff/diff.ts";
import { explain } from "../../src/analysis/explain.ts";
import { reach } from "../../src/analysis/reach.ts";
import { configOf, problemsOf, SEEDED } from "../support/table.ts";

const CORP = { issuer: "https://login.test", client: { id: "a" } };
const tableOf = (routes, host = {}, issuers: any = { corp: CORP }) => ({
  issuers,
  hosts: { "api.test": { backend: "http://127.0.0.1:1", routes, ...host } },
});
const config = (routes, host?, issuers?) => configOf(tableOf(routes, host, issuers));
const ruled = (rule, path = "/") => config([{ path, ...rule }]);
const allows = ({ table }, claims, path = "/") =>
  explain(table, "GET", `https://api.test${path}`, { claims }).decision === "allow";
const outcome = ({ widened, unknown }) => (widened.length > 0 ? "gain" : unknown.length > 0 ? "unknown" : "none");
const ANY = [{ path: "/", authenticated: true }];

describe("claims in lists and keys", () => {
  const orgs = [{ id: "a", role: "admin" }, { id: "b", role: "guest" }, null, "c"];

  it("a rule's entries and branches through one list hold for the same item", () => {
    const direct = ruled({ claims: { "orgs[].id": "$org", "orgs[].role": "admin" } }, "/<org>");
    const branched = ruled(
      { claims: { "orgs[].id": "$org" }, anyOf: [{ claims: { "orgs[].role": "admin" } }, { claims: { sub: "root" } }] },
      "/<org>",
    );
    for (const each of [direct, branched]) {
      expect(["/a", "/b", "/c"].map((path) => allows(each, { orgs }, path))).to.deep.equal([true, false, false]);
      expect(reach(each.table, { claims: { orgs } }).map(({ path }) => path)).to.deep.equal(["/a"]);
    }
    expect(explain(direct.table, "GET", "https://api.test/b", { claims: { orgs } }).message).to.match(
      /lacks claim orgs\[\]\.\w+ = "/,
    );
  });

  it("so do those through a list inside it", () => {
    const table = ruled({ claims: { "o[].id": "a", "o[].teams[].id": "t", "o[].teams[].roles.*": "lead" } });
    const [lead, other] = [
      { id: "t", roles: { lead: {} } },
      { id: "u", roles: { lead: {} } },
    ];
    const tokens = [
      [{ id: "a", teams: [other, lead] }],
      [{ id: "a", teams: [{ id: "t" }, other] }],
      [{ id: "a" }, { teams: [lead] }],
    ];
    expect(tokens.map((o) => allows(table, { o }))).to.deep.equal([true, false, false]);
  });

  it("a claim that is literally so named wins, and a variable is never a mark", () => {
    const keys = ruled({ claims: { "roles.*": "admin" } });
    const tokens = [{ admin: {} }, { "*": "admin" }, { "*": "guest", admin: {} }, { x: "admin" }, ["admin"]];
    expect(tokens.map((roles) => allows(keys, { roles }))).to.deep.equal([true, true, false, false, false]);
    const list = ruled({ claims: { "orgs[].id": "a" } });
    expect(
      [{ "orgs[].id": "z", orgs }, { "orgs[]": {}, orgs }, { "orgs[]": { id: "a" } }].map((each) => allows(list, each)),
    ).to.deep.equal([false, false, true]);
    expect(allows(ruled({ claims: { "roles.<app>": "admin" } }, "/<app>"), { roles: { admin: {} } }, "/*")).to.equal(
      false,
    );
    expect(allows(ruled({ claims: { "<name>.id": "a" } }, "/<name>"), { orgs }, "/orgs%5B%5D")).to.equal(false);
  });

  it("fill identity headers", () => {
    const { table } = config(ANY, { identity: { "X-Orgs": "orgs[].id", "X-Roles": "roles.*" } });
    const { backend } = explain(table, "GET", "https://api.test/", { claims: { orgs, roles: { r: 1, "s,t": 1 } } });
    expect(backend.headers).to.deep.equal({ "X-Orgs": "a,b", "X-Roles": "r,s%2Ct" });
  });

  it("diff reasons about an added or dropped entry, and entries that move apart", () => {
    const [id, role] = [{ "orgs[].id": "a" }, { "orgs[].role": "admin" }];
    const [one, both] = [ruled({ claims: id }), ruled({ claims: { ...id, ...role } })];
    const apart = config([{ path: "/", claims: id }], {}, { corp: { ...CORP, claims: role } });
    expect([diff(both, one), diff(one, both), diff(both, apart)].map(outcome)).to.deep.equal(["gain", "none", "gain"]);
  });

  it("diff never says that no one gains when a token with a real list does", () => {
    const values = fc.constantFrom("x", "y", ["x", "y"], { all: ["x", "y"] });
    const claims = fc.dictionary(fc.constantFrom("o[].a", "o[].b"), values, { minKeys: 1 });
    const rule = fc.record(
      { claims, anyOf: fc.array(fc.record({ claims }), { minLength: 1, maxLength: 2 }) },
      { requiredKeys: ["claims"] },
    );
    const table = fc.tuple(rule, fc.option(claims, { nil: undefined, freq: 2 }));
    const held = [[], ["x"], ["y"], ["x", "y"]];
    const items = held.flatMap((a) => held.map((b) => ({ a, b })));
    const tokens = items.flatMap((first, at) => items.slice(at).map((second) => ({ o: [first, second] })));
    const property = fc.property(table, table, (...tables) => {
      const [old, now] = tables.map(([own, shared]) =>
        config([{ path: "/", ...own }], {}, { corp: { ...CORP, claims: shared } }),
      );
      return outcome(diff(old, now)) !== "none" || !tokens.some((token) => allows(now, token) && !allows(old, token));
    });
    fc.assert(property, { ...SEEDED, numRuns: 200 });
  });
});

describe("diff, on what is asked of a token's form", () => {
  const withIssuer = (keys) => config(ANY, {}, { corp: { ...CORP, ...keys } });
  for (const [strict, loose] of [
    [{ typ: "at+jwt" }, {}],
    [{ maxAge: "1h" }, { maxAge: "2h" }],
    [{ maxAge: "1h" }, {}],
    [{}, { introspect: true }],
    [{ introspect: true }, { introspect: { cache: "1m" } }],
    [{}, { decryptKey: "enc.key" }],
  ]) {
    it(`doubts ${JSON.stringify(strict)} to ${JSON.stringify(loose)}, also between two entries, and not the reverse`, () => {
      expect(
        [diff(withIssuer(strict), withIssuer(loose)), diff(withIssuer(loose), withIssuer(strict))].map(outcome),
      ).to.deep.equal(["unknown", "none"]);
      const using = (name) => config(ANY, { issuers: name }, { a: { ...CORP, ...strict }, b: { ...CORP, ...loose } });
      expect([diff(using("a"), using("b")), diff(using("b"), using("a"))].map(outcome)).to.deep.equal([
        "unknown",
        "none",
      ]);
    });
  }

  it("doubts JWTs that are not asked about, and still finds gains under maxAge", () => {
    expect(outcome(diff(withIssuer({ introspect: { always: true } }), withIssuer({ introspect: true })))).to.equal(
      "unknown",
    );
    expect(outcome(diff(withIssuer({ maxAge: "1h", claims: { a: "b" } }), withIssuer({ maxAge: "1h" })))).to.equal(
      "gain",
    );
  });

  it("finds that sessions gain when a route's audience goes, with an example that explain confirms", () => {
    const billing = (audience, host, more = {}) =>
      config([{ path: "/billing", audience, authenticated: true, ...more }, ...ANY], host);
    const login = { login: "corp", audience: "api.test" };
    const old = billing("api.test", login);
    for (const now of [billing(undefined, login), billing("api.test", login, { lookalikes: "segment" })]) {
      const [example] = diff(old, now).widened;
      expect(example.session).to.equal(true);
      expect([old, now].map(({ table }) => explain(table, example.method, example.url, example).error)).to.deep.equal([
        "wrong_audience",
        null,
      ]);
      expect(outcome(diff(now, old))).to.equal("none");
    }
    expect(outcome(diff(billing("a", { audience: "a" }), billing(undefined, { audience: "a" })))).to.equal("none");
    expect(outcome(diff(billing("a", {}), billing(["a", "b"], {})))).to.equal("gain");
  });

  it("finds that another spelling gains when the issuer becomes one whose names have no case", () => {
    const signed = (issuer?) => config([{ path: "/", claims: { actor: "ann" } }], {}, { ci: { key: "a.pem", issuer } });
    const { widened } = diff(signed(), signed("https://token.actions.githubusercontent.com/acme"));
    expect(widened.map(({ claims }) => claims.actor)).to.deep.equal(["ANN"]);
  });

  it("a public route with an audience is a mistake", () => {
    expect(problemsOf(JSON.stringify(tableOf([{ path: "/", require: {}, audience: "a" }]))).join()).to.contain(
      'remove it, or "audience"',
    );
  });
});
