import { once } from "node:events";
import { text } from "node:stream/consumers";
import { expect } from "chai";
import { bearer, sign } from "../support/keys.ts";
import { PRIVATE, startProxy, tableOf } from "../support/proxy.ts";
import { startBackend, startRawBackend, startWebSocketEcho } from "../support/servers.ts";
import { Arrivals, closed } from "../support/wait.ts";

const HANDSHAKE = "GET / HTTP/1.1\r\nHost: api.test\r\nConnection: Upgrade\r\nUpgrade: websocket\r\n\r\n";

describe("WebSockets", () => {
  it("carries messages and the close code of the ws package", async () => {
    const proxy = await startProxy(tableOf(await startWebSocketEcho(), PRIVATE));
    const socket = proxy.webSocket("/", bearer(await sign()));
    await once(socket, "open");
    socket.send(Buffer.alloc(1 << 20, 7));
    expect((await once(socket, "message"))[0].equals(Buffer.alloc(1 << 20, 7))).to.equal(true);
    socket.close(4001);
    expect((await once(socket, "close"))[0]).to.equal(4001);
  });

  it("refuses a handshake as any other request", async () => {
    const backend = await startWebSocketEcho();
    const proxy = await startProxy(tableOf(backend, PRIVATE));
    const [, response] = await once(proxy.webSocket("/"), "unexpected-response");
    expect(JSON.parse(await text(response)).error).to.equal("token_missing");
    expect(backend.sockets.items).to.have.length(0);
  });

  it("closes the backend's socket when the client resets during the handshake", async () => {
    const asked = new Arrivals();
    const proxy = await startProxy(tableOf(await startRawBackend((socket) => asked.add(socket))));
    const client = await proxy.connect();
    client.write(HANDSHAKE);
    const backendSide = await asked.find(() => true);
    client.destroy();
    await closed(backendSide);
    expect((await proxy.request("/%zz")).status).to.equal(400);
  });

  it("passes on a chunked refusal well-formed, and opens no tunnel", async () => {
    const heads = [];
    const backend = await startRawBackend((socket, head) => {
      heads.push(head);
      socket.write("HTTP/1.1 403 Forbidden\r\nTransfer-Encoding: chunked\r\n\r\n2\r\nno\r\n0\r\n\r\n");
    });
    const proxy = await startProxy(tableOf(backend));
    const [, response] = await once(proxy.webSocket("/"), "unexpected-response");
    expect([response.statusCode, await text(response)]).to.deep.equal([403, "no"]);
    await proxy.raw(`${HANDSHAKE}GET /smuggled HTTP/1.1\r\nHost: x\r\n\r\n`);
    expect(heads.join()).to.not.contain("smuggled");
  });

  it("serves any other Upgrade as a plain request", async () => {
    const proxy = await startProxy(tableOf(await startBackend()));
    const { json } = await proxy.request("/", {
      method: "POST",
      body: "x",
      headers: { connection: "Upgrade", upgrade: "h2c" },
    });
    expect(json.body).to.equal("x");
    expect(json.headers).to.not.have.property("upgrade");
  });
});
