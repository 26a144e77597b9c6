import { setMaxListeners } from "node:events";
import type { Server, ServerResponse } from "node:http";
import type { Socket } from "node:net";
import type { Log } from "../../base/log.ts";
import { plainAddress, type TrustedProxies } from "../../http/address.ts";
import { Shares } from "../../limits/shares.ts";

const MAX_CONNECTIONS = 4096;
const MAX_CLIENT_CONNECTIONS = 2048;
const MAX_PIPELINED = 32;

interface Connection {
  readonly closed: AbortSignal;
  unanswered: number;
}

/** Bounds a server's connections, and the requests that each may have unanswered. */
export class Connections {
  readonly #bySocket = new WeakMap<Socket, Connection>();

  constructor(server: Server, log: Log, trustedProxies: TrustedProxies, each = MAX_CLIENT_CONNECTIONS) {
    const shares = new Shares(MAX_CONNECTIONS, each);
    server.maxConnections = MAX_CONNECTIONS;
    server.on("drop", () => log.warn(`a connection was closed, because ${MAX_CONNECTIONS} are open`));
    server.on("connection", (socket: Socket) => {
      const client = plainAddress(socket.remoteAddress);
      if (!trustedProxies.has(client)) {
        const release = shares.take(client);
        if (release === undefined) {
          log.warn({ client }, `a connection was closed, because its address has ${each} open`);
          return void socket.destroy();
        }
        socket.once("close", release);
      }
      const controller = new AbortController();
      setMaxListeners(2 * MAX_PIPELINED, controller.signal);
      // A pipelined response hears nothing of its connection's end, so the socket is asked.
      socket.once("close", () => controller.abort());
      this.#bySocket.set(socket, { closed: controller.signal, unanswered: 0 });
    });
  }

  /** A signal that the caller has left. Undefined for a request too many, whose connection is then closed. */
  admit(socket: Socket, response: ServerResponse): AbortSignal | undefined {
    const connection = this.#bySocket.get(socket)!;
    if (++connection.unanswered > MAX_PIPELINED) {
      socket.destroy();
      return undefined;
    }
    response.once("finish", () => connection.unanswered--);
    return connection.closed;
  }
}

/** Settles once the answer has been sent, or the caller has `left`. */
export function whenOver(response: ServerResponse, left: AbortSignal): Promise<void> {
  return new Promise((resolve) => {
    const end = (): void => {
      left.removeEventListener("abort", end);
      resolve();
    };
    if (left.aborted) return resolve();
    left.addEventListener("abort", end);
    response.once("finish", end);
  });
}
