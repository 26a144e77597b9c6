import { expect } from "chai";
import fc from "fast-check";
import { passes, readAccepted, withAccepted } from "../../src/analysis/diff/accept.ts";
import { diff } from "../../src/analysis/diff/diff.ts";
import { explain } from "../../src/analysis/explain.ts";
import { parseConfig } from "../../src/config/load.ts";
import { run } from "../support/programs.ts";
import { siteFolder } from "../support/proxy.ts";
import { configOf, SEEDED, withRoutes } from "../support/table.ts";

const idsOf = ({ widened, unknown }) => [...widened, ...unknown].map(({ id }) => id);
const accepting = (ids, before, after) =>
  passes(withAccepted(diff(before, after), readAccepted("ids", ids.join("\n"))));
const table = (routes, host = {}, top: any = {}) =>
  configOf({
    ...(top.issuers ? {} : { cert: "issuer.pem" }),
    ...top,
    hosts: { "api.test": { backend: "http://127.0.0.1:1", routes, ...host }, ...top.hosts },
  });

describe("the ids of diff", () => {
  it("stay through lines, comments, file names, the order of values and edits elsewhere", () => {
    const old = ["{path: /admin, require: {role: admin}}", '{path: "/n/<id:[0-9]+>", require: {role: a}}'];
    const now = ["{path: /admin, require: {role: [admin, ops]}}", '{path: "/n/<id:[0-9]{1,9}>", require: {role: a}}'];
    const first = diff(configOf(withRoutes(...old)), configOf(`leeway: 5m\n${withRoutes(...now)}`));
    expect([first.widened.length, first.unknown.length]).to.deep.equal([1, 1]);

    const other = "  other.test:\n    backend: http://127.0.0.1:2\n    routes: [{path: /, deny: true}]\n";
    const edited = withRoutes(
      "{path: /x1, deny: true}",
      now[1],
      "{require: {role: [ops, admin]}, path: /admin, timeout: 5s} # why",
    );
    const moved = parseConfig("elsewhere/new.yml", `# A note\n\nleeway: 300s\n${edited}${other}`, {}).config;
    const base = configOf(`\n\n${withRoutes(...old, "{path: /gone, require: {}}")}`);
    expect(idsOf(diff(base, moved))).to.have.members(idsOf(first));
  });

  const admin = { path: "/admin", require: { role: "admin" } };
  const ops = { path: "/admin", require: { role: ["admin", "ops"] } };
  const added = { path: "/new", methods: ["GET"], exact: true, allowFrom: ["10.0.0.0/24"], require: { role: "a" } };
  const wide = { path: "/new", authenticated: true };
  const issuers = (more) => ({ issuers: { a: { key: "issuer.pem", ...more } } });
  const feed = { revocations: "https://a.test/revocations" };
  const wild = { "*.w.test": { backend: "http://127.0.0.1:2", routes: [wide] } };
  const cors = (more) => ({ cors: { origins: ["https://a.test"], credentials: true, ...more } });
  const identity = { identity: { "X-User": "sub" } };
  const keyed = (key) => [
    { ...admin, setHeaders: { "X-Key": "one" } },
    { path: "/root", require: { role: "root" }, setHeaders: { "X-Key": "two" } },
    { ...wide, setHeaders: { "X-Key": key } },
  ];
  // The base, the change that is meant, and a larger one.
  const GROWTH = {
    "another value": [[[admin]], [[ops]], [[{ ...ops, require: { role: ["admin", "ops", "dev"] } }]]],
    "another branch": [
      [[admin]],
      [[ops]],
      [[{ path: "/admin", anyOf: [{ require: ops.require }, { claims: { a: "b" } }] }]],
    ],
    "a stricter base": [[[admin]], [[ops]], [[ops]], [[{ ...admin, require: { role: "admin", mfa: "yes" } }]]],
    "another method": [[[admin]], [[admin, added]], [[admin, { ...added, methods: ["GET", "DELETE"] }]]],
    "the paths below": [[[admin]], [[admin, added]], [[admin, { ...added, exact: false }]]],
    "more addresses": [[[admin]], [[admin, added]], [[admin, { ...added, allowFrom: ["10.0.0.0/8"] }]]],
    "encoded slashes": [[[admin]], [[admin, wide]], [[admin, { ...wide, allowEncodedSlash: true }]]],
    "another backend": [[[admin]], [[admin, wide]], [[admin, { ...wide, backend: "http://127.0.0.1:9" }]]],
    "a backend in place of an answer": [[[admin]], [[admin, { ...wide, respond: { body: "x" } }]], [[admin, wide]]],
    "a lost exception": [[[admin]], [[admin, { path: "/new/keys", deny: true }, wide]], [[admin, wide]]],
    "a lost guard": [[[admin]], [[admin, { path: "/NEW/keys", deny: true }, wide]], [[admin, wide]]],
    "a wider pattern": [
      [[admin]],
      [[admin, { ...wide, path: "/n/<i:[0-1]>" }]],
      [[admin, { ...wide, path: "/n/<i:[0-9]>" }]],
    ],
    "a new issuer that asks less": [
      [[admin], {}, issuers({})],
      [[admin], { issuers: ["a", "b"] }, { issuers: { a: { key: "issuer.pem" }, b: { key: "b.pem", maxAge: "1h" } } }],
      [[admin], { issuers: ["a", "b"] }, { issuers: { a: { key: "issuer.pem" }, b: { key: "b.pem" } } }],
    ],
    "a wildcard's lost exception": [
      [[admin]],
      [[admin], {}, { hosts: { ...wild, "db.w.test": { routes: [{ path: "/", deny: true }] } } }],
      [[admin], {}, { hosts: wild }],
    ],
    "more leeway": [[[admin]], [[admin], {}, { leeway: "2m" }], [[admin], {}, { leeway: "5m" }]],
    "more proxies": [
      [[admin]],
      [[admin], {}, { trustedProxies: ["10.0.0.1"] }],
      [[admin], {}, { trustedProxies: ["10.0.0.1", "10.0.0.0/8"] }],
    ],
    "other keys": ["issuer.pem", "b.pem", "c.pem"].map((key) => [[admin], {}, issuers({ key })]),
    "older tokens": ["1h", "2h", "9h"].map((maxAge) => [[admin], {}, issuers({ maxAge })]),
    "no feed at all": [{ ...feed, maxStale: "1m" }, { ...feed, maxStale: "2m" }, {}].map((more) => [
      [admin],
      {},
      issuers(more),
    ]),
    "more methods for a site": [[[admin]], [[admin], cors({ methods: ["GET"] })], [[admin], cors({})]],
    "a header that clients fill": [[[admin], identity], [[admin], { identity: { "X-User": "email" } }], [[admin]]],
    "another route's key": [[keyed("three")], [keyed("one")], [keyed("two")]],
  };
  for (const [name, tables] of Object.entries(GROWTH)) {
    it(`pass what is meant, and not ${name}`, () => {
      const [base, meant, larger, laterBase = base] = tables.map(([routes, host, top]: any) =>
        table(routes, host, top),
      );
      const ids = idsOf(diff(base, meant));
      expect([accepting([], base, meant), accepting(ids, base, meant)]).to.deep.equal([false, true]);
      expect(accepting(ids, laterBase, larger)).to.equal(false);
    });
  }

  it("let no request through that the accepted change did not, on random tables", () => {
    const route = fc
      .record({
        path: fc.constantFrom("/", "/a", "/A", "/a/b", "/b", "/<v>/b"),
        exact: fc.boolean(),
        methods: fc.constantFrom(undefined, ["GET"], ["GET", "POST"]),
        rule: fc.constantFrom<object>(
          { deny: true },
          { require: {} },
          { authenticated: true },
          { require: { role: "x" } },
          { require: { role: ["x", "y"] } },
        ),
      })
      .map(({ rule, ...rest }) => ({ ...rest, ...rule }));
    const edit = fc.tuple(fc.nat(3), fc.nat(1), fc.array(route, { maxLength: 1 }));
    const edited = (routes, [at, removed, more]) => routes.toSpliced(at, removed, ...more);
    const tokens = [{}, { claims: {} }, { labels: { role: "x" } }, { labels: { role: "y" } }];
    const paths = ["/", "/a", "/A", "/a/", "/a/b", "/A/b", "/a/B", "/a/b/c", "/a/c", "/b", "/B", "/b/b", "/c", "/c/b"];
    const allowed = (config) =>
      ["GET", "POST", "PUT"].flatMap((method) =>
        paths.flatMap((path) =>
          tokens.map((token) => explain(config.table, method, `https://api.test${path}`, token).decision === "allow"),
        ),
      );
    let passed = 0;
    fc.assert(
      fc.property(fc.array(route, { minLength: 3, maxLength: 4 }), edit, edit, (routes, first, second) => {
        // Dropping an earlier route is the likeliest way for a gain to grow.
        const meant = edited(routes, first);
        const [base, accepted] = [table(routes.slice(2)), table(meant)];
        const ids = idsOf(diff(base, accepted));
        if (ids.length === 0) return;
        const edits = [edited(meant, second), ...meant.map((_route, at) => meant.toSpliced(at, 1))];
        for (const later of edits.map((each) => table(each)).filter((each) => accepting(ids, base, each))) {
          passed++;
          const [was, may, is] = [base, accepted, later].map(allowed);
          expect(is.findIndex((isAllowed, at) => isAllowed && !was[at] && !may[at])).to.equal(-1);
        }
      }),
      { ...SEEDED, numRuns: Number(process.env.RUNS ?? 60) },
    );
    expect(passed).to.be.above(10);
  });

  it("are read from a file with comments, and one that matches nothing is told", async () => {
    const [old, now] = [withRoutes(JSON.stringify(admin)), withRoutes(JSON.stringify(ops))];
    const [id] = idsOf(diff(configOf(old), configOf(now)));
    const stale = "0".repeat(32);
    const { folder } = siteFolder(now, {
      "old.yaml": old,
      good: `\ufeff# For ops\r\n\r\n ${id.toUpperCase()} # meant\r\n${stale}`,
      stale,
      short: `\n${id.slice(0, 8)}\n`,
    });
    const [good, onlyStale, short, missing] = await Promise.all(
      ["good", "stale", "short", "missing"].map((file) =>
        run("jwtd-proxy", ["diff", "old.yaml", "routes.yaml", "--accept", file], { cwd: folder }),
      ),
    );
    expect([good.code, onlyStale.code, short.code, missing.code]).to.deep.equal([0, 1, 1, 1]);
    expect(good.stdout).to.contain(`id: ${id} (accepted)`).and.contain(`${stale} (line 4) matches nothing`);
    expect(onlyStale.stdout).to.contain("Someone gains access.").and.contain(`id: ${id}\n`);
    expect(short.stderr).to.contain("short:2:1: error:").and.contain("is no id");
    expect(missing.stderr).to.contain("missing");
  });
});
