import { expect } from "chai";
import { diff } from "../../src/analysis/diff/diff.ts";
import { diffMarkdown } from "../../src/analysis/diff/text.ts";
import { explain } from "../../src/analysis/explain.ts";
import { ISSUERS } from "../support/random-tables.ts";
import { configOf } from "../support/table.ts";

const backend = "http://127.0.0.1:1";
const config = (routes, host = {}, top = {}) =>
  configOf({ issuers: ISSUERS, hosts: { "api.test": { backend, issuers: "one", routes, ...host } }, ...top });

/** The diff, with each of its examples put to `explain`. */
function confirmed(before, after) {
  const result = diff(before, after);
  for (const [examples, tables] of [
    [result.widened, [before, after]],
    [result.narrowed, [after, before]],
  ] as any) {
    for (const example of JSON.parse(JSON.stringify(examples))) {
      const [less, more] = tables.map(({ table }) => explain(table, example.method, example.url, example));
      expect(more.decision, JSON.stringify(example)).to.equal("allow");
      expect(less.decision === "deny" || (!less.backend && !!more.backend), JSON.stringify(example)).to.equal(true);
    }
  }
  return result;
}

describe("diff", () => {
  const admin = { path: "/a/b", require: { role: "admin" } };
  const open = (path) => ({ path, require: {} });
  const shallow = ["/", "/<a>", "/<a>/"].map((path) => ({ ...open(path), exact: true }));
  const numbered = (pattern, role: any = "user") => ({ path: `/n/<id:${pattern}>`, require: { role } });
  const issuer = (more) => ({ issuers: { ...ISSUERS, one: { ...ISSUERS.one, ...more } } });
  const summary = ({ widened, narrowed, unknown }) => `+${widened.length} -${narrowed.length} ?${unknown.length}`;

  for (const [name, before, after, expected] of [
    ["nothing", [[admin, numbered("[0-9]+"), open("/")]], [[admin, numbered("[0-9]+"), open("/")]], "+0 -0 ?0"],
    [
      "a renamed variable",
      [[{ path: "/<a>", require: { t: "$a" } }]],
      [[{ path: "/{b}", require: { t: "$b" } }]],
      "+0 -0 ?0",
    ],
    [
      "an order that only a ;parameter can tell",
      [[{ ...admin, exact: true }, open("/a/<x>/b")]],
      [[open("/a/<x>/b"), { ...admin, exact: true }]],
      "+1 -0 ?0",
    ],
    [
      "a guard that only an emptied variable brings in",
      [[{ path: "/<v>/a", require: { k: "r" } }, open("/a/A/<w>")]],
      [[open("/a/A/<w>")]],
      "+1 -1 ?0",
    ],
    [
      "a route below exact ones",
      [[...shallow, { path: "/", authenticated: true }]],
      [[...shallow, open("/")]],
      "+1 -0 ?0",
    ],
    ["a narrower guard", [[admin, open("/")]], [[{ ...admin, lookalikes: "segment" }, open("/")]], "+1 -0 ?0"],
    ["a stricter rule on a pattern", [[numbered("[0-9]+", ["user", "x"])]], [[numbered("[0-9]+")]], "+0 -1 ?0"],
    ["a new protected pattern", [[open("/")]], [[numbered("[0-9]+"), open("/")]], "+0 -1 ?0"],
    ["a wider pattern", [[numbered("[0-9]+")]], [[numbered("[0-9a-f]+")]], "+1 -0 ?0"],
    ["another spelling of a pattern", [[numbered("[0-9]+")]], [[numbered("\\d+")]], "+0 -0 ?0"],
    ["another issuer", [[admin]], [[admin], { issuers: ["one", "two"] }], "+1 -0 ?0"],
    ["a renamed issuer", [[admin]], [[admin], { issuers: "new" }, { issuers: { new: ISSUERS.one } }], "+0 -0 ?0"],
    ["another key", [[admin]], [[admin], {}, issuer({ key: "other.pem" })], "+0 -0 ?1"],
    ["a dropped iss", [[admin], {}, issuer({ issuer: "me" })], [[admin]], "+1 -0 ?0"],
    ["a dropped claim of the issuer", [[admin], {}, issuer({ claims: { ok: true } })], [[admin]], "+1 -0 ?0"],
    ["another audience", [[admin], { audience: "a" }], [[admin], { audience: ["a", "b"] }], "+1 -0 ?0"],
    ["the host's name as the audience", [[admin]], [[admin], { audience: "api.test" }], "+0 -1 ?0"],
    [
      "a required identity",
      [[admin]],
      [[admin], { identity: { "X-M": { claim: "mail", required: true } } }],
      "+0 -1 ?0",
    ],
    ["a dropped feed", [[admin], {}, issuer({ revocations: backend })], [[admin]], "+0 -0 ?1"],
    ["a longer leeway", [[admin]], [[admin], {}, { leeway: "1h" }], "+0 -0 ?1"],
  ] as any) {
    it(`finds ${expected} in ${name}`, () =>
      expect(summary(confirmed(config(...before), config(...after)))).to.equal(expected));
  }

  it("finds the host that falls to a wildcard, and the tenants of a shared issuer", () => {
    const hosts = {
      "*.a.test": { backend, routes: open("/") },
      "x.a.test": { backend, issuers: "one", routes: admin },
    };
    const { widened } = confirmed(
      config([], {}, { hosts }),
      config([], {}, { hosts: { "*.a.test": hosts["*.a.test"] } }),
    );
    expect(widened.map(({ url }) => url)).to.deep.equal(["https://x.a.test/", "https://x.a.test/a/b"]);
    const entra = (tid) =>
      config([admin], {}, { issuers: { one: { issuer: "https://l.test/{tenantid}", jwks: "k", claims: { tid } } } });
    expect(confirmed(entra("t1"), entra(["t1", "t2"])).widened.map(({ claims }) => claims)).to.deep.equal([
      { tid: "t2" },
    ]);
  });

  it("shows what is new about a renamed issuer", () => {
    const named = (name, audience) =>
      config([admin], { issuers: name }, { issuers: { [name]: { key: "k", audience } } });
    expect(confirmed(named("old", "a"), named("new", ["a", "b"])).widened.map(({ claims }) => claims)).to.deep.equal([
      { aud: "b" },
    ]);
  });

  it("lists changed backends and headers, and keeps a table's text out of the markup", () => {
    const result = diff(
      config([admin]),
      config([{ ...admin, backend: `${backend}/v2`, setHeaders: { "X-A": "|b>" } }]),
    );
    expect(result.changed.map(({ what }) => what)).to.deep.equal(["backend", "header X-A"]);
    expect(diffMarkdown(result)).to.contain("### Someone may gain access.").and.contain("<code>&#124;b&#62;</code>");
  });
});
