import { expect } from "chai";
import fc from "fast-check";
import { check } from "../../src/analysis/check/check.ts";
import { diff } from "../../src/analysis/diff/diff.ts";
import { explain } from "../../src/analysis/explain.ts";
import { configOf, SEEDED } from "../support/table.ts";

const [A, B, NEW] = [1, 2, 3].map((port) => `http://127.0.0.1:${port}`);
const open = (path, more = {}) => ({ path, require: {}, ...more });
const admin = (path, more = {}) => ({ path, require: { role: "admin" }, ...more });
const config = (hosts, top = {}) => configOf({ cert: "issuer.pem", hosts, ...top });
const one = (routes, host = {}, top = {}) => config({ "a.test": { backend: A, routes, ...host } }, top);
const summary = ({ widened, narrowed, unknown }) => `+${widened.length} -${narrowed.length} ?${unknown.length}`;

describe("diff, on what the backend receives", () => {
  const two = (backend, routes: any = open("/")) =>
    config({ "a.test": { backend: A, routes: admin("/") }, "b.test": { backend, routes } });

  it("finds a public host that now leads to a protected host's backend, and check warns of it", () => {
    const { widened } = diff(two(B), two(A));
    expect(widened).to.have.length(1);
    expect(widened[0]).to.include({ method: "GET", url: "https://b.test/" }).and.not.have.any.keys("labels", "claims");
    expect(widened[0].refusal).to.contain(`${A}/`).and.contain("https://a.test/").and.contain("401");
    const codes = (table) => check(table, new Map(), 0).map(({ code }) => code);
    expect([two(B), two(A), two(A, admin("/"))].map(codes)).to.deep.equal([[], ["shared_backend"], []]);
  });

  const guarded = [admin("/admin"), open("/")];
  for (const [name, before, after, expected] of [
    ["a move to a backend that was never named", two(B), two(NEW), "+0 -0 ?1"],
    ["the same backend under another name", two(B), two("h2c://localhost:1"), "+1 -0 ?0"],
    [
      "another name for a route's own backend",
      one(guarded),
      one(guarded, { backend: "http://localhost:1" }),
      "+0 -0 ?0",
    ],
    ["the same rule, but another host's tokens", two(B, admin("/")), two(A, admin("/")), "+1 -0 ?0"],
    ["a new stripPrefix", one([open("/pub")]), one([open("/pub", { stripPrefix: "/pub" })]), "+1 -0 ?0"],
    ["a backend's path that is dropped", one([open("/")], { backend: `${A}/static` }), one([open("/")]), "+1 -0 ?0"],
    [
      "a backend's path that now leads to a protected one",
      one([open("/pub", { backend: `${A}/static` }), admin("/")]),
      one([open("/pub", { backend: `${A}/secret` }), admin("/")]),
      "+1 -0 ?0",
    ],
    [
      "a second way to what was public anyway",
      one([open("/v2", { backend: B }), open("/")]),
      one([open("/v2", { backend: `${A}/x` }), open("/")]),
      "+0 -0 ?0",
    ],
    [
      "a guard that the new way lacks",
      one([admin("/v/admin", { lookalikes: "segment", backend: B }), open("/v", { backend: B }), ...guarded]),
      one([
        admin("/v/admin", { lookalikes: "segment", stripPrefix: "/v" }),
        open("/v", { stripPrefix: "/v" }),
        ...guarded,
      ]),
      /^\+[1-9]/,
    ],
    [
      "a pattern in the way",
      one([open("/v", { backend: B }), open("/<n:[0-9]+>"), open("/")]),
      one([open("/v", { stripPrefix: "/v" }), open("/<n:[0-9]+>"), open("/")]),
      /^\+[1-9]|\?1$/,
    ],
  ] as any) {
    it(`finds ${expected} in ${name}`, () => {
      const found = expect(summary(diff(before, after)));
      if (typeof expected === "string") found.to.equal(expected);
      else found.to.match(expected);
    });
  }

  it("misses no gain at a backend that brute force finds", function () {
    this.timeout(120_000);
    const pick = fc.constantFrom;
    const route = fc
      .record({
        path: pick("/", "/a", "/b", "/a/b", "/<v>", "/<v>/b", "/a/<w>"),
        require: pick({}, {}, { k: "r" }, { k: "s" }),
        backend: pick(A, A, `${A}/a`, B),
        strips: fc.boolean(),
        exact: pick(false, false, true),
      })
      .map(({ strips, ...rest }) => ({
        ...rest,
        stripPrefix: strips && rest.path !== "/" ? /^\/[^/]*/.exec(rest.path)[0] : undefined,
      }));
    const longer = (paths) => paths.flatMap((path) => ["a", "b", "z", "A"].map((word) => `${path}/${word}`));
    const upTo = (depth) => (depth === 0 ? [""] : ["", ...longer(upTo(depth - 1))]);
    /** What each token can make the backends receive. */
    const reached = ({ table }, depth) =>
      new Set(
        upTo(depth)
          .flatMap((path) => [path, `${path}/`])
          .flatMap((path) =>
            [undefined, "r", "s"].flatMap((k) => {
              const { backend } = explain(table, "GET", `https://a.test${path}`, { labels: k && { k } });
              return backend?.urls.map((url) => `${k} ${url}`) ?? [];
            }),
          ),
      );
    const outcomes = new Set();
    const property = fc.property(
      fc.array(route, { minLength: 2, maxLength: 4 }),
      route,
      fc.nat(3),
      (routes, fresh, at) => {
        const edited = routes.map((each, n) =>
          n === at % routes.length
            ? { ...each, backend: fresh.backend, stripPrefix: each.stripPrefix ? undefined : each.path }
            : each,
        );
        fc.pre(routes.some(({ backend }) => backend === fresh.backend));
        const [before, after] = [one(routes), one(edited)];
        const earlier = reached(before, 4);
        const gain = [...reached(after, 2)].find((each) => !earlier.has(each));
        const { widened, unknown } = diff(before, after);
        outcomes.add(widened.length + unknown.length > 0);
        expect(gain === undefined || widened.length + unknown.length > 0, gain).to.equal(true);
      },
    );
    fc.assert(property, { ...SEEDED, numRuns: Number(process.env.RUNS ?? 20) * 5, endOnFailure: true });
    expect(outcomes.size).to.equal(2);
  });

  const user = (claim) => ({ identity: { "X-User": claim } });
  const sets = (value, path = "/<a>/<b>") => one([admin(path, { setHeaders: { "X-User": value } })]);
  const filled = one([admin("/<a>/<b>")], user("sub"));
  for (const [name, before, after, reason] of [
    ["an identity that is deleted", filled, one([admin("/<a>/<b>")]), "can now send X-User"],
    ["another claim", filled, one([admin("/<a>/<b>")], user("email")), "now comes from the claim email"],
    ["another separator", filled, one([admin("/<a>/<b>")], user({ claim: "sub", join: "|" })), "joined by"],
    ["a claim that gives way to the path", filled, sets("$a"), "now comes from the path"],
    ["fixed text that is deleted", sets("x"), one([admin("/<a>/<b>")]), "can now send X-User"],
    ["a removal that is deleted", sets(null), one([admin("/<a>/<b>")]), "can now send X-User"],
    ["another variable", sets("$a"), sets("$b"), "now comes from the path (</*/*>)"],
    [
      "a new trusted proxy",
      filled,
      one([admin("/<a>/<b>")], user("sub"), { trustedProxies: "10.0.0.0/8" }),
      "X-Forwarded-For",
    ],
    [
      "a move to a backend whose header this host then removes",
      config({
        "a.test": { backend: A, routes: open("/"), ...user("sub") },
        "b.test": { backend: B, routes: open("/") },
      }),
      config({
        "a.test": { backend: A, routes: open("/"), ...user("sub") },
        "b.test": { backend: A, routes: open("/") },
      }),
    ],
    ["a new identity", one([admin("/<a>/<b>")]), filled, undefined],
    ["other fixed text", sets("x"), sets("y"), "never got"],
    ["a renamed variable", sets("$a"), sets("$c", "/<c>/<b>"), undefined],
    [
      "fewer trusted proxies",
      one([open("/")], {}, { trustedProxies: "10.0.0.0/8" }),
      one([open("/")], {}, { trustedProxies: "10.1.0.0/16" }),
      undefined,
    ],
  ] as any) {
    it(`${reason ? "doubts" : "only lists"} ${name}`, () => {
      const result = diff(before, after);
      expect(summary(result)).to.equal(reason ? "+0 -0 ?1" : "+0 -0 ?0");
      expect(result.changed).not.to.have.length(0);
      if (reason) expect(result.unknown[0].reason).to.contain(reason);
    });
  }
});

describe("diff, on gains that no rule shows", () => {
  const beside = (first, second) =>
    config({ "a.test": { backend: A, routes: admin("/"), ...first }, "b.test": { routes: open("/"), ...second } });
  const moved = (backend, first = {}, second = {}) =>
    [B, backend].map((to) => beside(first, { backend: to, ...second }));
  const tls = { cert: "a.crt", key: "a.key", clientCa: "staff.crt" };
  const mutual = { tls, routes: open("/") };
  const edited = (old, now, routes = [admin("/")]) => [one(routes, old), one(routes, now)];
  const cors = (origins, more = {}) => ({ cors: { origins: origins.map((name) => `https://${name}.test`), ...more } });
  const [cookie, credentials] = [{ token: "cookie:jwt" }, { credentials: true }];
  const key = { setHeaders: { Authorization: "Bearer backend-key" } };
  const role = (name) => ({ setHeaders: { "X-Role": name } });
  const roles = (name) => one([admin("/admin", role("admin")), open("/", role(name))]);
  const listening = (...addresses) => addresses.map((listen) => one([open("/")], {}, { listen }));
  const stays = { closeOnExpiry: false };
  const rare = "/<id:[0-9]{3}-[a-f]{70}>";
  const stolen = open("/<a:[x-z][0-9]*>", { backend: B });

  for (const [name, [before, after], expected] of [
    ["a way round a client certificate", moved(A, mutual), /^\+.*client certificate/],
    ["a second host with the same client certificate", moved(A, mutual, { tls }), undefined],
    ...["[::]", "[::ffff:127.0.0.1]", "app.localhost"].map((host) => [host, moved(`http://${host}:1`), /^\+/]),
    ...["/%61dmin", "//admin"].map((path) => [
      `a backend's path ${path}`,
      moved(A + path, { routes: admin("/admin") }),
      /^\+/,
    ]),
    [
      "a move on a pattern that is hard to sample",
      [[], [open(rare, { backend: A })]].map((more) => beside({}, { backend: B, routes: [...more, open("/")] })),
      /^[+?]/,
    ],
    [
      "a move behind a pattern that takes the samples",
      [[], [open("/<v>", { backend: A })]].map((more) =>
        beside({}, { backend: B, routes: [stolen, ...more, open("/")] }),
      ),
      /^[+?]/,
    ],
    [
      "a new route beside patterns that stay",
      [[], [open("/<v>")]].map((more) => one([stolen, ...more, open("/")])),
      undefined,
    ],
    ["a token that moves to a cookie", edited({}, cookie), /^\?.*header:authorization/],
    [
      "a cookie that is no longer checked",
      edited({ token: ["header:Authorization", "cookie:jwt"] }, {}),
      /^\?.*cookie:jwt/,
    ],
    ["a further place for tokens", edited({}, { token: ["header:Authorization", "cookie:jwt"] }), undefined],
    ["a dropped query token", edited({ token: ["header:Authorization", "query:t"] }, {}), undefined],
    ["a token's place on a public host", edited({}, cookie, [open("/")]), undefined],
    ["a token's old header, removed", edited({}, { ...cookie, setHeaders: { Authorization: null } }), undefined],
    ["a new origin for cookie tokens", edited(cookie, { ...cookie, ...cors(["x"]) }), /^\?.*https:..x.test/],
    ["credentials for an origin", edited(cors(["x"]), cors(["x"], credentials)), /^\?.*https:..x.test/],
    [
      "more methods with credentials",
      edited(cors(["x"], { ...credentials, methods: "GET" }), cors(["x"], credentials)),
      /^\?.*https:..x.test/,
    ],
    ["a new origin for bearer tokens", edited(cors(["x"]), cors(["x", "y"])), undefined],
    ["fewer origins with credentials", edited(cors(["x", "y"], credentials), cors(["x"], credentials)), undefined],
    ["streams that outlive their token", [one([admin("/")]), one([admin("/", stays)])], /^\?.*streams/],
    ["streams that had no token", [one([open("/")]), one([admin("/", stays)])], undefined],
    [
      "the backend's key on a public route",
      [one([admin("/admin", key), open("/")]), one([admin("/admin"), open("/")], key)],
      /^\?(?!.*backend-key).*Authorization/,
    ],
    ["the admins' fixed text for everyone", [roles("guest"), roles("admin")], /^\?.*X-Role/],
    ["new fixed text", [roles("guest"), roles("visitor")], /^\?.*never got/],
    [
      "the backend's key on another path with the same rule",
      [one([admin("/a", key), admin("/b")]), one([admin("/a"), admin("/b")], key)],
      /^\?.*narrower/,
    ],
    [
      "a protected host's name in Host",
      [beside({}, { backend: A }), beside({}, { backend: A, setHeaders: { Host: "a.test" } })],
      /^\?.*Host/,
    ],
    ["a port that leaves loopback", listening("localhost:8443", "8443"), /^\?.*other machines/],
    ["TLS turned off", listening(":8443", "http://:8443"), /^\?.*TLS is turned off/],
    ["TLS turned on", listening("http://:8443", ":8443"), undefined],
    ["another port", listening("127.0.0.1:8443", "[::1]:9443"), undefined],
  ] as any) {
    it(`${expected ? "reports" : "only lists"} ${name}`, () => {
      const { widened, unknown, changed } = diff(before, after);
      const said = [...widened.map(({ refusal }) => `+ ${refusal}`), ...unknown.map(({ reason }) => `? ${reason}`)];
      expect(changed).not.to.have.length(0);
      if (expected) expect(said.join("\n")).to.match(expected);
      else expect(said).to.deep.equal([]);
    });
  }

  it("has check warn of an open path whichever host comes first", () => {
    const hosts = [
      ["a.test", { backend: A, routes: [open("/debug"), admin("/")] }],
      ["b.test", { backend: A, routes: [admin("/other"), admin("/")] }],
    ];
    for (const order of [hosts, hosts.toReversed()]) {
      const warnings = check(config(Object.fromEntries(order)), new Map(), 0);
      expect(warnings.map(({ code }) => code)).to.include("shared_backend");
    }
  });

  it("has check warn of a way round a client certificate", () => {
    const codes = (table) =>
      check(table, new Map(), 0)
        .map(({ code }) => code)
        .filter((code) => code !== "unused_issuer");
    const tables = [...moved(A, mutual), moved(A, mutual, { tls })[1]];
    expect(tables.map(codes)).to.deep.equal([[], ["shared_backend"], []]);
  });
});
