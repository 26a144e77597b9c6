import type { PoolClient } from "pg";

/** Version N is made by the Nth. A released one is never edited: a change is a further entry. */
const MIGRATIONS = [
  // `data` is json and not jsonb, which would reorder keys and refuse \u0000. The columns after it are for lookups.
  `create table jwtd_items (
     kind text not null,
     name text not null,
     position bigint generated always as identity,
     data json not null,
     owner text,
     expires double precision,
     serial double precision,
     primary key (kind, name)
   );
   create index on jwtd_items (owner) where owner is not null;
   create index on jwtd_items (expires) where expires is not null;
   create index on jwtd_items (serial) where serial is not null`,
];

/** Brings the tables up to date. The caller holds the lock, within a transaction. */
export async function migrate(client: PoolClient): Promise<void> {
  const { rows: tables } = await client.query<{ found: string | null }>(
    "select to_regclass('jwtd_migrations') as found",
  );
  if (!tables[0]!.found) {
    await client.query("create table jwtd_migrations (version integer primary key, applied timestamptz default now())");
  }
  const { rows } = await client.query<{ version: number }>(
    "select coalesce(max(version), 0) as version from jwtd_migrations",
  );
  const { version } = rows[0]!;
  if (version > MIGRATIONS.length) {
    throw new Error(`the tables are of version ${version}, from a later jwtd: upgrade this one`);
  }
  for (const [at, migration] of [...MIGRATIONS.entries()].slice(version)) {
    await client.query(migration);
    await client.query("insert into jwtd_migrations (version) values ($1)", [at + 1]);
  }
}
