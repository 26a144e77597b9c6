import { expect } from "chai";
import fc from "fast-check";
import { diff } from "../../src/analysis/diff/diff.ts";
import { diffMarkdown } from "../../src/analysis/diff/text.ts";
import { explain } from "../../src/analysis/explain.ts";
import { simulate } from "../../src/analysis/simulate.ts";
import { matchOf } from "../../src/analysis/probes.ts";
import {
  editedRoutes,
  editedServers,
  SMALL_TOOLS,
  ISSUERS,
  SMALL_ADDRESSES,
  SMALL_PATHS,
} from "../support/random-tables.ts";
import { configOf, SEEDED } from "../support/table.ts";
import { withTools } from "../../src/policy/mcp.ts";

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

const subsets = (items) => items.reduce((all, item) => [...all, ...all.map((some) => [...some, item])], [[]]);

const RUNS = Number(process.env.RUNS ?? 22);
const NAMED = ["r", "s", "a"];

/** One small request of each kind that the two tables tell apart, with its match in each and the values that matter. */
function smallRequests(configs) {
  const routes = configs.flatMap(({ table }) => table.hosts.get("api.test").routes);
  const methods = ["GET", "POST", "PUT"].filter(
    (method) => method === "PUT" || routes.some((each) => each.methods?.has(method)),
  );
  const kinds = new Map();
  for (const path of SMALL_PATHS) {
    for (const method of methods) {
      const matches = configs.map(({ table }) => matchOf(table, { method, host: "api.test", path }));
      // A rule only compares a variable's value with others, so those that no rule names are interchangeable.
      const values = [...NAMED];
      const numberOf = (value) => (values.includes(value) ? values.indexOf(value) : values.push(value) - 1);
      const demand = ({ route, variables }) => [route.order, ...[...variables.values()].map(numberOf)];
      const kind = JSON.stringify(matches.map((match) => match && [match.route.order, match.obligations.map(demand)]));
      if (!kinds.has(kind)) kinds.set(kind, { request: `${method} ${path}`, matches, values });
    }
  }
  return [...kinds.values()];
}

function smallTokens(values) {
  // All but up to two values: small rules that can be failed at all can be failed so.
  const pairs = values.flatMap((a, at) => values.slice(at).map((b) => [a, b]));
  const lacks = [...subsets(NAMED), ...pairs].map((gone) => values.filter((value) => !gone.includes(value)));
  const held = lacks.flatMap((some) => [
    [some, values],
    [some, []],
    [values, some],
    [[], some],
  ]);
  return [{}, ...["one", "two"].flatMap((issuer) => held.map(([k, c]) => ({ issuer, labels: { k }, claims: { c } })))];
}

/** For each of two tables, the routes on which some small request with some small token gains over the other. */
function bruteForce(configs, tools) {
  const gains = [new Map(), new Map()];
  for (const { request, matches, values } of smallRequests(configs)) {
    const isSettled = (side) => !matches[side] || gains[side].has(matches[side].route.line);
    const refusals = (caller) =>
      matches.map((match, side) => (match ? simulate(configs[side].table, match, caller).refusal?.error : "no_route"));
    // One tool is enough of those that bring the same rules.
    const rulesOf = (match, tool) =>
      match &&
      withTools(match, tool ? [tool] : []).obligations.map(
        ({ route, call }) => call && [route.access, call.closed?.error],
      );
    const calls = new Map(tools.map((tool) => [JSON.stringify(matches.map((match) => rulesOf(match, tool))), tool]));
    // An address is judged before the token, so those that fare alike without one fare alike with any.
    const addresses = new Map(SMALL_ADDRESSES.map((from) => [refusals({ from }).join(), from]));
    for (const caller of [...addresses.values()].flatMap((from) =>
      [...calls.values()].flatMap((tool) => smallTokens(values).map((token) => ({ ...token, from, tool }))),
    )) {
      if (isSettled(0) && isSettled(1)) break;
      // Nothing, the proxy's own answer, or a backend's.
      const gets = refusals(caller).map((error, side) =>
        error ? 0 : matches[side].route.action.kind === "forward" ? 2 : 1,
      );
      if (gets[0] === gets[1]) continue;
      const side = gets[0] > gets[1] ? 0 : 1;
      gains[side].set(matches[side].route.line, `${request} ${JSON.stringify(caller)}`);
    }
  }
  return gains;
}

describe("diff", () => {
  const withUrls = {
    one: { ...ISSUERS.one, issuer: "https://one.test" },
    two: { ...ISSUERS.two, issuer: "https://two.test" },
  };
  for (const [what, tables, issuers, tools, allowedDoubts] of [
    ["without patterns", editedRoutes(false), ISSUERS, [undefined], /^$/],
    ["or says unknown, with patterns", editedRoutes(true), ISSUERS, [undefined], /./],
    ["with MCP tools", editedServers(), withUrls, SMALL_TOOLS, /MCP route|metadata|now gets tokens/],
  ] as any) {
    it(`reports every route on which brute force finds a gain, ${what}`, function () {
      this.timeout(RUNS * 2000);
      const outcomes = new Set();
      const property = fc.property(tables, (pair: any) => {
        const configs = pair.map((routes) => config(routes, {}, { issuers }));
        for (const [side, gains] of bruteForce(configs, tools).entries()) {
          const { widened, unknown } = confirmed(configs[1 - side], configs[side]);
          outcomes.add(widened.length > 0);
          for (const { reason } of unknown) expect(reason).to.match(allowedDoubts);
          for (const [line, request] of gains) {
            const reported =
              widened.some(({ route }) => route.line === line) ||
              unknown.some(({ reason }) => reason.includes(`(line ${line})`));
            expect(reported, `${request} on\n${pair.map((routes) => JSON.stringify(routes)).join("\n")}\n`).to.equal(
              true,
            );
          }
        }
      });
      fc.assert(property, { ...SEEDED, numRuns: RUNS, endOnFailure: true });
      expect(outcomes.size).to.equal(2);
    });
  }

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
    ["a pattern that cannot be compared", [[numbered("[0-9]+")]], [[numbered("\\d+")]], "+0 -0 ?1"],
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
