import { accessSync, constants, copyFileSync, existsSync, mkdirSync, realpathSync, statSync } from "node:fs";
import { basename, dirname, resolve } from "node:path";
import type { Clock } from "../../base/clock.ts";
import { UserError } from "../../base/errors.ts";
import { isPostgresUrl } from "../../policy/own-issuer.ts";
import { type Connection, type Database, queriesOn } from "../db/database.ts";
import { createTables, VERSION, versionOf } from "../db/migrations.ts";
import { IN_MEMORY, moveSqlite, removeSqlite, Sqlite } from "../db/sqlite.ts";
import type { Reader } from "../db/store.ts";
import { takeSnapshot } from "../directory/read.ts";
import { JWTD, type Snapshot } from "../model/model.ts";
import { YamlMirror } from "../yaml/mirror.ts";
import { importOldStore, isJournal, type OldStore, readJournal, readOldPostgres } from "./first-formats.ts";
import { OpenStore } from "./open-store.ts";

export interface StoreOptions {
  /** A store that does not exist is made. */
  readonly create?: boolean;
  /** Nothing will be changed, so a YAML store that has no state yet gets none. */
  readonly readOnly?: boolean;
  /** Where a YAML store's state is kept, if not beside it. */
  readonly state?: string | undefined;
  readonly secret?: string | undefined;
  readonly clock?: Clock | undefined;
}

export class MissingStore extends UserError {}

export function storeKind(location: string): "postgres" | "sqlite" | "yaml" {
  if (isPostgresUrl(location)) return "postgres";
  // Not quoted: it may hold a password.
  if (location.includes("://")) throw new UserError("a store is a .db file, a YAML file or a postgres:// URL");
  return location.endsWith(".db") ? "sqlite" : "yaml";
}

export function secretFileOf(location: string): string | undefined {
  return storeKind(location) === "sqlite" ? `${location}.secret` : undefined;
}

async function connect(location: string, create = false): Promise<Database> {
  if (storeKind(location) === "postgres") return new (await import("../db/postgres.ts")).Postgres(location);
  if (!create && !existsSync(location)) throw new MissingStore(`the store ${resolve(location)} is missing`);
  if (create) mkdirSync(dirname(location), { recursive: true });
  return new Sqlite(location, create ? dirname(location) : undefined);
}

/** A store of an earlier release is brought up to date. One that is missing, damaged or newer is an error. */
export async function openStore(location: string, options: StoreOptions = {}): Promise<OpenStore> {
  if (storeKind(location) === "yaml") return openYaml(location, options);
  const store = new OpenStore(
    await connect(location, options.create),
    { text: options.secret, file: secretFileOf(location) },
    options.clock,
  );
  return closingOnFailure(store, () => migrate(store, options.create));
}

async function closingOnFailure(store: OpenStore, work: () => Promise<void>): Promise<OpenStore> {
  try {
    await work();
    return store;
  } catch (error) {
    await store.close();
    throw error;
  }
}

/** All in one transaction, so that a migration which is cut short can be run again. */
async function migrate(store: OpenStore, create = false): Promise<void> {
  const { database } = store;
  // Without the lock, so that a start holds up nobody who serves.
  const found = await versionOf(database.reader, database);
  if (found === 0 && !create) throw new MissingStore(`${database.name} holds no store`);
  if (found === VERSION) return database instanceof Sqlite ? database.check() : undefined;
  await store.write(JWTD, async (tx, connection) => {
    const version = await versionOf(connection, database);
    if (version === VERSION) return;
    await createTables(connection);
    if (version === 0) return;
    await connection.query("set local idle_in_transaction_session_timeout = '10min'");
    await importOldStore(tx, await readOldPostgres(connection));
    await connection.query("drop table jwtd_items");
  });
}

async function openYaml(
  path: string,
  { create = false, readOnly, state: named, clock }: StoreOptions,
): Promise<OpenStore> {
  if (!create && !existsSync(path)) throw new MissingStore(`the store ${resolve(path)} is missing`);
  if (create) mkdirSync(dirname(path), { recursive: true });
  const file = new YamlMirror(path, create);
  // Every name for the file must lead to the same state.
  const real = existsSync(path) ? realpathSync(path) : resolve(path);
  const recorded = file.content.state === undefined ? undefined : resolve(dirname(real), file.content.state);
  const state = resolve(named ?? recorded ?? `${real}.state`);
  if (recorded && !statSync(state, { throwIfNoEntry: false })?.size) {
    throw new UserError(
      `${state}, which holds the logins, keys and revocations of ${path}, is missing: put it back. To start without them, remove the line "state:" from ${path}`,
    );
  }
  if (recorded && existsSync(recorded) && realpathSync(recorded) !== realpathSync(state)) {
    throw new UserError(`${path} keeps its state in ${recorded}: leave out --state, and unset JWTD_STATE`);
  }
  const isWritable = canWrite(dirname(state));
  if (!isWritable && !readOnly) {
    throw new UserError(
      `the folder of ${named ?? path} is read-only: name a writable file for the issuer's state with --state`,
    );
  }
  const like = existsSync(real) ? real : dirname(real);
  if (isJournal(state) && isWritable && !readOnly) await convertJournal(state, like, file, clock);
  const isScratch = readOnly && (!existsSync(state) || isJournal(state));
  const store = new OpenStore(new Sqlite(isScratch ? IN_MEMORY : state, like), {}, clock, file);
  if (!readOnly) {
    file.unrecorded = {
      state: dirname(state) === dirname(real) ? basename(state) : state,
      isDue: state !== `${real}.state`,
    };
  }
  return closingOnFailure(store, () => fill(store, isJournal(state) ? readJournal(state) : undefined));
}

async function fill(store: OpenStore, old: OldStore | undefined): Promise<void> {
  await migrate(store, true);
  await store.change(JWTD, async (tx) => old && importOldStore(tx, old));
}

/** The journal stays beside it as `.old`. */
async function convertJournal(state: string, like: string, file: YamlMirror, clock: Clock | undefined): Promise<void> {
  // SQLite's lock is the operating system's, so it ends with its process.
  const lock = new Sqlite(`${state}.lock`, like);
  try {
    await lock.transact("write", async () => {
      if (!isJournal(state)) return;
      removeSqlite(`${state}.new`);
      const store = new OpenStore(new Sqlite(`${state}.new`, like), {}, clock, file);
      await fill(store, readJournal(state)).finally(() => store.close());
      copyFileSync(state, `${state}.old`);
      moveSqlite(`${state}.new`, state);
      removeSqlite(`${state}.new`);
    });
  } finally {
    await lock.close();
    if (!isJournal(state)) removeSqlite(`${state}.lock`);
  }
}

function canWrite(folder: string): boolean {
  try {
    accessSync(folder, constants.W_OK);
    return true;
  } catch {
    return false;
  }
}

/** Changes nothing: it takes no lock, makes no state, and leaves the tables of an earlier release as they are. */
export async function readSnapshot(location: string): Promise<Snapshot> {
  if (storeKind(location) === "yaml") return new YamlMirror(location, false).content.tables;
  return readingStore(location, (reader, version, connection) =>
    version < VERSION ? readOldPostgres(connection) : takeSnapshot(reader),
  );
}

/** Reads a database as it is at one instant. It needs no secret, and migrates nothing. */
export async function readingStore<T>(
  location: string,
  work: (reader: Reader, version: number, connection: Connection) => Promise<T>,
): Promise<T> {
  const database = await connect(location);
  return database
    .transact("snapshot", async (connection) => {
      const version = await versionOf(connection, database);
      if (version === 0) throw new MissingStore(`${database.name} holds no store`);
      return work({ db: queriesOn(connection, database.dialect), now: Date.now() }, version, connection);
    })
    .finally(() => database.close());
}
