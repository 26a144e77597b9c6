// A table that runs its own issuer, and the rows that make its store a large one.
import { sql } from "kysely";
import type { Transaction } from "../src/issuer/db/store.ts";
import { insertItems } from "../src/issuer/directory/write.ts";
import { sql as query, startPostgres } from "../test/support/databases.ts";
import { ownFolder, person } from "../test/support/own.ts";
import { TLS } from "../test/support/proxy.ts";
import { change } from "../test/support/store.ts";
import { type Backend, type Contestant, serveTable } from "./contestants.ts";
import { HOST, KEYS, PROVIDER } from "./fixture.ts";

export const MANY_USERS = 100_000;
export const DAY = 86_400_000;

export type OwnSite = Awaited<ReturnType<typeof ownFolder>> & {
  /** Of the protected host. */
  readonly origin: string;
  readonly proxy: Contestant;
};

/** By each database's name, the way to get a place for a new store. */
export async function startDatabases(): Promise<Record<string, () => Promise<string>>> {
  return { SQLite: () => Promise.resolve("jwtd.db"), PostgreSQL: (await startPostgres(undefined)).newDatabase };
}

export interface Contents {
  readonly store?: string;
  /** They are user0, user1 and so on, all members, and each has a sign-in on record. */
  readonly users: number;
  readonly fill?: (tx: Transaction) => Promise<void>;
}

/** Its host also takes the RS256 tokens of the other cases. */
export async function startOwnSite(backend: Backend, name: string, { store, users, fill }: Contents): Promise<OwnSite> {
  const place = await ownFolder({ store, backend: { url: `http://127.0.0.1:${backend.port}` } });
  const routes = [
    { path: "/public", public: true },
    { path: "/tenants/<tenant>", claims: { groups: "members" } },
  ];
  place.write("RS256.pem", KEYS.RS256.pem);
  place.write("routes.yaml", {
    ...place.table,
    issuers: { ...place.table.issuers, other: { issuer: PROVIDER.url, key: "RS256.pem" } },
    hosts: {
      [HOST]: { backend: place.backend.url, tls: TLS, login: "own", issuers: ["own", "other"], routes },
      "auth.test": { tls: TLS },
    },
  });
  await change(place.opened, async (tx: Transaction) => {
    const people = Array.from({ length: users }, (_, n) =>
      person(`user${n}`, ["members"], { email: `user${n}@example.com`, fullName: `Person ${n}` }),
    );
    await insertItems(tx, "user", people);
    await sql`insert into jwtd_sign_ins (id, hash, owner, epoch, created, expires, seen, data)
      select name, name, name, epoch, epoch, epoch + ${sql.lit(DAY)}, epoch, '{"amr":["pwd"],"browser":"A browser"}'
      from jwtd_users where name like 'user%'`.execute(tx.db);
    await fill?.(tx);
  });
  if (store?.includes("://")) await query(store, "vacuum analyze");
  return { ...place, origin: `https://${HOST}:${place.port}`, proxy: await serveTable(name, place.port, place.file) };
}
