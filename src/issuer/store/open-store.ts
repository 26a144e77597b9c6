import { type RawBuilder, sql } from "kysely";
import type { Clock } from "../../base/clock.ts";
import { steadyClock } from "../../base/steady-clock.ts";
import { FairQueue } from "../../limits/fair-queue.ts";
import { KEEP_EXPIRED } from "../../policy/validity.ts";
import { appendEvents, dayOf } from "../audit/events.ts";
import { type Connection, type Database, type Queries, queriesOn } from "../db/database.ts";
import type { NewEvent, Reader, Store, Transaction } from "../db/store.ts";
import type { TableName } from "../db/tables.ts";
import { dueUsers, endWhatIsDue } from "../directory/write.ts";
import { overloaded, storeUnavailable } from "../model/api-error.ts";
import { type Actor, DIRECTORY_KINDS, type DirectoryKind, JWTD } from "../model/model.ts";
import { revokeLapsed } from "../tokens/revoke.ts";
import type { YamlMirror } from "../yaml/mirror.ts";
import { FileChanged } from "../yaml/mirror.ts";
import { type SecretSource, StoreVault } from "./vault.ts";

const WRITERS = { running: 1, waiting: 4000, waitingPerClient: 1000 };
/** How long a change waits behind others of this process. */
const PATIENCE = 30_000;
const MAX_ATTEMPTS = 5;
const DAY = 86_400_000;
const KEEP_EVENTS = 400 * DAY;
const PRUNE_BATCH = 1000;

/** A store that is open: a database, and for the Go programs' store, the file that it follows. */
export class OpenStore implements Store {
  readonly database: Database;
  readonly db: Queries;
  readonly vault: StoreVault;
  readonly file: YamlMirror | undefined;
  /** Told of a change's events as soon as it has committed. */
  readonly listeners = new Set<(events: readonly NewEvent[]) => void>();
  readonly #clock: Clock;
  /** A clock that jumps ahead must not have revocations forgotten. */
  readonly #steadyNow: Clock;
  #catchingUp: Promise<void> | undefined;
  readonly #writers = new FairQueue(WRITERS, () => overloaded("too many changes to the store are waiting"));

  constructor(database: Database, secret: SecretSource, clock: Clock = Date.now, file?: YamlMirror) {
    this.database = database;
    this.db = queriesOn(database.reader, database.dialect);
    this.vault = new StoreVault(secret);
    this.file = file;
    this.#clock = clock;
    this.#steadyNow = steadyClock(clock);
  }

  get now(): number {
    return this.#clock();
  }

  get isYaml(): boolean {
    return this.file !== undefined;
  }

  change<T>(actor: Actor, work: (tx: Transaction) => Promise<T>): Promise<T> {
    return this.write(actor, async (tx) => {
      await this.file?.pull(tx);
      await endWhatIsDue(tx);
      await settleChanges(tx);
      const result = await work(tx);
      const touched = await settleChanges(tx);
      await this.file?.push(tx, touched);
      return result;
    });
  }

  /** As `change`, with nothing before or after the work. It is for tables that are being made. */
  write<T>(actor: Actor, work: (tx: Transaction, connection: Connection) => Promise<T>): Promise<T> {
    const asked = performance.now();
    return this.#writers.run(actor.address ?? "", undefined, async () => {
      if (performance.now() - asked > PATIENCE) throw storeUnavailable("earlier changes are taking too long");
      for (let attempt = 1; ; attempt++) {
        const events: NewEvent[] = [];
        try {
          const result = await this.database.transact("write", async (connection) => {
            const touched = {
              user: new Set<string>(),
              group: new Set<string>(),
              schema: new Set<string>(),
              client: new Set<string>(),
            };
            const db = queriesOn(connection, this.database.dialect);
            const tx = {
              db,
              now: this.now,
              actor,
              touched,
              isYaml: this.isYaml,
              record: (event: NewEvent) => void events.push(event),
            };
            const done = await work(tx, connection);
            await appendEvents(tx, events);
            return done;
          });
          this.file?.committed();
          for (const listener of this.listeners) listener(events);
          return result;
        } catch (error) {
          // An editor takes no lock. If it has saved meanwhile, the work starts over on what it saved.
          if (!(error instanceof FileChanged)) throw error;
          if (attempt === MAX_ATTEMPTS) {
            throw storeUnavailable(`${error.message} kept changing under this write: try again`);
          }
        }
      }
    });
  }

  /** Sees one moment, however long the work takes. */
  snapshot<T>(work: (reader: Reader) => Promise<T>): Promise<T> {
    const { database, now } = this;
    return database.transact("snapshot", (connection) => work({ db: queriesOn(connection, database.dialect), now }));
  }

  /** Takes in an edit of the file, and the ends that have come, if there are any. */
  catchUp(): Promise<void> {
    const work = async (): Promise<void> => {
      if (this.file ? this.file.hasChanged : (await dueUsers(this)).length > 0) {
        await this.change(JWTD, async () => undefined);
      }
    };
    return (this.#catchingUp ??= work().finally(() => (this.#catchingUp = undefined)));
  }

  /** Deletes what has expired. The last revocation and the last event stay, for their numbers. */
  async prune(): Promise<void> {
    const now = this.#steadyNow();
    const [expired, old] = [now - KEEP_EXPIRED, now - KEEP_EVENTS];
    const rules: [table: TableName, key: string, condition: RawBuilder<boolean>][] = [
      ["tokens", "jti", sql`expires < ${expired}`],
      ["grants", "id", sql`expires < ${expired}`],
      ["families", "hash", sql`expires < ${expired}`],
      ["sign_ins", "id", sql`expires < ${expired}`],
      ["tickets", "hash", sql`expires < ${expired}`],
      ["clients", "name", sql`expires < ${expired}`],
      ["guesses", "last", sql`last < ${now - 30 * DAY}`],
      ["revocations", "serial", sql`expires < ${expired} and serial < (select max(serial) from jwtd_revocations)`],
      ["events", "id", sql`time < ${old} and id < (select max(id) from jwtd_events)`],
      ["visits", "day", sql`day < ${dayOf(old)}`],
      ["totals", "day", sql`day < ${dayOf(old)}`],
    ];
    for (const [table, key, condition] of rules) {
      const due = this.db
        .selectFrom(table as "tokens")
        .select(key as "jti")
        .where(condition)
        .limit(PRUNE_BATCH);
      while (await due.limit(1).executeTakeFirst()) {
        await this.write(JWTD, ({ db }) =>
          db
            .deleteFrom(table as "tokens")
            .where(key as "jti", "in", due)
            .execute(),
        );
      }
    }
  }

  async close(): Promise<void> {
    await this.#writers.run("", undefined, () => this.database.close());
  }
}

/** Ends what the changes so far have undermined. It resolves to the items that they touched. */
export async function settleChanges(tx: Transaction): Promise<(readonly [DirectoryKind, string])[]> {
  const touched = DIRECTORY_KINDS.flatMap((kind) => [...tx.touched[kind]].map((name) => [kind, name] as const));
  if (touched.length > 0) await revokeLapsed(tx);
  for (const kind of DIRECTORY_KINDS) tx.touched[kind].clear();
  return touched;
}
