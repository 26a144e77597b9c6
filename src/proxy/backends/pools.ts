import type { Socket } from "node:net";
import { buildConnector, Pool } from "undici";
import type { Backend, Table } from "../../policy/table.ts";
import { LIMITS } from "../limits.ts";

/** The open connections to each backend. They outlive a reload. */
export class Pools {
  readonly #byOrigin = new Map<string, Pool>();

  of({ origin }: Backend): Pool {
    return this.#byOrigin.get(origin) ?? this.#byOrigin.set(origin, openPool(origin)).get(origin)!;
  }

  /** Lets the connections to backends that the table no longer names finish and close. */
  keepOnly(table: Table): void {
    const routes = [...table.hosts.values()].flatMap((host) => host.routes);
    const named = new Set(routes.flatMap(({ upstream }) => upstream.backends.map(({ origin }) => origin)));
    for (const [origin, pool] of this.#byOrigin) {
      if (named.has(origin)) continue;
      this.#byOrigin.delete(origin);
      void pool.close();
    }
  }

  async destroy(): Promise<void> {
    await Promise.all([...this.#byOrigin.values()].map((pool) => pool.destroy()));
  }
}

function openPool(origin: string): Pool {
  const connect = buildConnector({ rejectUnauthorized: true });
  return new Pool(origin, {
    // The certificate must be for the backend's own name. undici would take the name from the client's Host.
    connect: (options, done) =>
      connect({ ...options, servername: undefined }, (...result) => {
        if (result[1]) mend(result[1]);
        done(...result);
      }),
    headersTimeout: 0,
    bodyTimeout: 0,
    maxHeaderSize: LIMITS.headerBytes,
  });
}

/** The code that a reset connection is reported with. */
export const RESET = "BACKEND_RESET";

function mend(socket: Socket): void {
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
}
