import { once } from "node:events";
import { createServer } from "node:http";
import { createServer as createTcpServer } from "node:net";
import { buffer } from "node:stream/consumers";
import { WebSocketServer } from "ws";
import { onCleanup } from "./cleanup.ts";
import { Arrivals } from "./wait.ts";

/** Listens on loopback until the test ends. */
export async function serve(server, port = 0) {
  const sockets = new Arrivals();
  server.on("connection", (socket) => sockets.add(socket.on("error", () => {})));
  await once(server.listen(port, "127.0.0.1"), "listening");
  const stop = async () => {
    server.close();
    for (const socket of sockets.items) socket.destroy();
  };
  onCleanup(stop);
  const bound = server.address().port;
  return { server, sockets, stop, port: bound, url: `http://127.0.0.1:${bound}` };
}

export async function echo(request, response) {
  const body = await buffer(request).catch(() => "");
  const { method, url, headers, rawHeaders } = request;
  response.setHeader("Content-Type", "application/json");
  response.end(JSON.stringify({ method, url, headers, rawHeaders, body: body.toString() }));
}

export async function startBackend(handler: any = echo, port = 0) {
  const requests = new Arrivals();
  const server = createServer({ maxHeaderSize: 128 * 1024 }, (request, response) => {
    requests.add(request);
    handler(request, response);
  });
  return { ...(await serve(server, port)), requests };
}

/** A backend that writes its own bytes: `onRequest` is called with the socket for each request head. */
export function startRawBackend(onRequest) {
  return serve(
    createTcpServer((socket) =>
      socket.on("data", (data) => /^[A-Z]+ \S+ HTTP/.test(data.toString()) && onRequest(socket, data.toString())),
    ),
  );
}

/** A port that nothing listens on. It is below the range that the system hands out, so it stays free. */
export async function freePort() {
  for (;;) {
    const server = createTcpServer().listen(10_000 + Math.floor(Math.random() * 20_000), "127.0.0.1");
    if (!(await once(server, "listening").catch(() => false))) continue;
    const { port } = server.address() as any;
    await once(server.close(), "close");
    return port;
  }
}

export async function startWebSocketEcho(handler?) {
  const backend = await startBackend(handler);
  new WebSocketServer({ server: backend.server }).on("connection", (socket, request) => {
    backend.requests.add(request);
    socket.on("error", () => {}).on("message", (data, binary) => socket.send(data, { binary }));
  });
  return backend;
}
