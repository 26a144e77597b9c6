import { once } from "node:events";
import * as http from "node:http";
import * as http2 from "node:http2";
import * as https from "node:https";
import { buffer } from "node:stream/consumers";
import * as tls from "node:tls";
import { WebSocket } from "ws";
import { onCleanup } from "./cleanup.ts";
import { CA } from "./keys.ts";
import { closed } from "./wait.ts";

function answer(status, headers, bytes) {
  const text = bytes.toString();
  const json =
    /json/.test(headers["content-type"]) && /^\s*[[{"\d]/.test(text) && !headers["content-encoding"]
      ? JSON.parse(text)
      : undefined;
  return { status, headers, bytes, text, json };
}

/**
 * Clients for one port. They send each path as it is given, and verify the certificate. Each request has a connection
 * of its own, unless `keepAlive` spares a test with thousands of them the handshakes.
 */
export function clientFor(port, { ca = CA.cert, name = "api.test", plain = false, keepAlive = false } = {}) {
  const trust = { host: "127.0.0.1", port, ca, servername: name };
  const agent = keepAlive && new (plain ? http : https).Agent({ keepAlive });
  if (agent) onCleanup(() => agent.destroy());

  /** A request that is still open for writing. */
  const open = (path, { host = name, headers = {}, ...options }: any = {}) => {
    const all = { ...trust, path, agent, headers: { host, ...headers }, maxHeaderSize: 1 << 17, ...options };
    const request = (plain ? http : https).request(all).on("error", () => {});
    onCleanup(() => request.destroy());
    return request;
  };
  const stream = async (path, options: any = {}) => (await once(open(path, options).end(options.body), "response"))[0];
  const request = async (path, options = {}) => {
    const response = await stream(path, options);
    return answer(response.statusCode, response.headers, await buffer(response));
  };

  const session = (options = {}) => {
    const url = `${plain ? "http" : "https"}://127.0.0.1:${port}`;
    const client = http2.connect(url, { ...trust, maxSendHeaderBlockLength: 1 << 18, ...options });
    onCleanup(() => client.destroy());
    return client.on("error", () => {});
  };
  const request2 = async (path, { host = name, method = "GET", headers = {}, body, on = session() }: any = {}) => {
    const call = on.request({ ":path": path, ":method": method, ":authority": host, ...headers }, { endStream: !body });
    if (body) call.end(body);
    const [head] = await once(call, "response");
    return answer(head[":status"], head, await buffer(call));
  };

  const connect = async (options = {}) => {
    const socket = tls.connect({ ...trust, ...options });
    onCleanup(() => socket.destroy());
    await once(socket, "secureConnect");
    return socket.on("error", () => {});
  };
  /** Sends these bytes, and returns all that comes back until the connection closes. */
  const raw = async (bytes) => {
    const socket = await connect();
    let text = "";
    socket.on("data", (data) => (text += data.toString("latin1"))).write(bytes, "latin1");
    await closed(socket);
    return text;
  };

  const webSocket = (path, headers = {}, protocols = []) => {
    const socket = new WebSocket(`wss://127.0.0.1:${port}${path}`, protocols, {
      ...trust,
      headers: { host: name, ...headers },
    });
    onCleanup(() => socket.on("error", () => {}).terminate());
    return socket;
  };
  return { port, open, stream, request, session, request2, connect, raw, webSocket };
}

/** `403 insufficient_scope`, or `200`. */
export function verdict({ status, json }) {
  const error = [json].flat()[0]?.error;
  return error ? `${status} ${error.data?.error ?? error}` : String(status);
}
