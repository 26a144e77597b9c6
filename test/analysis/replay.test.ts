import { readFileSync, writeFileSync } from "node:fs";
import { gzipSync } from "node:zlib";
import { expect } from "chai";
import { decodeJwt } from "jose";
import { replay } from "../../src/analysis/replay/replay.ts";
import { replayText } from "../../src/analysis/replay/text.ts";
import { updateItem } from "../../src/issuer/directory/changes.ts";
import { readUser } from "../../src/issuer/directory/read.ts";
import { readHoldings } from "../../src/issuer/live/holdings.ts";
import { Issuance } from "../../src/issuer/tokens/issuance.ts";
import { keysInFiles, Signer } from "../../src/issuer/tokens/signer.ts";
import { TERMINAL_CLIENT } from "../../src/policy/own-issuer.ts";
import { cleanUp, tempFolder } from "../support/cleanup.ts";
import { bearer, ISSUER, sign } from "../support/keys.ts";
import { newVisitor, ownSite } from "../support/own.ts";
import { ROOT, run } from "../support/programs.ts";
import { siteFolder, startProxy, tableOf } from "../support/proxy.ts";
import { startBackend } from "../support/servers.ts";
import { save } from "../support/store.ts";
import { randomSource } from "../support/table-generator.ts";
import { configOf, SEEDED } from "../support/table.ts";

const table = (routes, host = {}, top = {}) => tableOf("http://127.0.0.1:1", routes, host, top);
const ANY = [{ path: "/", authenticated: true }];
const line = (more = {}) =>
  JSON.stringify({
    level: "info",
    time: "2026-01-01T00:00:00.000Z",
    id: "1",
    client: "10.0.0.1",
    method: "GET",
    host: "api.test",
    path: "/a",
    route: "/",
    line: 1,
    issuer: "default",
    credential: "token",
    subject: "ann",
    status: 200,
    ms: 1,
    ...more,
    msg: "request",
  });

function saved(content) {
  const file = `${tempFolder()}/proxy.log`;
  writeFileSync(file, Array.isArray(content) ? content.join("\n") : content);
  return file;
}

const replayed = (old, now, ...logs) => replay(configOf(old), configOf(now), logs.map(saved));
/** `refused`, `undecided`, `unexplained` or `passes`, for one line. */
async function verdictOf(old, now, more = {}) {
  const { refused, undecided, skippedLines } = await replayed(old, now, [line(more)]);
  return refused.length > 0
    ? "refused"
    : undecided.length > 0
      ? "undecided"
      : skippedLines.unexplained > 0
        ? "unexplained"
        : "passes";
}

describe("jwtd-proxy replay", () => {
  it("leads with who would be refused and how often, and lists what no request took", async () => {
    const now = table([
      { path: "/a", deny: true },
      { path: "/b", claims: { groups: "hr" } },
      { path: "/c", public: true },
      ...ANY,
    ]);
    const log = saved([
      line({ subject: "bob\u001b[2J" }),
      line(),
      line(),
      line({ path: "/b" }),
      line({ path: "/d" }),
      line({ status: 403, error: "insufficient_scope" }),
      "starting",
    ]);
    const [before, after] = [table(ANY), now].map((each) => siteFolder(each).file);
    const { code, stdout } = await run("jwtd-proxy", ["replay", before, after, log]);
    expect([code, ...stdout.split("\n").slice(0, 3)]).to.deep.equal([
      1,
      "Refused: 3 requests that passed would not pass the new table.",
      "  ann      2 requests",
      "  bob\ufffd[2J  1 request",
    ]);
    const json = JSON.parse(
      (await run("jwtd-proxy", ["replay", "--json", before, after, "-"], { input: readFileSync(log) })).stdout,
    );
    expect(json).to.include({ requests: 6, skipped: 1 });
    expect(json.refused[0]).to.deep.include({
      host: "api.test",
      route: "/a",
      count: 3,
      subjects: ["ann", "bob\u001b[2J"],
      example: "GET https://api.test/a",
    });
    expect([json.undecided.map(({ route }) => route), json.unused.map(({ route }) => route)]).to.deep.equal([
      ["/b"],
      ["/c"],
    ]);
    const codes = [];
    for (const other of [log, saved("nothing\n"), saved([line({ route: "/other" })])]) {
      codes.push((await run("jwtd-proxy", ["replay", before, before, other])).code);
    }
    expect(codes).to.deep.equal([0, 2, 2]);
  });

  it("reads a log however it was kept", async () => {
    const one = line();
    const logs = [
      gzipSync(`${one}\n`),
      Buffer.concat([gzipSync("rotated\n"), gzipSync(one)]),
      `\ufeff${one}\r\n`,
      Buffer.from(`\ufeff${one}\r\n`, "utf16le"),
      `Jan 01 00:00:00 box jwtd-proxy[7]: ${one}\n`,
      `\u001b[36mproxy-1  |\u001b[0m 2026-01-01T00:00:00Z ${one}\nbackend-1  | {"msg":"hello"}\n`,
      JSON.stringify({ _PID: "7", MESSAGE: one }),
      JSON.stringify({ log: `${one}\n`, stream: "stdout" }),
      `${"x".repeat(3_000_000)}\n${one}`,
    ];
    const result = await replayed(table(ANY), table([{ path: "/", deny: true }]), ...logs, "nothing");
    expect([result.refused[0].count, result.filesWithoutRequests.length]).to.deep.equal([logs.length, 1]);
    const cutOff = await replayed(table(ANY), table(ANY), gzipSync(one).subarray(0, 40)).catch(String);
    expect(cutOff).to.match(/cannot read .*proxy.log: unexpected end/);
  });

  it("reads what the release before this one logged", async () => {
    const [old, log] = ["routes.yaml", "proxy.log"].map((name) =>
      readFileSync(`${ROOT}/test/fixtures/log-549ad23/${name}`, "utf8"),
    );
    const same = await replayed(old, old, log);
    expect(same).to.deep.include({ requests: 5, passed: 3, refused: [], undecided: [] });
    const tighter = await replayed(
      old,
      old.replace("require: {} }", "authenticated: true }").replace("require: { tenant: $t }", "deny: true"),
      log,
    );
    expect(
      [tighter.refused, tighter.undecided].map((all) => all.map(({ route, subjects }) => [route, subjects])),
    ).to.deep.equal([[["/tenants/<t>", ["ann"]]], [["/health", []]]]);
  });

  it("counts and says what it cannot judge", async () => {
    const lines = [
      line({ path: `/${"a".repeat(1023)}` }),
      line({ path: "/a/[hidden]" }),
      line({ route: "/a" }),
      line({ issuer: "other" }),
      line().slice(0, -30),
      line({ status: "200" }),
      '{"msg":"log lines were dropped","dropped":9}',
    ];
    const same = await replayed(table(ANY), table(ANY), lines);
    expect(same).to.deep.include({
      skippedLines: { cut: 2, unexplained: 2, damaged: 2, other: 1 },
      dropped: 9,
      undecided: [],
    });
    expect(replayText(same))
      .to.include("2 lines whose path the log cut")
      .and.include("2 lines that the old table does not explain")
      .and.include("lacks 9 lines");
    expect(
      (await replayed(table(ANY), table([{ path: "/<a>/b", deny: true }, ...ANY]), lines)).undecided[0].count,
    ).to.equal(2);
  });

  const rule = (more) => table([{ path: "/", ...more }]);
  const admin = { claims: { groups: "admin" } };
  const open = { issuer: undefined, credential: undefined, subject: undefined };
  const cors = (...origins) => ({ cors: { origins: origins.map((name) => `https://${name}.test`) } });
  const preflight = { ...open, method: "OPTIONS", status: 204 };
  const outer = (more) => table([{ path: "/", authenticated: true, ...more }], {}, { forwardAuth: "127.0.0.1:9180" });
  const corp = { issuer: "https://login.test", key: "issuer.pem" };
  const byCorp = (routes, more = {}) =>
    table(routes, {}, { cert: undefined, issuers: { default: { ...corp, ...more } } });
  const signingIn = (host = {}, top = {}) =>
    table(
      ANY,
      { login: "default", ...host },
      { cert: undefined, issuers: { default: { issuer: corp.issuer, client: { id: "a" } } }, ...top },
    );
  const limited = { authenticated: true, rateLimit: { requests: 5, per: "1m" } };
  const mcp = { path: "/mcp", authenticated: true, mcp: true };
  for (const [what, old, now, more, verdict] of [
    ["a wider rule", rule(admin), rule({ claims: { groups: ["admin", "hr"] } }), {}, "passes"],
    ["a narrower rule", rule({ claims: { groups: ["admin", "hr"] } }), rule(admin), {}, "undecided"],
    [
      "a rule that the old one rules out",
      rule({ claims: { sub: "ann" } }),
      rule({ claims: { sub: "bob" } }),
      {},
      "refused",
    ],
    ["a logged claim that meets it", table(ANY), rule(admin), { claims: { groups: ["admin"] } }, "passes"],
    ["a logged claim that is absent", table(ANY), rule(admin), { claims: { groups: null } }, "refused"],
    [
      "a logged claim that leaves one branch",
      rule({ anyOf: [admin, { claims: { amr: "mfa" } }] }),
      rule({ claims: { amr: "mfa" } }),
      { claims: { groups: [] } },
      "passes",
    ],
    ["a logged claim that the old rule refuses", rule(admin), table(ANY), { claims: { groups: [] } }, "unexplained"],
    ["a request that had no token", rule({ public: true }), table(ANY), { ...open, anonymous: true }, "refused"],
    ["a token that no one looked at", rule({ public: true }), table(ANY), { ...open, anonymous: false }, "undecided"],
    ["an address", table(ANY), rule({ authenticated: true, allowFrom: "10.1.0.0/16" }), {}, "refused"],
    [
      "an address behind a proxy",
      table(ANY),
      rule({ authenticated: true, allowFrom: "10.0.0.0/8" }),
      { relayed: true },
      "undecided",
    ],
    [
      "a method in the query",
      table(ANY),
      table([{ path: "/", methods: "DELETE", deny: true }, ...ANY]),
      { override: "DELETE" },
      "refused",
    ],
    ["a body's size", table(ANY), rule({ authenticated: true, maxBody: "1MB" }), { method: "POST" }, "undecided"],
    ["other keys", table(ANY), table(ANY, {}, { cert: "other.pem" }), {}, "undecided"],
    ["another place for the token", table(ANY), table(ANY, { token: "cookie:a" }), {}, "undecided"],
    ["another audience", table(ANY), table(ANY, { audience: "shop" }), {}, "undecided"],
    [
      "a backend that failed",
      table(ANY),
      rule({ deny: true }),
      { status: 502, error: "backend_unreachable" },
      "refused",
    ],
    ["a redirect to HTTPS", table(ANY), rule({ deny: true }), { ...open, status: 308 }, "passes"],
    [
      "a public route's redirect to HTTPS",
      table([{ path: "/", public: true }], {}, { redirectHttp: "127.0.0.1:8080" }),
      rule({ deny: true }),
      { ...open, status: 308 },
      "passes",
    ],
    ["a route that forward-auth can still enforce", outer({}), outer({ timeout: "5s" }), {}, "passes"],
    ["a route that forward-auth cannot enforce", outer({}), outer({ responseHeaders: { A: "b" } }), {}, "undecided"],
    ["a token that forward-auth cannot withhold", outer({}), outer({ forwardToken: false }), {}, "undecided"],
    ["the end of forward-auth", outer({}), table(ANY), {}, "undecided"],
    [
      "a preflight whose origin is still listed",
      table(ANY, cors("a")),
      table(ANY, cors("a", "b")),
      preflight,
      "passes",
    ],
    ["a preflight whose origin may be gone", table(ANY, cors("a", "b")), table(ANY, cors("a")), preflight, "undecided"],
    [
      "a preflight that took no route",
      table(ANY, cors("a")),
      table(ANY),
      { ...preflight, route: undefined },
      "undecided",
    ],
    [
      "a preflight that cors would answer",
      rule({ public: true }),
      table(ANY, cors("a")),
      { ...preflight, anonymous: true },
      "undecided",
    ],
    [
      "a place for tokens before the old one",
      table(ANY),
      table(ANY, { token: ["cookie:a", "header:Authorization"] }),
      {},
      "undecided",
    ],
    [
      "a place for tokens after the old one",
      table(ANY),
      table(ANY, { token: ["header:Authorization", "cookie:a"] }),
      {},
      "passes",
    ],
    [
      "a shorter session",
      signingIn(),
      signingIn({}, { sessions: { max: "1h" } }),
      { credential: "session" },
      "undecided",
    ],
    ["a token beside shorter sessions", signingIn(), signingIn({}, { sessions: { max: "1h" } }), {}, "passes"],
    [
      "two counts that become one",
      table([
        { path: "/a", ...limited },
        { path: "/", ...limited },
      ]),
      rule(limited),
      { route: "/a" },
      "undecided",
    ],
    [
      "an address that an earlier version logged",
      table(ANY),
      rule({ authenticated: true, allowFrom: "10.0.0.0/8" }),
      { ...open, subject: "ann" },
      "undecided",
    ],
    [
      "an unlisted address that an earlier version logged",
      table(ANY),
      rule({ authenticated: true, allowFrom: "10.1.0.0/16" }),
      open,
      "refused",
    ],
    ["a hidden path with a new limit", table(ANY), rule(limited), { path: "/a/[hidden]" }, "undecided"],
    [
      "metadata that the proxy would serve",
      byCorp(ANY),
      byCorp([mcp, ...ANY]),
      { path: "/.well-known/oauth-protected-resource/mcp" },
      "passes",
    ],
    [
      "an address that only the new table trusts",
      byCorp(ANY),
      byCorp([{ path: "/", claims: { email: "a@b.test" } }], { trustEmail: true }),
      { claims: { email: null } },
      "undecided",
    ],
  ] as any) {
    it(`says "${verdict}" of ${what}`, async () => expect(await verdictOf(old, now, more)).to.equal(verdict));
  }

  it("doubts a path that was mended, once its route would keep it as it came", async () => {
    const proxy = await startProxy(tableOf(await startBackend()));
    const verdicts = [];
    for (const path of ["/a", "/b/../a"]) {
      const logged = await proxy.logOf(await proxy.request2(path));
      verdicts.push(
        await verdictOf(rule({ public: true }), rule({ public: true, keepPath: true }), { ...open, ...logged }),
      );
    }
    expect(verdicts).to.deep.equal(["passes", "undecided"]);
  });

  it("logs whole claims only, since a rule would take a part of a list for absent", () => {
    expect(() => configOf(table(ANY, {}, { log: { claims: ["orgs[].id"] } }))).to.throw(/such as orgs/);
  });

  it("tells one variable's value from another", async () => {
    const [old, now] = [
      table([{ path: "/<r>", require: { role: "$r" } }]),
      table([{ path: "/<r>", require: { role: "admin" } }]),
    ];
    const { undecided } = await replayed(
      old,
      now,
      ["/x", "/admin", "/y", "/Admin"].map((path) => line({ path, route: "/<r>" })),
    );
    expect(undecided.map(({ count }) => count)).to.deep.equal([3]);
  });

  it("tells one name of a wildcard host from another, and one tool's rule from another", async () => {
    const wild = (more) => {
      const { hosts, ...rest } = byCorp([{ path: "/", authenticated: true, ...more }]);
      return { ...rest, hosts: { "*.api.test": hosts["api.test"] } };
    };
    const names = ["a", "b", "c", "b"];
    const byHost = await replayed(
      wild({ audience: "b.api.test" }),
      wild({}),
      names.map((name) => line({ host: `${name}.api.test`, subject: name })),
    );
    const served = (tools) => byCorp([{ ...mcp, mcp: { tools: { b: admin, "*": admin, ...tools } } }]);
    const calls = names.map((name) => line({ path: "/mcp", route: "/mcp", tool: name, subject: name }));
    const byTool = await replayed(served({}), served({ "*": { claims: { groups: "hr" } } }), calls);
    expect([byHost, byTool].map(({ undecided }) => undecided[0].subjects)).to.deep.equal([
      ["a", "c"],
      ["a", "c"],
    ]);
  });

  it("judges the store's users by what they hold now, within their credential", async () => {
    const site = await ownSite({ routes: ANY });
    await site.regroup("ann", ["members", "hr"]);
    const [ann, bob] = [newVisitor(), newVisitor()];
    await ann.signIn(`${site.wiki}/session`);
    await bob.signIn(`${site.wiki}/session`, "bob");
    await bob.status(`${site.wiki}/key`, bearer(await site.keyOf("ann")));
    await bob.status(`${site.wiki}/limited`, bearer(await site.keyOf("ann", { groups: ["members"] })));
    await site.logs.find(({ path }) => path === "/limited");
    const log = saved(site.logs.items.map((each) => JSON.stringify(each)));
    const verdicts = async (claims) => {
      const routes = ["/session", "/key", "/limited"].map((path) => ({ path, claims }));
      site.write("new.yaml", {
        ...site.table,
        hosts: { ...site.table.hosts, "wiki.test": { ...site.table.hosts["wiki.test"], routes } },
      });
      const { stdout } = await run("jwtd-proxy", ["replay", "--json", site.file, `${site.folder}/new.yaml`, log]);
      return ["refused", "undecided"].map((kind) =>
        JSON.parse(stdout)
          [kind].flatMap(({ route, subjects }) => subjects.map((name) => route + name))
          .sort(),
      );
    };
    expect(await verdicts({ groups: "hr" })).to.deep.equal([["/limitedann", "/sessionbob"], []]);
    expect(await verdicts({ amr: "mfa" })).to.deep.equal([
      ["/keyann", "/limitedann"],
      ["/sessionann", "/sessionbob"],
    ]);
    await site.regroup("bob", ["hr"]);
    expect(await verdicts({ groups: "hr" })).to.deep.equal([["/limitedann"], []]);
  });

  it("knows of a store's token only what its grant says, and what the log adds", async () => {
    const site = await ownSite({ routes: ANY });
    await site.regroup("ann", ["members", "acme"]);
    const labels = { tenant: "acme" };
    await save(site.opened, "schema", {
      name: "free",
      schema: { properties: { groups: { const: ["hr"] }, service: { const: "wiki.test" } } },
    });
    await site.edit((tx) => updateItem(tx, "user", "ann", (old) => ({ ...old, authSchema: "free" })));
    site.write("signing.pem", ISSUER.privatePem);
    const tokens = new Issuance(site.opened, new Signer(site.auth, keysInFiles(`${site.folder}/signing.pem`)));
    const issue = (claims, more = {}, refreshFor?) =>
      site.edit(async (tx) => {
        const asked = { user: "ann", claims: { service: "wiki.test", ...claims }, lifetime: 3_600_000, ...more };
        const { issued } = await tokens.start(tx, await readUser(tx, "ann"), asked, refreshFor);
        return `token:${decodeJwt(issued.token).jti}`;
      });
    const [plain, free, renewed] = [
      await issue({ labels }),
      await issue({ groups: ["hr"] }, { bySchema: true }),
      await issue({ labels, scope: "tenant=acme" }, { client: TERMINAL_CLIENT, service: "wiki.test" }, 60_000),
    ];
    const holdings = await readHoldings(`${site.folder}/jwtd.db`);
    const withRule = (more) => {
      const host = { ...site.table.hosts["wiki.test"], routes: [{ path: "/", ...more }] };
      return configOf({
        ...site.table,
        hosts: { "auth.test": site.table.hosts["auth.test"], "wiki.test": host, "app.test": host },
      });
    };
    const verdict = async (rule, more) => {
      const log = saved(line({ host: "wiki.test", issuer: "own", ...more }));
      const { refused, undecided, skipped } = await replay(withRule(ANY[0]), withRule(rule), [log], holdings);
      return skipped > 0 ? "skipped" : refused.length > 0 ? "refused" : undecided.length > 0 ? "undecided" : "passes";
    };
    expect({
      noScope: await verdict({ claims: { scope: "tenant=acme" } }, { credential: plain }),
      otherService: await verdict({ require: labels }, { credential: plain, host: "app.test" }),
      forgotten: await verdict({ require: labels }, { credential: "token:gone", host: "app.test" }),
      bySchema: await verdict({ claims: { groups: "hr" } }, { credential: free }),
      mayBeNarrowed: await verdict({ require: labels }, { credential: renewed }),
      logged: await verdict({ require: labels }, { credential: renewed, claims: { labels } }),
      secondFactor: await verdict({ claims: { amr: "mfa" } }, { credential: "session:1", claims: { amr: ["pwd"] } }),
      lostGroup: await verdict({ claims: { groups: "hr" } }, { credential: "session:1", claims: { groups: ["hr"] } }),
    }).to.deep.equal({
      noScope: "refused",
      otherService: "passes",
      forgotten: "undecided",
      bySchema: "passes",
      mayBeNarrowed: "undecided",
      logged: "passes",
      secondFactor: "refused",
      lostGroup: "refused",
    });
  });

  it("lists every request that a running new table refuses, and as refused none that it lets in", async function () {
    this.timeout(600_000);
    const { one, times, odds } = randomSource(SEEDED.seed);
    const seen = { refused: 0, undecided: 0, passes: 0 };
    const plain = (path) =>
      one(
        { authenticated: true },
        { claims: { groups: one("a", "b", ["a", "b"], { all: ["a", "b"] }) } },
        { claims: { sub: one("ann", "bob") } },
        { claims: { "orgs[].id": "x", "orgs[].role": "a" } },
        { require: { team: path.includes("<") ? "$v" : "x" } },
      );
    const route = (path = one("/a", "/a/<v>", "/<v>/x", "/ab", "/b")) => ({
      path,
      ...(odds(0.2) && { methods: one("GET", "POST") }),
      ...one(
        { public: true },
        { deny: true },
        plain(path),
        plain(path),
        plain(path),
        { anyOf: [plain(path), plain(path)] },
        { ...plain(path), allowFrom: "127.0.0.2" },
        { ...plain(path), audience: "shop" },
      ),
    });
    for (let round = 0; round < Number(process.env.RUNS ?? 25); round++) {
      const before = [...times(1, 3, () => route()), route("/")];
      const after = [...times(0, 1, () => route()), ...before.flatMap((each) => one(each, each, route(each.path), []))];
      if (after.length === 0) continue;
      const [backend, top] = [
        await startBackend((_, response) => response.end()),
        { log: { claims: one(["groups"], ["groups", "labels", "sub", "orgs"], ["none"]) } },
      ];
      const tables = [before, after].map((routes) => tableOf(backend, routes, {}, top));
      const [old, now] = await Promise.all(tables.map((table) => startProxy(table, { keepAlive: true })));
      const some = (...all) => all.filter(() => odds(0.6));
      const claims = () => ({
        sub: one("ann", "bob"),
        aud: ["api.test", ...some("shop")],
        groups: some("a", "b"),
        labels: { team: some("x", "y") },
        orgs: times(0, 2, () => ({ id: one("x", "y"), role: one("a", "b") })),
      });
      const tokens = await Promise.all(times(6, 6, () => sign(claims())));
      const sessions = [old, now].map((proxy) =>
        ["127.0.0.1", "127.0.0.2"].map((localAddress) => proxy.session({ localAddress })),
      );
      const configs = tables.map((each) => configOf(each));
      for (let sent = 0; sent < 30; sent++) {
        const path =
          one("/", "/a", "/A", "/ab", "/a/x", "/a/y", "/b/x", "/a.json", "/a;b/x") + one("", "", "", "?_method=POST");
        const [options, from] = [
          { method: one("GET", "POST"), headers: odds(0.8) ? bearer(one(...tokens)) : {} },
          one(0, 1),
        ];
        const answer = await old.request2(path, { ...options, on: sessions[0][from] });
        if (answer.status !== 200) continue;
        const logged = JSON.stringify(await old.logOf(answer));
        const { refused, undecided, skipped } = await replay(configs[0], configs[1], [saved(logged)]);
        const verdict = refused.length > 0 ? "refused" : undecided.length > 0 ? "undecided" : "passes";
        const truth =
          (await now.request2(path, { ...options, on: sessions[1][from] })).status === 200 ? "passes" : "refused";
        expect(
          [skipped, verdict === "undecided" ? truth : verdict],
          `${logged} ${JSON.stringify([before, after])}`,
        ).to.deep.equal([0, truth]);
        seen[verdict]++;
      }
      await cleanUp();
    }
    for (const [kind, count] of Object.entries(seen)) expect(count, kind).to.be.above(10);
  });
});
