import { createServer, type Server } from "node:https";
import type { Socket } from "node:net";
import type { TLSSocket } from "node:tls";
import { type Address, listen } from "../../common/address.ts";
import type { Certificates } from "./certificates.ts";
import type { Entrance } from "../exchange.ts";
import { http1Options, serveHttp1 } from "./http1-server.ts";
import { createHttp2Server } from "./http2-server.ts";
import type { Limits } from "../limits.ts";

/** One port that speaks TLS, and HTTP/1.1 or HTTP/2 within it. */
export class Listener {
  readonly #server: Server;
  readonly #sockets = new Set<Socket>();
  #certificates: Certificates;

  constructor(entrance: Entrance, certificates: Certificates, limits: Limits) {
    this.#certificates = certificates;
    const server = createServer({
      ...http1Options(limits),
      ...certificates.fallback,
      ALPNProtocols: ["h2", "http/1.1", "http/1.0"],
      handshakeTimeout: limits.handshakeTime,
      SNICallback: (name, done) => this.#certificates.choose(name, done),
    });
    serveHttp1(server, entrance, limits);

    // Node's combined server ignores the HTTP/1.1 limits, so each protocol keeps its own and ALPN picks one.
    const http2 = createHttp2Server(entrance, limits);
    const [http1] = server.listeners("secureConnection") as ((socket: TLSSocket) => void)[];
    server.removeAllListeners("secureConnection").on("secureConnection", (socket: TLSSocket) => {
      socket.disableRenegotiation();
      if (socket.alpnProtocol === "h2") http2.emit("connection", socket);
      else http1!.call(server, socket);
    });
    server.on("connection", (socket: Socket) => {
      this.#sockets.add(socket);
      socket.on("close", () => this.#sockets.delete(socket));
    });
    this.#server = server;
  }

  async listen(address: Address, onError: (error: Error) => void): Promise<Address> {
    const bound = await listen(this.#server, address);
    this.#server.on("error", onError);
    return bound;
  }

  /** New connections get these; open ones carry on. */
  use(certificates: Certificates): void {
    this.#certificates = certificates;
    this.#server.setSecureContext(certificates.fallback);
  }

  async close(): Promise<void> {
    const closed = new Promise((resolve) => this.#server.close(resolve));
    for (const socket of this.#sockets) socket.destroy();
    await closed;
  }
}
