import { expect } from "chai";
import { verdict } from "../support/client.ts";
import { bearer, sign } from "../support/keys.ts";
import { launchProxy, PRIVATE, PUBLIC, startProxy, tableOf } from "../support/proxy.ts";
import { echo, startBackend } from "../support/servers.ts";

describe("request headers", () => {
  const forged = {
    forwarded: "for=192.0.2.1",
    "x-forwarded-for": "192.0.2.1",
    x_forwarded_for: "192.0.2.2",
    "x-forwarded-proto": "http",
    "x-forwarded-port": "1",
    "x-real-ip": "192.0.2.1",
    "x-original-url": "/admin",
    "x-rewrite-url": "/admin",
    "x-http-method-override": "DELETE",
  };

  it("drops a client's forwarding and override headers", async () => {
    const proxy = await startProxy(tableOf(await startBackend()));
    const { json, headers } = await proxy.request("/", { headers: { ...forged, "x-request-id": "mine" } });
    expect(json.headers).to.deep.equal({
      host: "api.test",
      connection: "keep-alive",
      "x-request-id": headers["x-request-id"],
      "x-forwarded-for": "127.0.0.1",
      "x-forwarded-proto": "https",
      "x-forwarded-host": "api.test",
    });
    expect(headers["x-request-id"]).to.not.equal("mine");
  });

  it("believes a trusted proxy", async () => {
    const proxy = await startProxy(tableOf(await startBackend(), PUBLIC, {}, { trustedProxies: ["127.0.0.1/32"] }));
    const answer = await proxy.request("/", { headers: forged });
    expect(answer.json.headers).to.include({ "x-forwarded-for": "192.0.2.1, 127.0.0.1", "x-forwarded-proto": "http" });
    expect(answer.json.headers).to.not.have.any.keys("x-original-url", "x_forwarded_for");
    expect(await proxy.logOf(answer)).to.include({ client: "192.0.2.1" });
  });

  it("drops hop-by-hop headers, but not what the proxy vouches for", async () => {
    const proxy = await startProxy(tableOf(await startBackend(), PRIVATE));
    const connection = "close, X-Hop, X-Forwarded-For, Authorization";
    const headers = {
      ...bearer(await sign()),
      connection,
      "x-hop": "1",
      "keep-alive": "1",
      "proxy-authorization": "x",
    };
    const seen = (await proxy.request("/", { headers })).json.headers;
    expect(seen).to.not.have.any.keys("x-hop", "keep-alive", "proxy-authorization");
    expect(seen).to.include({ authorization: headers.authorization, "x-forwarded-for": "127.0.0.1" });
  });

  for (const [name, head] of [
    ["two Host headers", "GET / HTTP/1.1\r\nHost: api.test\r\nHost: other.test"],
    ["two Authorization headers", "GET / HTTP/1.1\r\nHost: api.test\r\nAuthorization: a\r\nAuthorization: b"],
    ["no Host", "GET / HTTP/1.1"],
    ["a URL that names another host", "GET https://other.test/ HTTP/1.1\r\nHost: api.test"],
    ["both framings", "POST / HTTP/1.1\r\nHost: api.test\r\nContent-Length: 1\r\nTransfer-Encoding: chunked"],
    ["CONNECT", "CONNECT api.test:443 HTTP/1.1\r\nHost: api.test"],
  ]) {
    it(`answers 400 to ${name}`, async () => {
      const backend = await startBackend();
      const answer = await (await startProxy(tableOf(backend))).raw(`${head}\r\nConnection: close\r\n\r\n`);
      expect(answer).to.match(/^HTTP\/1.1 400 [^]*"error":"bad_request"/);
      expect(backend.sockets.items).to.have.length(0);
    });
  }
});

describe("CORS", () => {
  const origin = "https://app.test";
  const start = async () => {
    const backend = await startBackend((request, response) =>
      echo(request, response.setHeader("Access-Control-Allow-Origin", "*")),
    );
    return startProxy(tableOf(backend, PRIVATE, { cors: { origins: [origin], methods: ["GET", "POST"] } }));
  };

  it("answers a preflight itself, while a plain OPTIONS needs a token", async () => {
    const proxy = await start();
    const options = (headers) => proxy.request("/x", { method: "OPTIONS", headers });
    const preflight = await options({ origin, "access-control-request-method": "POST" });
    expect(preflight.status).to.equal(204);
    expect(preflight.headers).to.include({
      "access-control-allow-origin": origin,
      "access-control-allow-methods": "GET, POST",
    });
    expect(verdict(await options({ origin }))).to.equal("401 token_missing");
    const foreign = await options({ origin: "https://evil.test", "access-control-request-method": "POST" });
    expect(verdict(foreign)).to.equal("403 origin_refused");
  });

  it("lets an allowed origin read a refusal, and no other origin an answer", async () => {
    const proxy = await start();
    const expired = await proxy.request("/", { headers: { origin, ...bearer(await sign({ exp: 1 })) } });
    expect(verdict(expired)).to.equal("401 token_expired");
    expect(expired.headers).to.include({ "access-control-allow-origin": origin, vary: "Origin" });
    const foreign = await proxy.request("/", { headers: { origin: "https://evil.test", ...bearer(await sign()) } });
    expect(foreign.headers).to.not.have.property("access-control-allow-origin");
  });
});

describe("the access log", () => {
  it("keeps any subject on its line", async () => {
    const proxy = await launchProxy(tableOf(await startBackend(), PRIVATE));
    const sub = 'a"\\\n\u2028}\u2029';
    await proxy.request("/", { headers: bearer(await sign({ sub })) });
    expect((await proxy.logs.find(({ msg }) => msg === "request")).subject).to.equal(sub);
    expect(proxy.output.stdout).to.not.match(/[\u2028\u2029]/);
  });

  it("names the route, the subject, the cause and the guard, and never the token or the query", async () => {
    const proxy = await startProxy(
      tableOf(await startBackend(), [{ path: "/admin", require: { role: "admin" } }, ...PUBLIC]),
    );
    const token = await sign();
    const line = await proxy.logOf(await proxy.request("/ADMIN?password=hunter2", { headers: bearer(token) }));
    expect(line).to.include({ host: "api.test", route: "/", guard: "/admin", subject: "alice", status: 403 });
    expect(line.cause).to.equal('the token lacks label role = "admin"');
    expect(line.ms).to.be.a("number");
    expect(JSON.stringify(proxy.logs.items)).to.not.contain(token.split(".")[2]).and.not.contain("hunter2");
  });
});
