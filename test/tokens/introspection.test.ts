import { once } from "node:events";
import { text } from "node:stream/consumers";
import { expect } from "chai";
import { INTROSPECTION_LIMITS, Introspector } from "../../src/auth/introspection/introspector.ts";
import { TokenCache } from "../../src/auth/jwt/cache.ts";
import { Remotes } from "../../src/auth/tokens/remotes.ts";
import { Tokens } from "../../src/auth/tokens/tokens.ts";
import { addKey, deleteKey } from "../../src/issuer/tokens/api-keys.ts";
import { matchRequest } from "../../src/policy/match.ts";
import { cleanUp, clock, skipTime, stopTimeAt } from "../support/cleanup.ts";
import { bearer, ISSUER, seconds, sign, STRANGER } from "../support/keys.ts";
import { CLIENT, startLoginProvider } from "../support/login.ts";
import { SECRET, startProvider } from "../support/oauth.ts";
import { run } from "../support/programs.ts";
import { ask, PRIVATE, startProxy, tableOf } from "../support/proxy.ts";
import { startBackend, startWebSocketEcho } from "../support/servers.ts";
import { change } from "../support/store.ts";
import { problemsOf } from "../support/table.ts";
import { until } from "../support/wait.ts";

const GOOD = { active: true, sub: "ann", aud: "api.test", token_type: "Bearer" };

/** A provider that answers as `answers` says, and notes which tokens it was shown. */
async function startAnswering(answers: any = { good: GOOD }) {
  const state = { down: false, revoked: [] };
  const asked = [];
  const server = await startBackend(async (request, response) => {
    const json = (value) =>
      response
        .setHeader("Content-Type", "application/json")
        .end(typeof value === "string" ? value : JSON.stringify(value));
    if (request.url.startsWith("/feed")) return json({ cursor: state.revoked.length, revoked: state.revoked });
    if (request.method === "GET") return json({ issuer: server.url, introspection_endpoint: `${server.url}/ask` });
    const token = new URLSearchParams(await text(request)).get("token");
    asked.push(token);
    if (!state.down) return json(answers[token] ?? { active: false });
    response.statusCode = 400;
    json({ error: "server_error", error_description: `cannot read ${token}` });
  });
  const entry = { issuer: server.url, key: "issuer.pem", client: { id: "api", secret: "hunter2" }, introspect: true };
  return { ...server, answers, asked, state, entry };
}

async function proxyFor(issuers, routes: any = PRIVATE, host = {}) {
  const table = tableOf(await startWebSocketEcho(), routes, host, { cert: undefined, issuers });
  return startProxy(table, { files: { "other.pem": STRANGER.pem } });
}

describe("introspection", () => {
  afterEach(cleanUp);

  it("passes an opaque token from oidc-provider until it is revoked, in explain too", async () => {
    const clients = [
      { client_id: CLIENT.id, client_secret: CLIENT.secret, grant_types: ["client_credentials"], response_types: [] },
    ];
    const allowed = { enabled: true, allowedPolicy: () => true };
    const features = {
      devInteractions: { enabled: false },
      clientCredentials: { enabled: true },
      introspection: allowed,
      revocation: allowed,
      resourceIndicators: {
        getResourceServerInfo: () => ({ audience: "api.test", scope: "read", accessTokenFormat: "opaque" }),
      },
    };
    const { issuer } = await startLoginProvider([], {
      configuration: { clients, features, ttl: { ClientCredentials: 600 } },
    });
    const post = (path, form) =>
      fetch(issuer + path, {
        method: "POST",
        headers: { authorization: `Basic ${btoa(`${CLIENT.id}:${encodeURIComponent(CLIENT.secret)}`)}` },
        body: new URLSearchParams(form),
      });
    const form = { grant_type: "client_credentials", scope: "read", resource: "https://api.test" };
    const { access_token: token }: any = await (await post("/token", form)).json();
    const routes = [
      { path: "/write", claims: { scope: "write" } },
      { path: "/", claims: { scope: "read" } },
    ];
    const proxy = await proxyFor({ corp: { issuer, client: CLIENT, introspect: true } }, routes);
    expect(token).to.not.contain(".");
    expect([await ask(proxy, token), await ask(proxy, token, "/write")]).to.deep.equal([
      "200",
      "403 insufficient_scope",
    ]);
    const explained = await run("jwtd-proxy", [
      "explain",
      "--config",
      proxy.file,
      "--json",
      `--token=${token}`,
      "GET",
      "https://api.test/",
    ]);
    expect(JSON.parse(explained.stdout).decision).to.equal("allow");
    await post("/token/revocation", { token });
    expect(await ask(proxy, token)).to.equal("200");
    skipTime(30_000);
    expect(await ask(proxy, token)).to.equal("401 token_invalid");
    expect(JSON.stringify(proxy.logs.items)).to.not.contain(token);
  });

  it("takes an API key of this package's issuer beside a login, until the feed names it", async () => {
    const { url, opened } = await startProvider();
    const { key } = await change(opened, (tx) => addKey(tx, { user: "ann", service: "api.test" }));
    const own = {
      issuer: url,
      client: { id: "wiki", secret: SECRET },
      introspect: true,
      revocations: `${url}/revocations`,
    };
    const host = { login: "own", token: ["header:Authorization", "basic", "session"], identity: { "X-User": "sub" } };
    const proxy = await proxyFor({ own }, [{ path: "/", require: { role: "editor" } }], host);
    const { json } = await proxy.request("/", { auth: `git:${key}` });
    expect([json.headers["x-user"], await ask(proxy, key), await ask(proxy, `${key}0`)]).to.deep.equal([
      "ann",
      "200",
      "401 token_invalid",
    ]);
    await change(opened, (tx) => deleteKey(tx, key));
    await until(async () => (await ask(proxy, key)) === "401 token_revoked");
  });

  it("judges what the answer says", async () => {
    const cases: [object, string][] = [
      [{}, "200"],
      [{ exp: null, iss: null }, "200"],
      [{ exp: seconds(-60) }, "401 token_expired"],
      [{ exp: "soon" }, "401 token_invalid"],
      [{ nbf: seconds(60) }, "401 token_not_yet_valid"],
      [{ active: false }, "401 token_invalid"],
      [{ active: "true" }, "503 introspection_unavailable"],
      [{ iss: "https://other.test" }, "401 token_invalid"],
      [{ aud: "other.test" }, "401 wrong_audience"],
      [{ aud: undefined, service: "api.test" }, "401 wrong_audience"],
      [{ cnf: { jkt: "x" } }, "401 token_invalid"],
      [{ token_type: "refresh_token" }, "401 token_invalid"],
      [{ token_use: "refresh_token" }, "401 token_invalid"],
      [{ token_use: "jwtd_id" }, "401 token_invalid"],
      [{ typ: "Offline" }, "401 token_invalid"],
      [{ typ: "ID" }, "401 token_invalid"],
    ];
    const provider = await startAnswering(
      Object.fromEntries(cases.map(([change], at) => [`t${at}`, { ...GOOD, ...change }])),
    );
    const proxy = await proxyFor({ corp: { ...provider.entry, typ: "at+jwt" } });
    for (const [at, [change, verdict]] of cases.entries()) {
      expect(await ask(proxy, `t${at}`), JSON.stringify(change)).to.equal(verdict);
    }
  });

  it("with the client as the audience, refuses an answer that could be about a refresh token", async () => {
    const bare = { active: true, client_id: "app" };
    const provider = await startAnswering({ bare, access: { ...bare, token_type: "Bearer" } });
    const proxy = await proxyFor({ corp: { ...provider.entry, audienceClaim: "client_id", audience: "app" } });
    expect([await ask(proxy, "access"), await ask(proxy, "bare")]).to.deep.equal(["200", "401 wrong_audience"]);
  });

  it("keeps a long id exact, and counts only a verified address, beside a login", async () => {
    const good = '{"active":true,"aud":"api.test","id":9007199254740993,"email":"a@b.test"}';
    const provider = await startAnswering({ good, verified: { ...GOOD, email: "a@B.test", email_verified: true } });
    const host = { login: "corp", identity: { "X-Id": "id", "X-Domain": "email_domain" } };
    const proxy = await proxyFor({ corp: provider.entry }, PRIVATE, host);
    const seen = async (token) => (await proxy.request("/", { headers: bearer(token) })).json.headers;
    expect(await seen("good"))
      .to.include({ "x-id": "9007199254740993" })
      .and.not.have.property("x-domain");
    expect(await seen("verified")).to.include({ "x-domain": "b.test" });
  });

  it("shares look-ups, and remembers answers and refusals through a reload, with no promise for a known token", async () => {
    const provider = await startAnswering();
    const proxy = await proxyFor({ corp: provider.entry });
    const round = () => Promise.all(["good", "junk", "good", "junk"].map((token) => ask(proxy, token)));
    expect(await round()).to.deep.equal(["200", "401 token_invalid", "200", "401 token_invalid"]);
    await proxy.reload();
    await round();
    expect(provider.asked).to.have.members(["good", "junk"]);

    const { config, issuers } = await proxy.load();
    const tokens = new Tokens(new Remotes(() => {}).use(issuers), new TokenCache());
    const { obligations }: any = matchRequest(config.table, "GET", "api.test", "/");
    await tokens.authenticate("good", obligations);
    expect(tokens.authenticate("good", obligations)).to.have.nested.property("claims.sub", "ann");
  });

  it("gives 503 in an outage once the answer is old, and logs no token", async () => {
    const provider = await startAnswering({ "s3cret-token": GOOD });
    const proxy = await proxyFor({ corp: provider.entry });
    await ask(proxy, "s3cret-token");
    provider.state.down = true;
    expect(await ask(proxy, "s3cret-token")).to.equal("200");
    skipTime(30_000);
    const answer = await proxy.request("/", { headers: bearer("s3cret-token") });
    expect([answer.status, answer.json.error]).to.deep.equal([503, "introspection_unavailable"]);
    expect((await proxy.logOf(answer)).cause).to.match(/server_error/);
    expect(JSON.stringify(proxy.logs.items)).to.not.contain("s3cret-token");
    provider.state.down = false;
    expect(await ask(proxy, "s3cret-token")).to.equal("200");
  });

  it("bounds look-ups of junk, which neither pushes out a known token nor stops its renewal", async () => {
    stopTimeAt(Date.now());
    const provider = await startAnswering();
    const limits = {
      ...INTROSPECTION_LIMITS,
      activeTokens: 1,
      refusedTokens: 2,
      firstLookUps: { perSecond: 1, burst: 5 },
    };
    const settings: any = { url: provider.url, id: "api", secret: "hunter2", leeway: 0 };
    const introspector = new Introspector(settings, () => {}, clock, limits);
    const about = async (token) =>
      ((await introspector.ask({ token, jwt: undefined }, 30_000)) as any).error ?? "active";
    const flood = (name) => Promise.all(Array.from({ length: 50 }, (_, n) => about(name + n)));
    await about("good");
    skipTime(30_000);
    const verdicts = flood("junk");
    expect(await about("good")).to.equal("active");
    expect((await verdicts).filter((each) => each === "introspection_unavailable")).to.have.length(45);
    expect([await about("good"), provider.asked.length]).to.deep.equal(["active", 7]);
    skipTime(2000);
    await flood("more");
    expect(provider.asked).to.have.length(9);
  });

  it("lets a new token in from one address while another has used up its look-ups", async () => {
    stopTimeAt(Date.now());
    const provider = await startAnswering();
    const top = { cert: undefined, issuers: { corp: provider.entry }, trustedProxies: ["127.0.0.1/32"] };
    const proxy = await startProxy(tableOf(await startBackend(), PRIVATE, {}, top));
    const on = proxy.session();
    const from = async (address, token) =>
      (await proxy.request2("/", { on, headers: { ...bearer(token), "x-forwarded-for": address } })).status;
    const statuses = [];
    for (let n = 0; n < 205; n++) statuses.push(await from("192.0.2.1", `junk${n}`));
    expect([statuses.indexOf(503), provider.asked.length]).to.deep.equal([200, 200]);
    expect([await from("192.0.2.1", "good"), await from("192.0.2.2", "good")]).to.deep.equal([503, 200]);
  });

  it("shows no provider another's tokens", async () => {
    const [one, two] = [await startAnswering(), await startAnswering()];
    const issuers = {
      one: { ...one.entry, introspect: { always: true } },
      two: two.entry,
      file: { key: "other.pem" },
    };
    const proxy = await proxyFor(issuers, [
      { path: "/admin", issuers: ["two"], authenticated: true },
      { path: "/", issuers: ["one", "file"], authenticated: true },
    ]);
    const foreign = await sign({ iss: "elsewhere" }, STRANGER);
    const verdicts = [
      await ask(proxy, foreign),
      await ask(proxy, foreign.replace(/\.[^.]*$/, "")),
      await ask(proxy, "good", "/ADMIN"),
    ];
    expect(verdicts).to.deep.equal(["200", "401 token_invalid", "401 token_invalid"]);
    expect([one.asked, two.asked]).to.deep.equal([[], []]);
    expect(await ask(proxy, "good", "/admin")).to.equal("200");
    expect([one.asked, two.asked]).to.deep.equal([[], ["good"]]);

    const both = tableOf("http://127.0.0.1:1", PRIVATE, { issuers: ["one", "two"] }, { issuers });
    expect(problemsOf(JSON.stringify(both)).join()).to.contain("one would see the other's tokens");
    const alone = tableOf(
      "http://127.0.0.1:1",
      PRIVATE,
      {},
      { cert: undefined, issuers: { a: { issuer: one.url, introspect: true } } },
    );
    expect(problemsOf(JSON.stringify(alone)).join()).to.contain('"introspect" needs "client"');
  });

  it("shows no provider the tokens for a public MCP route's tools, on a path that looks like that route's", async () => {
    const [web, tools] = [await startAnswering(), await startAnswering({ mine: { ...GOOD, aud: "tools" } })];
    const mcp = { tools: { a: { authenticated: true } } };
    const { request } = await proxyFor({ web: web.entry, tools: tools.entry }, [
      { path: "/mcp", require: {}, issuers: ["tools"], audience: "tools", mcp },
      { path: "/", authenticated: true, issuers: ["web"] },
    ]);
    const headers = { ...bearer("mine"), "content-type": "application/json" };
    const call = { method: "POST", headers, body: '{"method":"tools/call","params":{"name":"a"}}' };
    expect((await request("/MCP", call)).status).to.equal(401);
    expect([web.asked, tools.asked]).to.deep.equal([[], []]);
    expect((await request("/mcp", call)).status).to.equal(200);
    expect([web.asked, tools.asked]).to.deep.equal([[], ["mine"]]);
  });

  it("with always, asks about a JWT even if another route has verified it", async () => {
    const provider = await startAnswering();
    const [live, dead] = await Promise.all(["a", "b"].map((sub) => sign({ iss: provider.url, sub }, ISSUER)));
    provider.answers[live] = GOOD;
    const proxy = await proxyFor(
      { strict: { ...provider.entry, introspect: { always: true } }, lax: { key: "issuer.pem" } },
      [
        { path: "/pay", issuers: ["strict"], authenticated: true },
        { path: "/", issuers: ["lax"], authenticated: true },
      ],
    );
    expect([
      await ask(proxy, dead),
      await ask(proxy, dead, "/pay"),
      await ask(proxy, dead, "/PAY"),
      await ask(proxy, live, "/pay"),
    ]).to.deep.equal(["200", "401 token_invalid", "401 token_invalid", "200"]);
  });

  it("follows the revocation feed by the answer's jti", async () => {
    const provider = await startAnswering({ good: { ...GOOD, jti: "one" } });
    const proxy = await proxyFor({ corp: { ...provider.entry, revocations: `${provider.url}/feed` } });
    expect(await ask(proxy, "good")).to.equal("200");
    provider.state.revoked.push({ id: "one", exp: seconds(3600) });
    await until(async () => (await ask(proxy, "good")) === "401 token_revoked");
    expect(provider.asked).to.have.length(1);
  });

  for (const [what, change, reason] of [
    ["is inactive", { active: false }, "token_invalid"],
    ["has lost its right", { scope: "other" }, "insufficient_scope"],
  ] as const) {
    it(`keeps a WebSocket through a reload and a renewal, and ends it when its token ${what}`, async () => {
      const provider = await startAnswering({ good: { ...GOOD, scope: "read" } });
      const proxy = await proxyFor({ corp: provider.entry }, [{ path: "/", claims: { scope: "read" } }]);
      const socket = proxy.webSocket("/", bearer("good"));
      await once(socket, "open");
      await proxy.reload();
      skipTime(30_000);
      await until(() => provider.asked.length === 2);
      await ask(proxy, "good");
      socket.send("still here");
      await once(socket, "message");
      Object.assign(provider.answers.good, change);
      skipTime(30_000);
      expect((await once(socket, "close")).map(String)).to.deep.equal(["1008", reason]);
    });
  }
});
