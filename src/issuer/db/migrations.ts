import { storeUnavailable } from "../model/api-error.ts";
import { type Connection, type Database, nextNumber, queriesOn } from "./database.ts";
import { TABLE_PREFIX, VERSION_4 } from "./tables.ts";

/** Versions 1 to 3 were one table of JSON in PostgreSQL. SQLite begins at 4. */
export const VERSION = 4;

/** 0 for a database with no store. It throws for one of a later jwtd. */
export async function versionOf(connection: Connection, { dialect, name }: Database): Promise<number> {
  // Not to_regclass, which answers from a cache that may be older than the wait for the lock.
  const { rows: found } = await connection.query(
    dialect === "sqlite"
      ? "select 1 from sqlite_schema where name = 'jwtd_migrations'"
      : "select 1 from pg_class where relname = 'jwtd_migrations' and pg_table_is_visible(oid)",
  );
  if (found.length === 0) return 0;
  const version = (await nextNumber(queriesOn(connection, dialect), "migrations", "version")) - 1;
  if (version <= VERSION) return version;
  throw storeUnavailable(`${name} is of version ${version}, from a later jwtd: upgrade this one`);
}

export async function createTables(connection: Connection): Promise<void> {
  await connection.query("create table if not exists jwtd_migrations (version integer primary key)");
  for (const [name, [columns, ...indexes]] of Object.entries(VERSION_4)) {
    await connection.query(`create table ${TABLE_PREFIX}${name} (${columns})`);
    for (const [at, indexed] of indexes.entries()) {
      await connection.query(`create index ${TABLE_PREFIX}${name}_${at} on ${TABLE_PREFIX}${name} (${indexed})`);
    }
  }
  await connection.query(`insert into jwtd_migrations (version) values (${VERSION})`);
}
