import { once } from "node:events";
import { createServer as createH2cServer } from "node:http2";
import { createServer } from "node:https";
import { createServer as createTcpServer } from "node:net";
import { text } from "node:stream/consumers";
import { expect } from "chai";
import { skipTime } from "../support/cleanup.ts";
import { verdict } from "../support/client.ts";
import { SERVER, sign } from "../support/keys.ts";
import { ask, PUBLIC, startProxy, tableOf } from "../support/proxy.ts";
import { echo, freePort, serve, startBackend, startRawBackend } from "../support/servers.ts";
import { Arrivals, until } from "../support/wait.ts";

const front = (backends, host = {}, routes = PUBLIC) =>
  startProxy(
    tableOf(
      backends.map(({ url }) => url),
      routes,
      host,
    ),
  );
const counts = (...backends) =>
  backends.map(({ requests }) => requests.items.filter(({ url }) => url !== "/health").length);
async function repeat(times, work) {
  const results = [];
  for (let n = 0; n < times; n++) results.push(await work());
  return results;
}

describe("pools", () => {
  it("takes turns among equals, and spares a busy backend", async () => {
    const hold = (request, response) => (request.url === "/hold" ? response.write("…") : response.end());
    const backends = [await startBackend(hold), await startBackend(hold)];
    const proxy = await front(backends);
    await repeat(4, () => proxy.request("/"));
    expect(counts(...backends)).to.deep.equal([2, 2]);
    await proxy.stream("/hold");
    await repeat(4, () => proxy.request("/"));
    expect(counts(...backends)).to.have.members([3, 6]);
  });

  it("moves a POST that never left, ejects the dead backend, and lets it return", async () => {
    const port = await freePort();
    const alive = await startBackend();
    const proxy = await front([{ url: `http://127.0.0.1:${port}` }, alive]);
    const bodies = await repeat(4, async () => (await proxy.request("/", { method: "POST", body: "whole" })).json.body);
    expect(bodies).to.deep.equal(Array(4).fill("whole"));
    const back = await startBackend(echo, port);
    skipTime(-60_000);
    await repeat(4, () => proxy.request("/"));
    expect(counts(back)).to.deep.equal([0]);
    skipTime(70_000);
    await repeat(4, () => proxy.request("/"));
    expect(counts(back)).to.deep.equal([2]);
  });

  it("sends a request that has left again only if it is idempotent and has no body", async () => {
    const proxy = await front([await startRawBackend((socket) => socket.destroy()), await startBackend()]);
    const statuses = (options) => repeat(4, async () => (await proxy.request("/", options)).status);
    expect(await statuses({ method: "DELETE" })).to.deep.equal([200, 200, 200, 200]);
    for (const options of [{ method: "POST" }, { method: "PUT", body: "x" }]) {
      expect(await statuses(options)).to.have.members([200, 502, 200, 502]);
    }
  });

  it("follows health checks", async () => {
    const health = [500, 200];
    const backends = await Promise.all(
      [0, 1].map((n) =>
        startBackend((request, response) => response.writeHead(request.url === "/health" ? health[n] : 200).end()),
      ),
    );
    const proxy = await front(backends, { healthCheck: { path: "/health", every: "10ms" } });
    await proxy.logs.find(({ msg }) => msg === "it fails its health check: it answered 500");
    await repeat(4, () => proxy.request("/"));
    expect(counts(...backends)).to.deep.equal([0, 4]);
    health[1] = 503;
    await until(async () => verdict(await proxy.request("/")) === "503 no_healthy_backend");
    health[0] = 204;
    await until(async () => verdict(await proxy.request("/")) === "200");
  });

  it("times out on the headers, blames a stalled client on itself, and never cuts an answer that has begun", async () => {
    const responses = new Arrivals();
    const backend = await startBackend(
      (request, response) => request.url === "/begun" && responses.add(response, response.write("a")),
    );
    const proxy = await front([backend], { timeout: "300ms" });
    const begun = await proxy.stream("/begun");
    const stalled = proxy.open("/", { method: "POST", headers: { "content-length": 9 } });
    stalled.write("x");
    const [silent, [{ statusCode }]] = await Promise.all([proxy.request("/"), once(stalled, "response")]);
    expect([verdict(silent), statusCode]).to.deep.equal(["504 backend_timeout", 408]);
    responses.items[0].end("b");
    expect(await text(begun)).to.equal("ab");
  });

  it("verifies an https backend by backendTls", async () => {
    const backend = { url: `https://127.0.0.1:${(await serve(createServer(SERVER, echo))).port}` };
    const status = async (backendTls) => (await (await front([backend], { backendTls })).request("/")).status;
    const settings = [
      { ca: "ca.crt" },
      { ca: "ca.crt", serverName: "other.test" },
      { ca: "ca.crt", serverName: "wrong.test" },
      { serverName: "other.test" },
    ];
    expect(await Promise.all(settings.map(status))).to.deep.equal([200, 200, 502, 502]);
  });

  it("survives an h2c backend's impossible status, and breaks an answer that it cuts short", async () => {
    const server = createH2cServer().on("stream", (stream, headers) => {
      stream
        .on("error", () => {})
        .respond({
          "content-length": 100,
          ...(headers[":path"] === "/call" && { "content-type": "application/grpc" }),
        });
      stream.write("half", () => stream.destroy());
    });
    const proxy = await front([{ url: `h2c://127.0.0.1:${(await serve(server)).port}` }]);
    for (const path of ["/", "/call"]) expect(await proxy.request2(path).catch(() => "broken")).to.equal("broken");
    // An empty SETTINGS frame, then on stream 1 the headers ":status: 999".
    const frames = Buffer.from("0000000400000000000000050105000000010803393939", "hex");
    const odd = await serve(
      createTcpServer((socket) =>
        socket.on("data", (data) =>
          socket.write(data.includes("PRI") ? frames.subarray(0, 9) : data.length > 40 ? frames.subarray(9) : ""),
        ),
      ),
    );
    expect(
      verdict(await (await front([{ url: `h2c://127.0.0.1:${odd.port}` }])).request2("/", { method: "POST" })),
    ).to.equal("502 backend_unreachable");
  });

  it("resets an HTTP/1.0 client whose answer is cut", async () => {
    const backend = await startBackend((_request, response) => response.write("half"));
    const socket = await (await front([backend])).connect();
    socket.write("GET / HTTP/1.0\r\nHost: api.test\r\n\r\n");
    await once(socket, "data");
    backend.sockets.items[0].destroy();
    expect((await once(socket, "error"))[0].code).to.equal("ECONNRESET");
  });

  it("limits a body, stated or not", async () => {
    const backend = await startBackend();
    const proxy = await front([backend], { maxBody: "1KiB" });
    for (const headers of [{}, { "transfer-encoding": "chunked" }]) {
      const post = async (size) =>
        verdict(await proxy.request("/", { method: "POST", headers, body: "x".repeat(size) }));
      expect([await post(1024), await post(1025)]).to.deep.equal(["200", "413 body_too_large"]);
    }
    expect(backend.requests.items.filter(({ complete }) => complete)).to.have.length(2);
  });
});

describe("rate limits", () => {
  it("count by claim for each issuer, fall back to the address, and start again after the window", async () => {
    const routes = [{ path: "/", authenticated: true, rateLimit: { requests: 2, per: "1m", by: "sub" } }];
    const proxy = await front([await startBackend()], {}, routes as any);
    const three = (claims) => repeat(3, async () => parseInt(await ask(proxy, sign(claims))));
    for (const claims of [{ sub: "a" }, { sub: "b" }, { sub: "a", iss: "other" }, { sub: undefined }]) {
      expect(await three(claims)).to.deep.equal([200, 200, 429]);
    }
    await proxy.reload();
    const { headers } = await proxy.request("/", { headers: { authorization: `Bearer ${await sign({ sub: "a" })}` } });
    expect(Number(headers["retry-after"])).to.be.within(30, 60);
    skipTime(60_000);
    expect(await three({ sub: "a" })).to.deep.equal([200, 200, 429]);
  });
});
