import { buildConnector, Pool } from "undici";
import type { Backend, Table } from "../policy/table.ts";
import { LIMITS } from "./limits.ts";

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
    connect: (options, done) => connect({ ...options, servername: undefined }, done),
    headersTimeout: 0,
    bodyTimeout: 0,
    maxHeaderSize: LIMITS.headerBytes,
  });
}
