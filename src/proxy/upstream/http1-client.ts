import { Agent, type ClientRequest } from "node:http";
import { createRequire } from "node:module";
import type { Socket } from "node:net";
import { type Duplex, PassThrough } from "node:stream";
import type * as undici from "undici";
import { LIMITS } from "../../http/limits.ts";
import { fieldValue } from "../../http/fields.ts";
import type { Client, Dial, Handler, Outgoing } from "./client.ts";
import { sendByNode } from "./node-request.ts";
import { UndiciHandler } from "./undici-handler.ts";

// undici's index would also load fetch, caches and mocks, and take a fifth of the start.
const Pool = createRequire(import.meta.url)("undici/lib/dispatcher/pool.js") as typeof undici.Pool;

/** How long an idle connection is kept. It is undici's default, so that both clients behave alike. */
const IDLE_TIME = 4000;
const ignore = (): void => undefined;

type Connected = (error: Error | null, socket: Socket) => void;

/**
 * A backend that speaks HTTP/1.1, with or without TLS. undici is the faster, and carries ordinary requests. Node's client
 * carries those that undici would change: it holds a head back until the body begins, drops trailers and a length of 0,
 * respells a WebSocket handshake, and fails on an unasked 100.
 */
export class Http1Client implements Client {
  readonly #pool: undici.Pool;
  readonly #agent = new WatchfulAgent({ keepAlive: true, timeout: IDLE_TIME });
  readonly #host: string;
  #nodeOnly: boolean;
  /** A request with a body cannot be sent again, so undici gets none until the backend has shown how it answers one. */
  #hasAnsweredBody = false;

  constructor(url: URL, dial: Dial, nodeOnly: boolean) {
    const connect = (_options: unknown, done: unknown): undefined =>
      void dial().then(
        (socket) => (done as Connected)(null, mend(socket)),
        (error: Error) => (done as (error: Error) => void)(error),
      );
    this.#pool = new Pool(url.origin, { connect, maxHeaderSize: LIMITS.headerBytes });
    this.#agent.createConnection = connect;
    this.#nodeOnly = nodeOnly;
    this.#host = url.host;
  }

  send(request: Outgoing, handler: Handler): void {
    const { headers, body, upgrade } = request;
    const length = fieldValue(headers, "content-length");
    if (upgrade) this.#byNode(request, handler);
    else if (!body && length === undefined && !this.#nodeOnly) this.#byUndici(request, handler);
    else if (!body || length === undefined || this.#nodeOnly || !this.#hasAnsweredBody) this.#byNode(request, handler);
    else if (body.whole) this.#byUndici(request, handler);
    // A body that came with its head has been parsed by then.
    else {
      setImmediate(() => (body.readableLength > 0 ? this.#byUndici(request, handler) : this.#byNode(request, handler)));
    }
  }

  #byNode(request: Outgoing, handler: Handler): void {
    sendByNode(this.#agent, this.#host, request, handler, (status) => {
      if (status === 100) this.#nodeOnly = true;
      else if (request.body && status >= 200) this.#hasAnsweredBody = true;
    });
  }

  #byUndici({ method, path, headers, body: source }: Outgoing, handler: Handler): void {
    // undici destroys a body when it fails, and the client's own stream must live to be retried or get the 502.
    const stream = source && !source.whole ? new PassThrough() : undefined;
    const body = stream ?? source?.whole;
    const options = {
      method,
      path,
      headers,
      body,
      // The route's own timeout governs the wait for an answer, and a stream may then be quiet for ever.
      headersTimeout: 0,
      bodyTimeout: 0,
      // Any constant name, so that a changing Host does not make undici reconnect.
      servername: "backend",
      // Retries are decided by the caller; and a HEAD need not close its connection.
      idempotent: true,
      reset: method === "HEAD" && !body ? false : undefined,
    };
    this.#pool.dispatch(options, new UndiciHandler(handler, this.#leaveUndici, stream));
  }

  close(): void {
    // A request that the old table allowed may still be waiting for its token's keys.
    setTimeout(() => this.#pool.close(ignore), 60_000).unref();
  }

  destroy(): void {
    this.#pool.destroy(ignore);
    this.#agent.destroy();
  }

  readonly #leaveUndici = (): void => void (this.#nodeOnly = true);
}

/** Closes a connection on which the backend speaks unasked, as undici does: the rest would be the next client's answer. */
class WatchfulAgent extends Agent {
  override keepSocketAlive(socket: Duplex): void {
    return super.keepSocketAlive(socket.on("data", hangUp));
  }

  override reuseSocket(socket: Duplex, request: ClientRequest): void {
    super.reuseSocket(socket.off("data", hangUp), request);
  }
}

function hangUp(this: Duplex): void {
  this.destroy();
}

/** The code that a reset connection is reported with. */
const RESET = "BACKEND_RESET";

function mend(socket: Socket): Socket {
  // undici takes ECONNRESET for the clean end of an answer that has no length.
  socket.prependListener("error", (error: NodeJS.ErrnoException) => {
    if (error.code === "ECONNRESET") error.code = RESET;
  });
  // A backend may refuse an upload and close. Its answer is still there to read, unless the failed write ends the socket.
  type Done = (error?: NodeJS.ErrnoException | null) => void;
  const leniently =
    (done: Done): Done =>
    (error) =>
      done(error?.code === "EPIPE" || error?.code === "ECONNRESET" ? null : error);
  const [write, writev] = [socket._write.bind(socket), socket._writev!.bind(socket)];
  socket._write = (chunk, encoding, done) => write(chunk, encoding, leniently(done));
  socket._writev = (chunks, done) => writev(chunks, leniently(done));
  return socket;
}
