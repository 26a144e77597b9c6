import { once } from "node:events";
import { gzipSync } from "node:zlib";
import { expect } from "chai";
import { BodyBudget } from "../../src/proxy/request/body-budget.ts";
import { clientFor, verdict } from "../support/client.ts";
import { bearer, sign } from "../support/keys.ts";
import { startProxy, tableOf } from "../support/proxy.ts";
import { echo, startBackend } from "../support/servers.ts";

const ISS = "https://login.test";
const METADATA = "/.well-known/oauth-protected-resource";
const TOOLS = { delete_repo: { claims: { scope: "repo:admin" } }, drop_all: { deny: true } };
const MCP = { path: "/mcp", claims: { scope: "mcp" }, mcp: { tools: TOOLS } };
const TOP = { cert: undefined, issuers: { corp: { issuer: ISS, key: "issuer.pem" } }, publicPort: 443 };

const message = (name, args = {}) => ({
  jsonrpc: "2.0",
  id: 7,
  method: "tools/call",
  params: { name, arguments: args },
});
const call = (name, args?) => JSON.stringify(message(name, args));
const tokenFor = (claims = {}) => sign({ iss: ISS, aud: "https://api.test/mcp", scope: "mcp", ...claims });

async function start({
  routes = [MCP, { path: "/", require: {} }] as any,
  host = {},
  top = {},
  limits = {},
  handler = echo as any,
} = {}) {
  const backend = await startBackend(handler);
  const proxy = await startProxy(tableOf(backend, routes, host, { ...TOP, ...top }), { limits });
  const headersFor = async (claims = {}) => ({
    ...(claims && bearer(await tokenFor(claims))),
    "content-type": "application/json",
  });
  const post = async (body, { path = "/mcp", claims = {}, headers = {}, by = proxy.request, ...options }: any = {}) =>
    by(path, { method: "POST", body, headers: { ...(await headersFor(claims)), ...headers }, ...options });
  const ask = async (body, options?) => verdict(await post(body, options));
  return { ...proxy, backend, headersFor, post, ask };
}

describe("an MCP route", () => {
  it("serves its metadata to any site without a token, beside a web application", async () => {
    const { request, backend } = await start({
      routes: [MCP, { path: "/", authenticated: true }],
      host: { cors: { origins: ["https://a.test"] } },
    });
    const { json, headers } = await request(`${METADATA}/mcp`, { headers: { origin: "https://b.test" } });
    expect(json).to.deep.equal({
      resource: "https://api.test/mcp",
      authorization_servers: [ISS],
      bearer_methods_supported: ["header"],
      scopes_supported: ["mcp"],
    });
    expect(headers["access-control-allow-origin"]).to.equal("*");
    const asks = {
      origin: "https://b.test",
      "access-control-request-method": "GET",
      "access-control-request-headers": "mcp-protocol-version",
    };
    expect((await request(`${METADATA}/mcp`, { method: "OPTIONS", headers: asks })).headers).to.include({
      "access-control-allow-origin": "*",
      "access-control-allow-headers": "mcp-protocol-version",
    });
    expect(verdict(await request(`${METADATA}/mcp`, { method: "POST" }))).to.equal("405 method_not_allowed");
    expect(verdict(await request(`${METADATA}/other`))).to.equal("401 token_missing");
    expect(backend.requests.items).to.have.length(0);
  });

  it("names the route's scope in a 401, and the tool's too in a 403, even where Basic is taken", async () => {
    const { post, ask } = await start({ host: { token: ["header:Authorization", "basic"] } });
    const opening = `Bearer resource_metadata="https://api.test${METADATA}/mcp"`;
    const challenge = async (claims) => (await post(call("delete_repo"), { claims })).headers["www-authenticate"];
    expect(await challenge(null)).to.equal(`${opening}, scope="mcp", realm="jwtd"`);
    expect(await challenge({ exp: 1 })).to.include(`${opening}, scope="mcp", realm="jwtd", error="invalid_token"`);
    expect(await challenge({})).to.equal(
      `${opening}, scope="mcp repo:admin", realm="jwtd", error="insufficient_scope"`,
    );
    expect(await ask(call("delete_repo"), { claims: { scope: "mcp repo:admin" } })).to.equal("200");
    expect(await ask(call("delete_repo"), { claims: { scope: "repo:admin" } })).to.equal("403 insufficient_scope");
  });

  it("asks for the scopes of the choice that suits the token", async () => {
    const anyOf = [{ claims: { groups: "ops", scope: "x" } }, { claims: { scope: { all: ["y", "z"] } } }];
    const { post } = await start({
      routes: [{ ...MCP, claims: { scope: ["a", "b"] }, mcp: { tools: { t: { anyOf } } } }],
    });
    const asked = async (claims) =>
      /scope="(.*?)"/.exec((await post(call("t"), { claims })).headers["www-authenticate"])[1];
    expect([await asked({ scope: "b" }), await asked({ scope: "a", groups: "ops" })]).to.deep.equal(["b y z", "a x"]);
  });

  it("takes tokens for its own URL alone, however that is spelt", async () => {
    const routes = [MCP, { ...MCP, path: "/own", audience: "tools" }, { ...MCP, path: "/" }];
    const { post, ask } = await start({ routes, host: { audience: "web" } });
    for (const [path, aud, status] of [
      ["/mcp", "HTTPS://API.test:443/mcp/", 200],
      ["/mcp/below", ["other", "https://api.test/mcp"], 200],
      ["/mcp", "https://api.test:8443/mcp", 401],
      ["/mcp", "https://api.test/MCP", 401],
      ["/mcp", "https://api.test", 401],
      ["/mcp", "api.test", 401],
      ["/mcp", "web", 401],
      ["/own", "tools", 200],
      ["/own", "https://api.test/own", 401],
      ["/", "https://api.test/", 200],
      ["/", "api.test", 200],
    ]) {
      expect((await post(call("a"), { path, claims: { aud } })).status, JSON.stringify([path, aud])).to.equal(status);
    }
    expect((await post(call("a"), { path: "/" })).json.message).to.match(
      /name https:\/\/api.test or .*"https:\/\/api.test\/mcp"/,
    );
    expect(await ask(call("a"), { claims: { aud: undefined, service: "api.test" } })).to.equal("401 wrong_audience");
  });

  it("has a URL for each name of a wildcard host and each value of a variable, on the port that it listens on", async () => {
    const routes = [
      { path: "/t/<team>/mcp", authenticated: true, mcp: { tools: { a: { claims: { scope: "$team" } } } } },
    ];
    const hosts = { "*.api.test": tableOf(await startBackend(), routes).hosts["api.test"] };
    const { request, ask, port } = await start({ top: { hosts, publicPort: undefined } });
    const [host, path] = ["eu.api.test", "/t/caf%C3%A9/mcp"];
    const aud = (await request(METADATA + path, { host })).json.resource;
    expect(aud).to.equal(`https://eu.api.test:${port}${path}`);
    const claims = { aud, scope: "café" };
    expect(await ask(call("a"), { host, path, claims })).to.equal("200");
    expect(await ask(call("a"), { host, path, claims: { aud } })).to.equal("403 insufficient_scope");
    expect(await ask(call("b"), { host: "us.api.test", path, claims })).to.equal("401 wrong_audience");
    expect(await ask(call("b"), { host, path: "/t/other/mcp", claims })).to.equal("401 wrong_audience");
  });

  it("forwards the bytes that it judged and no token, and logs the tool without its arguments", async () => {
    const { post, logOf, logs, request2 } = await start({ host: { forwardToken: true } });
    const body = ` ${call("search", { q: "hunter2 é".repeat(50_000) })}\n`;
    for (const options of [{}, {}, { by: request2 }, { headers: { "transfer-encoding": "chunked" } }]) {
      const answer = await post(body, options);
      expect(answer.json.body === body).to.equal(true);
      expect(answer.json.headers).not.to.have.property("authorization");
      expect(await logOf(answer)).to.include({ tool: "search", status: 200 });
    }
    const refused = await logOf(await post(call("drop_all", { q: "hunter2" })));
    expect(refused).to.include({ tool: "drop_all", error: "denied" }).and.not.have.property("guard");
    await logOf(await post('{"params":{"arguments":{"hunter2":1,"hunter2":hunter2}}}'));
    expect(JSON.stringify(logs.items)).not.to.include("hunter2");
  });

  it("sends the token if the route itself says so", async () => {
    const { post } = await start({ routes: [{ ...MCP, forwardToken: true }] });
    expect((await post(call("a"))).json.headers).to.have.property("authorization");
  });

  it("judges every call of a batch, by any method, and refuses what could be read in two ways", async () => {
    const { ask, backend, request2, webSocket, headersFor } = await start();
    const [good, bad] = [call("search"), call("drop_all")];
    const length = { "content-length": bad.length };
    expect(await ask(`[${good},${bad}]`)).to.equal("403 denied");
    expect(await ask(`[${good},${call("delete_repo")}]`)).to.equal("403 insufficient_scope");
    expect(await ask(bad, { by: request2 })).to.equal("403 denied");
    for (const method of ["GET", "PUT", "DELETE", "OPTIONS"]) {
      expect(await ask(bad, { method, headers: length })).to.equal("403 denied");
    }
    for (const name of ["Drop_All", "drop_all ", "ｄrop_all", "drop\u200b_all", "DELETE_REPO"]) {
      expect(await ask(call(name)), name).to.equal("400 bad_request");
    }
    for (const headers of [
      { "content-type": "application/json; charset=utf-7" },
      { "content-type": "application/x-www-form-urlencoded" },
      { "content-type": ["application/json", "text/plain"] },
      { content_type: "text/plain" },
      { connection: "content-type" },
      { "content-encoding": "br" },
    ]) {
      expect(await ask(good, { headers }), JSON.stringify(headers)).to.equal("400 bad_request");
    }
    expect(await ask(gzipSync(bad), { headers: { "content-encoding": "gzip" } })).to.equal("400 bad_request");
    expect((await once(webSocket("/mcp", await headersFor()), "error"))[0].message).to.include("400");
    expect(backend.requests.items).to.have.length(0);
    expect(
      await ask(`[${good},${call("constructor")}]`, { headers: { "content-type": "application/json;charset=UTF-8" } }),
    ).to.equal("200");
    for (const method of ["GET", "DELETE"]) expect(await ask(undefined, { method })).to.equal("200");
  });

  it('gives unlisted tools the rule of "*", which other methods do not need', async () => {
    const { ask } = await start({
      routes: [{ ...MCP, mcp: { tools: { search: { require: {} }, "*": { deny: true } } } }],
    });
    expect([await ask(call("search")), await ask(call("other")), await ask('{"method":"tools/list"}')]).to.deep.equal([
      "200",
      "403 denied",
      "200",
    ]);
  });

  it("answers a header that disagrees with the body as MCP says", async () => {
    const { post, logOf } = await start();
    for (const headers of [
      { "mcp-name": "drop_all" },
      { "mcp-name": ["é", "drop_all"] },
      { mcp_name: "drop_all" },
      { "mcp-name": "=?base64?w6k?=" },
      { "mcp-method": "tools/list" },
    ]) {
      const answer = await post(call("é"), { headers });
      expect([answer.status, answer.json.id, answer.json.error.code]).to.deep.equal([400, 7, -32020]);
      expect(await logOf(answer)).to.include({ error: "header_mismatch" });
    }
    expect((await post(undefined, { method: "GET", headers: { "mcp-name": "drop_all" } })).status).to.equal(400);
    expect(
      (await post(call("é"), { headers: { "mcp-method": "tools/call", "mcp-name": "=?base64?w6k=?=" } })).status,
    ).to.equal(200);
    expect(
      (await post('{"method":"resources/read","params":{"uri":"a:b"}}', { headers: { "mcp-name": "a:b" } })).status,
    ).to.equal(200);
  });

  it("refuses a query that a server could merge into the call", async () => {
    const { ask } = await start();
    const queries = [
      "method=tools/call",
      "params[name]=drop_all",
      "a=1;params%5Bname%5D=x",
      "Params.name=x",
      "_json[]=x",
    ];
    for (const query of queries) {
      expect(await ask(call("a"), { path: `/mcp?${query}` }), query).to.equal("400 bad_request");
    }
    expect(await ask(undefined, { method: "GET", path: "/mcp?method=tools/call" })).to.equal("400 bad_request");
    expect(await ask(call("a"), { path: "/mcp?sessionId=method&methods=1" })).to.equal("200");
  });

  it("refuses a token in the query, and a foreign origin", async () => {
    const { ask } = await start({ host: { token: ["header:Authorization", "query:jwt"] } });
    for (const name of ["jwt", "access_token"]) {
      expect(await ask(call("a"), { claims: null, path: `/mcp?${name}=${await tokenFor()}` })).to.equal(
        "401 token_invalid",
      );
    }
    for (const origin of ["https://evil.test", "null"]) {
      expect(await ask(call("a"), { headers: { origin } })).to.equal("403 origin_refused");
    }
    expect(await ask(call("a"), { path: "/mcp?sessionId=1", headers: { origin: "https://api.test" } })).to.equal("200");
  });

  it("lets a listed site send MCP's headers and read the challenge", async () => {
    const origin = "https://app.test";
    const { request, post } = await start({
      routes: [{ ...MCP, methods: "POST" }],
      host: { cors: { origins: [origin] } },
    });
    const asks = {
      origin,
      "access-control-request-method": "POST",
      "access-control-request-headers": "mcp-param-region,x-other",
    };
    const allowed = (await request("/mcp", { method: "OPTIONS", headers: asks })).headers[
      "access-control-allow-headers"
    ].split(", ");
    expect(allowed)
      .to.include.members(["Authorization", "Mcp-Name", "Mcp-Protocol-Version", "mcp-param-region"])
      .and.not.include("x-other");
    const { status, headers } = await post(call("a"), { claims: null, headers: { origin } });
    expect([status, headers["access-control-allow-origin"]]).to.deep.equal([401, origin]);
    expect(headers["access-control-expose-headers"]).to.include("WWW-Authenticate").and.include("Mcp-Session-Id");
  });

  it("imposes all of it on a path that looks like its own", async () => {
    const { ask, post } = await start();
    for (const path of ["/MCP", "/mcp;x", "/mcp.json"]) {
      expect(await ask(call("drop_all"), { path })).to.equal("403 denied");
      expect(await ask(call("a"), { path, claims: { aud: "api.test" } })).to.equal("401 wrong_audience");
      expect(await ask(call("a"), { path, headers: { origin: "https://evil.test" } })).to.equal("403 origin_refused");
      expect((await post(call("a"), { path })).json.headers).not.to.have.property("authorization");
    }
    expect(await ask("not JSON", { path: "/page" })).to.equal("200");
  });

  it("can be public, with tools that are not", async () => {
    const { ask, post } = await start({
      routes: [
        { path: "/mcp", require: {}, mcp: { tools: TOOLS } },
        { path: "/", require: {} },
      ],
    });
    for (const path of ["/mcp", "/MCP"]) {
      expect(await ask(call("search"), { path, claims: null })).to.equal("200");
      expect(await ask(call("drop_all"), { path, claims: null })).to.equal("403 denied");
      expect((await post(call("delete_repo"), { path, claims: null })).headers["www-authenticate"]).to.include(
        'scope="repo:admin"',
      );
      expect(await ask(call("delete_repo"), { path, claims: { scope: "repo:admin" } })).to.equal("200");
    }
  });

  it("is refused by forward-auth, which sees no body", async () => {
    const { authPort, headersFor } = await start({
      routes: [
        { ...MCP, forwardToken: true },
        { path: "/", require: {} },
      ],
      top: { forwardAuth: "127.0.0.1:0" },
    });
    for (const path of ["/mcp", "/MCP", `${METADATA}/mcp`]) {
      const headers = {
        ...(await headersFor()),
        "x-forwarded-method": "GET",
        "x-forwarded-host": "api.test",
        "x-forwarded-uri": path,
      };
      expect(verdict(await clientFor(authPort, { plain: true }).request("/", { headers }))).to.equal(
        "403 not_enforceable",
      );
    }
  });

  it("reads no body before the route's rule has passed, and none past 4 MiB", async () => {
    const { open, headersFor, ask } = await start();
    const unsent = async (claims, length) => {
      const request = open("/mcp", {
        method: "POST",
        headers: { ...(await headersFor(claims)), "content-length": length },
      });
      request.flushHeaders();
      return (await once(request, "response"))[0].statusCode;
    };
    expect([
      await unsent(null, 10),
      await unsent({ scope: "no" }, 10),
      await unsent({}, 4 * 2 ** 20 + 1),
    ]).to.deep.equal([401, 403, 413]);
    const headers = { "transfer-encoding": "chunked", connection: "keep-alive" };
    expect(await ask(call("a").padEnd(4 * 2 ** 20), { headers })).to.equal("200");
    expect(await ask(call("a").padEnd(4 * 2 ** 20 + 1), { headers })).to.equal("413 body_too_large");
  });

  it("asks once for a body that waits to be asked for, and drops its trailers", async () => {
    const { open, headersFor, backend } = await start();
    const request = open("/mcp", { method: "POST", headers: { ...(await headersFor()), expect: "100-continue" } });
    let asked = 0;
    request.on("continue", () => {
      if (++asked > 1) return;
      request.write(call("search"));
      request.addTrailers({ "mcp-name": "drop_all" });
      request.end();
    });
    const [{ statusCode }] = await once(request, "response");
    expect([statusCode, asked, backend.requests.items[0].rawTrailers]).to.deep.equal([200, 1, []]);
  });

  it("keeps one caller's unfinished bodies from the others, and frees them when it leaves", async () => {
    const { open, headersFor, ask, logs } = await start({ limits: { callerBodies: 1000 } });
    const headers = { ...(await headersFor()), "content-length": 900 };
    const slow = [0, 1].map(() => open("/mcp", { method: "POST", headers }));
    for (const request of slow) request.write(" ".repeat(800));
    const [refused] = await Promise.race(slow.map((request) => once(request, "response")));
    expect(refused.statusCode).to.equal(429);
    const large = call("a").padEnd(900);
    expect([await ask(large), await ask(large, { claims: { sub: "bob" } })]).to.deep.equal(["429 rate_limited", "200"]);
    for (const request of slow) request.destroy();
    await logs.find(({ status }) => status === 499);
    expect([await ask(large), await ask(large)]).to.deep.equal(["200", "200"]);
  });

  it("keeps room for small bodies when large ones have taken their part", () => {
    const budget = new BodyBudget({ allBodies: 400, smallBody: 100 });
    const first = budget.lease("a");
    const grow = (caller, size) => budget.lease(caller).grow(size)?.error;
    expect([first.grow(300), grow("b", 101), grow("c", 100), grow("d", 1)]).to.deep.equal([
      undefined,
      "proxy_busy",
      undefined,
      "proxy_busy",
    ]);
    first.release();
    first.release();
    expect([grow("b", 201), grow("b", 200)]).to.deep.equal(["proxy_busy", undefined]);
  });

  it("hands on bodies of every size unchanged, over a connection that it reuses", async () => {
    const { post } = await start();
    for (const size of [200, 200, 16_384, 16_385, 200_000, 200]) {
      const body = call("a", { text: "é" }).padEnd(size - 1);
      expect((await post(body)).json.body, String(size)).to.equal(body);
    }
  });

  it("streams answers, and holds no body while it does", async () => {
    const handler = (request, response) =>
      request
        .resume()
        .on("end", () => response.writeHead(200, { "content-type": "text/event-stream" }).write("data: 1\n\n"));
    for (const size of [900, 90_000]) {
      const { post, stream } = await start({ handler, limits: { callerBodies: size + 100 } });
      for (let count = 0; count < 3; count++) {
        const events = await post(call("a").padEnd(size), { by: stream });
        expect(String((await once(events, "data"))[0])).to.equal("data: 1\n\n");
      }
    }
  });
});
