import { createSecretKey } from "node:crypto";
import { createServer } from "node:https";
import { expect } from "chai";
import { KEY_TIMES, RemoteKeys } from "../../src/auth/jwt/remote-keys.ts";
import { clock, onCleanup, skipTime } from "../support/cleanup.ts";
import { ISSUER, keyPair, SERVER, sign, STRANGER } from "../support/keys.ts";
import { startProvider } from "../support/provider.ts";
import { ask, PRIVATE, startProxy, tableOf } from "../support/proxy.ts";
import { serve, startBackend } from "../support/servers.ts";
import { problemsOf } from "../support/table.ts";
import { Arrivals, until } from "../support/wait.ts";

const front = async (issuers, routes: any = PRIVATE, options = {}, host = {}) =>
  startProxy(tableOf(await startBackend(), routes, host, { cert: undefined, issuers }), options);
const each = (...names) => names.map((name) => ({ path: `/${name}`, authenticated: true, issuers: name }));

describe("issuers", () => {
  it("passes 50 requests with a new key on one fetch, and bounds the fetches that unknown kids cause", async () => {
    const provider = await startProvider();
    const proxy = await front({ p: { issuer: provider.url } });
    expect(await ask(proxy, provider.sign())).to.equal("200");
    const next = provider.addKey("next");
    const answers = await Promise.all(Array.from({ length: 50 }, (_, n) => ask(proxy, next({ n }))));
    expect([...new Set(answers), provider.fetches()]).to.deep.equal(["200", 2]);
    const unknown = async (kid) => [await ask(proxy, next({}, { kid })), provider.fetches()];
    expect(await unknown("a")).to.deep.equal(["401 token_invalid", 2]);
    skipTime(5000);
    expect([await unknown("b"), await unknown("c")]).to.deep.equal([
      ["401 token_invalid", 3],
      ["401 token_invalid", 3],
    ]);
  });

  it("drops cached tokens with their key, and keeps its keys through a reload in an outage", async () => {
    const provider = await startProvider();
    const proxy = await front({ p: { issuer: provider.url } });
    const old = await provider.sign();
    expect(await ask(proxy, old)).to.equal("200");
    provider.state.keys = [];
    const next = provider.addKey("next");
    expect([await ask(proxy, next()), await ask(proxy, old)]).to.deep.equal(["200", "401 token_invalid"]);
    provider.state.down = true;
    await proxy.reload();
    expect(await ask(proxy, next({ n: 1 }))).to.equal("200");
  });

  it("answers 503 for a provider that is down at start, and recovers; a hung one holds up no other", async () => {
    const [down, hung, well] = [await startProvider(), await startProvider(), await startProvider()];
    down.state.down = true;
    hung.state.answer = () => {};
    const issuers = { down: { issuer: down.url }, hung: { issuer: hung.url }, well: { issuer: well.url } };
    const proxy = await front(issuers, [
      ...each("down"),
      { path: "/", authenticated: true, issuers: ["hung", "well"] },
    ]);
    expect(await ask(proxy, down.sign(), "/down")).to.equal("503 keys_unavailable");
    expect(await ask(proxy, well.sign())).to.equal("200");
    expect(
      proxy.logs.items.filter(({ issuer, level }) => issuer && level === "warn").map(({ issuer }) => issuer),
    ).to.deep.equal(["down"]);
    down.state.down = false;
    await until(async () => (await ask(proxy, down.sign(), "/down")) === "200");
  });

  const follow = (provider, times = {}) => {
    const warnings = new Arrivals();
    const address = { url: provider.url, discover: true, ca: undefined, bearerFile: undefined, allowHttp: false };
    const source = new RemoteKeys(address, (message) => warnings.add(message), { ...KEY_TIMES, ...times }, clock);
    onCleanup(() => source.close());
    return { source, warning: () => warnings.find(() => true) };
  };

  it("refreshes in the background, and keeps the last good keys for a day", async () => {
    const provider = await startProvider();
    const { source, warning } = follow(provider, { refresh: 5 });
    await source.seek("first");
    provider.state.down = true;
    expect(await warning()).to.contain("it answered 500");
    skipTime(23 * 3_600_000);
    expect(source.keys).to.have.length(1);
    skipTime(3_600_000);
    expect(source.keys).to.equal(undefined);
  });

  for (const [fault, answer, message, times] of [
    ["never answers", () => {}, "timeout", { timeout: 50 }],
    ["answers too much", (_request, response) => response.end(" ".repeat(2 << 20)), "exceeded max size"],
    ["redirects", (_request, response) => response.writeHead(302, { location: "/jwks" }).end(), "it answered 302"],
    ["calls itself another", (_request, response) => response.end('{"issuer":"x"}'), 'calls itself "x"'],
  ] as any) {
    it(`takes no keys from a provider that ${fault}`, async () => {
      const provider = await startProvider();
      provider.state.answer = answer;
      const { source, warning } = follow(provider, times);
      expect(await warning()).to.contain(message);
      expect(source.keys).to.equal(undefined);
    });
  }

  it("uses the usable keys of a set, and fetches no URL in a token", async () => {
    const [provider, other] = [await startProvider(), await startProvider()];
    const encrypting = provider.addKey("enc", { use: "enc" });
    provider.state.keys.unshift({ kty: "future" }, null);
    const proxy = await front({ p: { issuer: provider.url } });
    expect([await ask(proxy, provider.sign()), await ask(proxy, encrypting())]).to.deep.equal([
      "200",
      "401 token_invalid",
    ]);
    const pointing = other.sign({ iss: provider.url }, { jku: `${other.url}/jwks`, x5u: other.url });
    expect([await ask(proxy, pointing), await ask(proxy, other.sign())]).to.deep.equal([
      "401 token_invalid",
      "401 token_invalid",
    ]);
    expect(other.requests.items).to.have.length(0);
  });

  it("fetches with its own CA and bearer token", async () => {
    const { port } = await serve(
      createServer(SERVER, ({ headers }, response) =>
        response.end(headers.authorization === "Bearer t0ken" ? JSON.stringify({ keys: [ISSUER.jwk] }) : ""),
      ),
    );
    const issuer = { issuer: "k8s", jwks: `https://127.0.0.1:${port}/`, bearerFile: "token" };
    const proxy = await front({ a: { ...issuer, ca: "ca.crt" }, b: issuer }, each("a", "b"), {
      files: { token: "t0ken\n" },
    });
    const token = sign({ iss: "k8s" });
    expect([await ask(proxy, token, "/a"), await ask(proxy, token, "/b")]).to.deep.equal([
      "200",
      "503 keys_unavailable",
    ]);
  });

  it("judges a token cached for one issuer afresh for another", async () => {
    const SECRET = "s".repeat(32);
    const issuers = {
      a: { key: "issuer.pem" },
      b: { jwks: "b.json" },
      c: { secret: "${SECRET}" },
      d: { key: "issuer.pem", issuer: "d" },
    };
    const proxy = await front(issuers, each("a", "b", "c", "d"), {
      files: { "b.json": { keys: [STRANGER.jwk] } },
      env: { SECRET },
    });
    const hmac = { alg: "HS256", privateKey: createSecretKey(Buffer.from(SECRET)) };
    for (const [key, own] of [
      [ISSUER, "a"],
      [STRANGER, "b"],
      [hmac, "c"],
    ] as any) {
      const token = await sign({}, key);
      for (const name of [own, "a", "b", "c", "d"]) {
        expect(await ask(proxy, token, `/${name}`)).to.equal(name === own ? "200" : "401 token_invalid");
      }
    }
    expect(await ask(proxy, sign({}, { ...hmac, alg: "HS512" }), "/c")).to.equal("401 token_invalid");
    expect((await front({ c: { secret: "hunter2" } }).catch((error) => error)).message)
      .to.contain("7 bytes")
      .and.not.contain("hunter2");
  });

  it("takes any listed audience, from the claim that the issuer names, unless the host has its own", async () => {
    const issuers = {
      a: { key: "issuer.pem", audience: ["a", "b"] },
      b: { key: "issuer.pem", audience: "app", audienceClaim: "client_id" },
    };
    const proxy = await front(issuers, each("a", "b"));
    const claims = [{ aud: "a" }, { aud: ["x", "b"] }, { service: "api.test" }, { aud: undefined, client_id: "app" }];
    const statuses = (on, path) => Promise.all(claims.map(async (held) => parseInt(await ask(on, sign(held), path))));
    expect(await statuses(proxy, "/a")).to.deep.equal([200, 200, 401, 401]);
    expect(await statuses(proxy, "/b")).to.deep.equal([401, 401, 401, 200]);
    expect(await statuses(await front(issuers, each("a"), {}, { audience: "x" }), "/a")).to.deep.equal([
      401, 200, 401, 401,
    ]);
  });

  it("fills in the tenant, and holds a key to its own issuer", async () => {
    const bound = keyPair();
    const keys = [
      { ...ISSUER.jwk, issuer: "https://l.test/{tenantid}" },
      { ...bound.jwk, issuer: "https://l.test/one" },
    ];
    const proxy = await front(
      { e: { issuer: "https://l.test/{tenantid}", jwks: "k.json", anyTenant: true } },
      PRIVATE,
      { files: { "k.json": { keys } } },
    );
    const tenant = async (tid, named, key) =>
      parseInt(await ask(proxy, sign({ tid, iss: `https://l.test/${named}` }, key)));
    const cases = [
      ["two", "two", ISSUER],
      ["two", "one", ISSUER],
      ["one", "one", bound],
      ["two", "two", bound],
      [undefined, "{tenantid}", ISSUER],
    ];
    expect(await Promise.all(cases.map(([tid, named, key]) => tenant(tid, named, key)))).to.deep.equal([
      200, 401, 200, 401, 401,
    ]);
  });

  for (const [issuers, more, message] of [
    ["{a: {key: a}, b: {key: b}}", "", "must say whose tokens count"],
    ["{corp: {key: a}}", "issuers: crop", 'did you mean "corp"'],
    ["{a: {jwks: 'https://a.test/k'}}", "", 'add "issuer"'],
    ["{a: {issuer: 'http://a.test'}}", "", "allowHttp"],
    ["{a: {key: a, revocations: 'http://a.test/r'}}", "", "allowHttp"],
    ["{a: {issuer: jwtd}}", "", "has no keys"],
    ["{a: {key: a, secret: b}}", "", "one source of keys"],
    ["{a: {issuer: 'https://token.actions.githubusercontent.com'}}", "", "strangers can get tokens"],
    ["{a: {issuer: 'https://l.test/{tenantid}', jwks: k}}", "", "strangers can get tokens"],
    ["{a: {issuer: 'https://l.test/{tenantid}', anyTenant: true}}", "", 'add "jwks"'],
    ["{a: {key: a}}", "claims: {}", "is empty"],
    ["{a: {key: a}}", "anyOf: []", "is empty"],
    ["{a: {key: a}}", "anyOf: [{}]", "would let everyone in"],
    ["{a: {key: a}}", "anyOf: [{require: {}}]", "would let everyone in"],
    ["{a: {key: a}}", "setHeaders: {Host: $v}", "fixed host name"],
    ["{a: {key: a}}", "setHeaders: {Content-Length: 0}", "belongs to the connection"],
    ["{a: {key: a}}", 'setHeaders: {X-A: "a\\nb"}', "printable ASCII"],
  ]) {
    it(`refuses ${issuers} ${more}`, () => {
      const text = `issuers: ${issuers}\nhosts: {a.test: {backend: "http://localhost", routes: {path: /<v>, authenticated: true, ${more}}}}`;
      expect(problemsOf(text)).to.have.length(1);
      expect(problemsOf(text)[0]).to.contain(message);
    });
  }
});
