import type { Client, Dial, Handler, Outgoing } from "./client.ts";
import { Http1Client } from "./http1-client.ts";
import { Http2Connection, type Owner } from "./http2-connection.ts";
import type { BackendLimits } from "./limits.ts";

/** A backend that speaks HTTP/2, as gRPC servers do. Requests share a connection until it is full, and then get another. */
export class Http2Client implements Client, Owner {
  readonly mayRefuse = true;
  signsOfLife = 0;
  readonly #url: URL;
  readonly #dial: Dial;
  readonly #dialHttp1: Dial;
  readonly #limits: BackendLimits;
  readonly #connections = new Set<Http2Connection>();
  readonly #withRoom = new Set<Http2Connection>();
  readonly #waiting = new Set<readonly [Outgoing, Handler]>();
  #isConnecting = false;
  #isDestroyed = false;
  #upgrades: Http1Client | undefined;

  constructor(url: URL, dial: Dial, dialHttp1: Dial, limits: BackendLimits) {
    this.#url = url;
    this.#dial = dial;
    this.#dialHttp1 = dialHttp1;
    this.#limits = limits;
  }

  send(request: Outgoing, handler: Handler): void {
    // A WebSocket handshake is HTTP/1.1, which many such backends speak on the same port.
    if (request.upgrade) {
      return (this.#upgrades ??= new Http1Client(this.#url, this.#dialHttp1, false)).send(request, handler);
    }
    this.#waiting.add([request, handler]);
    this.#sendWaiting();
  }

  close(): void {
    for (const connection of this.#connections) connection.retire();
    this.#upgrades?.close();
  }

  destroy(): void {
    this.#isDestroyed = true;
    for (const connection of this.#connections) connection.destroy();
    this.#upgrades?.destroy();
  }

  onChange(connection: Http2Connection): void {
    if (connection.hasRoom) this.#withRoom.add(connection);
    else this.#withRoom.delete(connection);
    if (connection.isClosed) this.#connections.delete(connection);
  }

  onSilence(): void {
    if (this.#withRoom.size === 0) void this.#connect();
  }

  #sendWaiting(): void {
    for (const call of this.#waiting) {
      const [connection] = this.#withRoom;
      if (connection === undefined) return void this.#connect();
      this.#waiting.delete(call);
      connection.send(...call);
    }
  }

  async #connect(): Promise<void> {
    if (this.#isConnecting) return;
    this.#isConnecting = true;
    try {
      const connection = new Http2Connection(this.#url, await this.#dial(), this, this.#limits);
      this.#connections.add(connection);
      if (this.#isDestroyed) connection.destroy();
      await connection.ready;
      // Otherwise a backend that greets and leaves would be dialled without end.
      if (!connection.hasRoom) throw new Error("the connection closed");
    } catch (error) {
      this.#isConnecting = false;
      const failed = [...this.#waiting];
      this.#waiting.clear();
      for (const [, handler] of failed) handler.onError(error as Error);
      return;
    }
    this.#isConnecting = false;
    this.#sendWaiting();
  }
}
