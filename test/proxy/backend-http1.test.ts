import { once } from "node:events";
import { Agent } from "node:https";
import { text } from "node:stream/consumers";
import { gzipSync } from "node:zlib";
import { expect } from "chai";
import { onCleanup } from "../support/cleanup.ts";
import { verdict } from "../support/client.ts";
import { bearer, sign } from "../support/keys.ts";
import { PRIVATE, PUBLIC, startProxy, tableOf } from "../support/proxy.ts";
import { echo, startBackend, startRawBackend } from "../support/servers.ts";
import { Arrivals, closed } from "../support/wait.ts";

const front = (backend, host = {}, limits = {}) => startProxy(tableOf(backend, PUBLIC, host), { limits });

describe("a backend that logs in its connection", () => {
  /** As IIS does: the second step must come on the connection of the first, and later requests need no header. */
  const startWindows = () =>
    startBackend(({ socket, headers }, response) => {
      const step = headers.authorization?.split(" ")[1];
      if (step === "hello") socket.challenged = true;
      else if (step && socket.challenged) socket.user ??= step;
      response.setHeader(
        "WWW-Authenticate",
        step === "hello" ? 'Basic realm="a", NTLM c3RlcA==' : ["Negotiate", "NTLM"],
      );
      response.writeHead(socket.user && !headers["x-forbid"] ? 200 : 401).end(socket.user);
    });

  for (const scheme of ["NTLM", "negotiate"]) {
    it(`completes a ${scheme} login, and serves no one else as that user`, async () => {
      const backend = await startWindows();
      const proxy = await front(backend);
      const agent = new Agent({ keepAlive: true, maxSockets: 1 });
      onCleanup(() => agent.destroy());
      const step = (word, options = {}, more = {}) =>
        proxy.request("/", { headers: { authorization: `${scheme} ${word}`, ...more }, ...options });
      expect((await step("hello", { agent })).status).to.equal(401);
      expect(await step("mallory")).to.include({ status: 401, text: "" });
      expect(await step("alice", { agent })).to.include({ status: 200, text: "alice" });
      await closed(backend.requests.items.at(-1).socket);
      expect(await step("bob", { agent })).to.include({ status: 401, text: "" });

      await step("hello", { agent });
      expect(await step("alice", { agent }, { "x-forbid": "1" })).to.include({ status: 401, text: "alice" });
      expect(await step("bob", { agent })).to.include({ status: 401, text: "" });
      for (const options of [{}, { agent }, { method: "POST", body: "x" }]) {
        expect(await proxy.request("/", options)).to.include({ status: 401, text: "" });
      }
    });
  }

  it("keeps the users of a trusted proxy's connection apart, and bounds the logins that wait", async () => {
    const backend = await startWindows();
    const table = tableOf(backend, PUBLIC, {}, { trustedProxies: ["127.0.0.1"] });
    const proxy = await startProxy(table, { limits: { logins: 1 } });
    const step = (word, from, on) =>
      proxy.request2("/", { on, headers: { authorization: `NTLM ${word}`, "x-forwarded-for": from } });
    const [one, other] = [proxy.session(), proxy.session()];
    await step("hello", "192.0.2.1", one);
    expect((await step("bob", "192.0.2.2", one)).status).to.equal(401);
    await step("hello", "192.0.2.1", one);
    await step("hello", "192.0.2.3", other);
    expect((await step("carol", "192.0.2.3", other)).status).to.equal(200);
    expect((await step("alice", "192.0.2.1", one)).status).to.equal(401);
  });
});

describe("shared caches", () => {
  it("are kept from an answer whose token is anywhere, whatever the backend says", async () => {
    const backend = await startBackend(({ headers }, response) =>
      response.writeHead(200, headers["x-say"] ? { "Cache-Control": headers["x-say"] } : {}).end(),
    );
    const routes = [{ path: "/open", require: {} }, ...PRIVATE];
    const token = ["header:Authorization", "cookie:t", "query:t", "header:X-Token"];
    const proxy = await startProxy(tableOf(backend, routes, { token }));
    const jwt = await sign();
    const said = async (say, path = "/", headers: any = { cookie: `t=${jwt}` }) =>
      (await proxy.request(path, { headers: { "x-say": say, ...headers } })).headers["cache-control"];
    expect(await said("public, max-age=9")).to.equal("private, no-store");
    expect(await said('no-cache="a, public, b"', "/", bearer(jwt))).to.equal('private, no-cache="a, public, b"');
    for (const say of ["max-age=9, Public", "s-maxage=9, max-age=9", 'private="set-cookie", max-age=9']) {
      expect(await said(say, "/", bearer(jwt))).to.equal("private, max-age=9");
    }
    expect(await said("max-age=9", `/?t=${jwt}`, {})).to.equal("private, max-age=9");
    expect(await said("max-age=9", "/", { "x-token": jwt })).to.equal("private, max-age=9");
    expect(await said("max-age=9", "/open")).to.equal("max-age=9");
  });
});

describe("a busy backend", () => {
  async function startHolding() {
    const held = new Arrivals();
    const backend = await startBackend(({ url }, response) => {
      if (url === "/") return response.end();
      if (url === "/events") response.setHeader("Content-Type", "text/event-stream");
      if (url !== "/hang") response.write("…");
      held.add(response);
    });
    return { ...backend, held, holds: (count) => held.find(() => true, count - 1) };
  }

  it("gets no more than its connections and its queue, and delays no other", async () => {
    const [slow, healthy] = [await startHolding(), await startBackend()];
    const routes = [{ path: "/other", require: {}, backend: healthy.url }, ...PUBLIC];
    const table = tableOf(slow, routes, { maxBackendConnections: 2 });
    const proxy = await startProxy(table, { limits: { queued: 2, queueTime: 60_000 } });
    const on = proxy.session();
    const answers = ["/hang", "/hang", "/", "/"].map((path) => proxy.request2(path, { on }));
    const refused = await proxy.request2("/", { on });
    expect([verdict(refused), refused.headers["retry-after"]]).to.deep.equal(["503 backend_busy", "1"]);
    expect((await proxy.logOf(refused)).cause).to.include("maxBackendConnections");
    expect((await proxy.request("/other")).status).to.equal(200);
    await slow.holds(2);
    for (const response of slow.held.items) response.end();
    expect((await Promise.all(answers)).map(verdict)).to.deep.equal(["200", "200", "200", "200"]);
    expect(slow.sockets.items).to.have.length(2);
  });

  it("refuses a request that has queued too long, and gets back the places of those who leave", async () => {
    const backend = await startHolding();
    const proxy = await front(backend, { maxBackendConnections: 1 }, { queueTime: 50 });
    for (const [round, method] of ["GET", "POST", "GET"].entries()) {
      const leaver = proxy.open("/hang", { method }).end();
      const response = await backend.holds(round + 1);
      expect(verdict(await proxy.request("/"))).to.equal("503 backend_busy");
      leaver.destroy();
      await closed(response);
      expect(verdict(await proxy.request("/"))).to.equal("200");
    }
  });

  it("serves others while one client's uploads wait for their bodies", async () => {
    const backend = await startBackend();
    const proxy = await front(backend, { maxBackendConnections: 1 }, { shortAnswerTime: 10 });
    const upload = proxy.open("/", { method: "POST" });
    upload.write("slow");
    await backend.requests.find(() => true);
    expect(verdict(await proxy.request("/"))).to.equal("200");
    const [response] = await once(upload.end("ly"), "response");
    expect(JSON.parse(await text(response)).body).to.equal("slowly");
  });

  it("counts long streams only against the limit on all requests", async () => {
    const limits = { shortAnswerTime: 10, queueTime: 60_000, requests: 4 };
    const proxy = await front(await startHolding(), { maxBackendConnections: 1 }, limits);
    for (const path of ["/events", "/download", "/download"]) await proxy.stream(path);
    expect(verdict(await proxy.request("/"))).to.equal("200");
    await proxy.stream("/events");
    expect(verdict(await proxy.request("/"))).to.equal("503 backend_busy");
  });
});

describe("an HTTP/1.1 backend", () => {
  it("may send 100 Continue unasked", async () => {
    const answer = "HTTP/1.1 100 Continue\r\n\r\nHTTP/1.1 200 OK\r\nContent-Length: 2\r\n\r\nok";
    const backend = await startRawBackend((socket) => socket.write(answer));
    for (const options of [{ method: "POST", body: "x" }, {}]) {
      const proxy = await front(backend);
      for (let n = 0; n < 3; n++) expect(await proxy.request("/", options)).to.include({ status: 200, text: "ok" });
    }
  });

  it("gets Content-Length: 0 where it was sent, and a framed body with any method", async () => {
    const proxy = await front(await startBackend());
    for (const method of ["GET", "DELETE"]) {
      for (const send of [proxy.request, proxy.request2]) {
        const { json } = await send("/", { method, headers: { "content-length": "0" } });
        expect(json.headers["content-length"]).to.equal("0");
        expect((await send("/", { method })).json.headers).not.to.have.property("content-length");
      }
      const body = "GET /admin HTTP/1.1\r\nHost: a\r\n\r\n";
      expect((await proxy.request2("/", { method, body })).json.body).to.equal(body);
    }
  });

  it("gets uploads whole, early refusals and breaks included, once it is known to take them", async () => {
    const backend = await startBackend((request, response) => {
      if (request.url === "/no") response.writeHead(413).end();
      else if (request.url !== "/hang") void echo(request, response);
    });
    const proxy = await front(backend);
    for (const body of ["first", "second", "x".repeat(1 << 20)]) {
      for (const send of [proxy.request, proxy.request2]) {
        const options = {
          method: "POST",
          body,
          headers: { "content-length": body.length, ...(send === proxy.request && { connection: "keep-alive" }) },
        };
        expect((await send("/", options)).json.body === body).to.equal(true);
        expect((await send("/no", options)).status).to.equal(413);
      }
    }
    const leaver = proxy.open("/hang", { method: "POST", headers: { "content-length": 9 } });
    leaver.write("part");
    const request = await backend.requests.find(({ url }) => url === "/hang");
    leaver.destroy();
    expect(await text(request).catch(() => "broken")).to.equal("broken");
  });

  it("gets a head before its body has begun, byte for byte", async () => {
    const backend = await startBackend((request, response) => request.pipe((response.write("go "), response)));
    const proxy = await front(backend);
    for (const framing of [{}, { "content-length": 4 }]) {
      const headers = { "content-disposition": "n\xe4me", ...framing };
      const request = proxy.open("/", { method: "POST", headers });
      request.write(Buffer.alloc(0));
      const [response] = await once(request, "response");
      request.end("body");
      expect(await text(response)).to.equal("go body");
      expect(backend.requests.items.at(-1).headers["content-disposition"]).to.equal("n\xe4me");
    }
  });

  it("gets a request's trailers, without those that could pass for the proxy's word", async () => {
    const backend = await startBackend();
    const proxy = await front(backend, { identity: { "X-User": "sub" }, setHeaders: { "X-Fixed": "a" } });
    const request = proxy.open("/", { method: "POST" });
    request.write("a");
    const forged = ["X_User", "X-Fixed", "X-Forwarded-For", "Authorization", "Cookie"].map((name) => [name, "x"]);
    request.addTrailers([["Sum", "1"], ...forged, ["Sum", "2"]] as any);
    await once(request.end(), "response");
    expect(backend.requests.items[0].rawTrailers).to.deep.equal(["Sum", "1", "Sum", "2"]);
  });

  it("has its early hints passed to HTTP/2 clients only", async () => {
    const link = "</a.css>; rel=preload";
    const proxy = await front(
      await startBackend((request, response) => (response.writeEarlyHints({ link }), echo(request, response))),
    );
    expect(await proxy.raw("GET / HTTP/1.1\r\nHost: api.test\r\nConnection: close\r\n\r\n")).to.match(/^HTTP\/1.1 200/);
    const [hint] = await once(proxy.session().request({ ":path": "/", ":authority": "api.test" }), "headers");
    expect(hint).to.include({ ":status": 103, link });
  });

  it("has only its first 16 early hints passed on", async () => {
    const hints = "HTTP/1.1 103 Early Hints\r\nLink: </a.css>; rel=preload\r\n\r\n".repeat(100);
    const proxy = await front(await startRawBackend((socket) => socket.write(`${hints}HTTP/1.1 204 Done\r\n\r\n`)));
    let count = 0;
    const call = proxy.session().request({ ":path": "/", ":authority": "api.test" });
    const [head] = await once(
      call.on("headers", () => count++),
      "response",
    );
    expect([head[":status"], count]).to.deep.equal([204, 16]);
  });

  it("has no connection used again on which it spoke unasked", async () => {
    for (const options of [{}, { method: "POST", body: "x", headers: { "transfer-encoding": "chunked" } }]) {
      const backend = await startBackend();
      const proxy = await front(backend);
      await proxy.request("/", options);
      await proxy.request("/", options);
      expect(backend.sockets.items).to.have.length(1);
      await new Promise((written) => backend.sockets.items[0].write("HTTP/1.1 200 OK\r\n", written));
      expect(verdict(await proxy.request("/", options))).to.equal("200");
      expect(backend.sockets.items).to.have.length(2);
    }
  });

  it("never has a transfer coding passed on unlabelled", async () => {
    const body = gzipSync("hello");
    for (const coding of ["gzip, chunked", "gzip\r\nTransfer-Encoding: chunked"]) {
      const head = `HTTP/1.1 200 OK\r\nTransfer-Encoding: ${coding}\r\n\r\n${body.length.toString(16)}\r\n`;
      const bytes = Buffer.concat([Buffer.from(head), body, Buffer.from("\r\n0\r\n\r\n")]);
      const proxy = await front(await startRawBackend((socket) => socket.write(bytes)));
      for (const options of [{}, { method: "POST", body: "x" }]) {
        expect(verdict(await proxy.request("/", options))).to.equal("502 backend_unreachable");
      }
    }
  });

  it("is not dialled anew for each 304 that states a length", async () => {
    const answer = "HTTP/1.1 304 Not Modified\r\nContent-Length: 9\r\n\r\n";
    const backend = await startRawBackend((socket) => socket.write(answer));
    const proxy = await front(backend);
    for (let n = 0; n < 6; n++) expect((await proxy.request("/")).status).to.equal(304);
    expect(backend.sockets.items.length).to.be.at.most(2);
  });

  it("has an answer to an upload broken off when it is cut or reset", async () => {
    for (const framing of ["Content-Length: 9\r\n", ""]) {
      const backend = await startRawBackend((socket) => socket.write(`HTTP/1.1 200 OK\r\n${framing}\r\nhalf`));
      const response = await (await front(backend)).stream("/", { method: "POST", body: "x" });
      backend.sockets.items[0].resetAndDestroy();
      expect(await text(response).catch(() => "broken")).to.equal("broken");
    }
  });
});
