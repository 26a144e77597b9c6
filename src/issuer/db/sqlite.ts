// The one file that knows which package has SQLite.
import { chownSync, existsSync, renameSync, rmSync, statSync, writeFileSync } from "node:fs";
import { setImmediate, setTimeout as delay } from "node:timers/promises";
import { DatabaseSync } from "@photostructure/sqlite";
import { LRUCache } from "lru-cache";
import { messageOf } from "../../base/errors.ts";
import { stampOf } from "../../base/files.ts";
import { memo } from "../../base/memo.ts";
import { ApiError, storeUnavailable } from "../model/api-error.ts";
import type { Connection, Database } from "./database.ts";

/** How long a writer waits for another process's. */
const PATIENCE = 30_000;
/** Statements run on the event loop, and give way to other work this often. */
const SLICE = 5;
/** After this long with no write, all is moved into the main file, so that a copy of that alone is whole. */
const IDLE = 1000;
/** A larger file takes too long to check whole at each start. */
const MAX_CHECKED = 64 * 1024 * 1024;
export const IN_MEMORY = ":memory:";

type Handle = InstanceType<typeof DatabaseSync>;

export class DamagedStore extends ApiError {
  constructor(path: string, sign: string) {
    super("store_unavailable", "the store cannot be used now", {
      detail: `${path} is damaged, or is no store (${sign}): run "jwtd-ctl restore BACKUP"`,
    });
  }
}

class SqliteConnection implements Connection {
  readonly #name: string;
  readonly #handle: Handle;
  readonly #statements = new LRUCache<string, ReturnType<Handle["prepare"]>>({ max: 200 });
  #busySince = 0;
  #lastEnd = 0;

  constructor(path: string) {
    this.#name = path;
    if (path !== IN_MEMORY && !existsSync(path)) throw storeUnavailable(`${path} is missing`);
    try {
      this.#handle = new DatabaseSync(path);
    } catch (error) {
      throw this.#failure(error);
    }
  }

  get isInTransaction(): boolean {
    return this.#handle.isTransaction;
  }

  async query(text: string, values: readonly unknown[] = []): Promise<{ rows: unknown[]; changed: number }> {
    const asked = performance.now();
    if (asked - this.#lastEnd > SLICE) this.#busySince = asked;
    for (let pause = 1; ; pause = Math.min(2 * pause, 40)) {
      try {
        const result = this.run(text, values);
        if ((this.#lastEnd = performance.now()) - this.#busySince > SLICE) {
          await setImmediate();
          this.#busySince = performance.now();
        }
        return result;
      } catch (error) {
        const isBusy = ((error as { errcode?: number }).errcode ?? 0) % 256 === 5;
        if (!isBusy || performance.now() - asked > PATIENCE) throw this.#failure(error);
        await delay(pause * (0.5 + Math.random()));
      }
    }
  }

  run(text: string, values: readonly unknown[] = []): { rows: unknown[]; changed: number } {
    const statement = memo<string, ReturnType<Handle["prepare"]>>(this.#statements, text, () =>
      this.#handle.prepare(text),
    );
    if (/^(?:select|pragma)/.test(text)) return { rows: statement.all(...(values as string[])), changed: 0 };
    return { rows: [], changed: Number(statement.run(...(values as string[])).changes) };
  }

  close(): void {
    if (this.#handle.isOpen) this.#handle.close();
  }

  #failure(error: unknown): ApiError {
    const message = messageOf(error);
    return /malformed|not a database/.test(message)
      ? new DamagedStore(this.#name, message)
      : storeUnavailable(`${this.#name}: ${message}`);
  }
}

export class Sqlite implements Database {
  readonly dialect = "sqlite";
  readonly name: string;
  readonly #open = new Map<"reader" | "writer", { connection: SqliteConnection; stamp: string; users: number }>();
  #idle: NodeJS.Timeout | undefined;
  #isClosed = false;

  /** With `like`, a missing file is made, private to the owner of that path. */
  constructor(path: string, like?: string) {
    this.name = path;
    if (like === undefined || path === IN_MEMORY || existsSync(path)) return;
    try {
      writeFileSync(path, "", { flag: "a", mode: 0o600 });
      // A store that root makes must not lock the issuer out.
      if (process.getuid?.() === 0) chownSync(path, statSync(like).uid, statSync(like).gid);
    } catch (error) {
      throw storeUnavailable(`cannot make ${path}: ${messageOf(error)}`);
    }
  }

  readonly reader: Connection = {
    query: (text, values) => this.#using("reader", (connection) => connection.query(text, values)),
  };

  /** Throws if a small file is damaged anywhere. In a large one, that shows when the place is read. */
  async check(): Promise<void> {
    if (this.name === IN_MEMORY || statSync(this.name).size > MAX_CHECKED) return;
    const [found] = (await this.reader.query("pragma quick_check(1)")).rows as { quick_check: string }[];
    if (found!.quick_check !== "ok") throw new DamagedStore(this.name, "its check fails");
  }

  async transact<T>(mode: "write" | "snapshot", work: (connection: Connection) => Promise<T>): Promise<T> {
    const run = async (connection: SqliteConnection): Promise<T> => {
      await connection.query(mode === "write" ? "begin immediate" : "begin");
      try {
        const result = await work(connection);
        await connection.query("commit");
        return result;
      } finally {
        if (connection.isInTransaction) await connection.query("rollback");
      }
    };
    if (mode === "snapshot" && this.name !== IN_MEMORY) {
      const own = new SqliteConnection(this.name);
      return run(own).finally(() => own.close());
    }
    return this.#using("writer", async (connection) => {
      for (const pragma of ["journal_mode = wal", "synchronous = full", "secure_delete = fast"]) {
        await connection.query(`pragma ${pragma}`);
      }
      clearTimeout(this.#idle);
      return run(connection).finally(() => (this.#idle = setTimeout(() => this.#checkpoint(), IDLE).unref()));
    });
  }

  async close(): Promise<void> {
    clearTimeout(this.#idle);
    this.#checkpoint();
    this.#isClosed = true;
    for (const { connection } of this.#open.values()) connection.close();
  }

  #checkpoint(): void {
    const writer = this.#open.get("writer");
    try {
      if (writer?.users === 0) writer.connection.run("pragma wal_checkpoint(truncate)");
    } catch {
      // Nothing is lost: the log stays, and a later checkpoint takes it.
    }
  }

  /** A file that has changed may have been replaced, which SQLite would not notice. So it is opened again. */
  async #using<T>(asked: "reader" | "writer", work: (connection: SqliteConnection) => Promise<T>): Promise<T> {
    if (this.#isClosed) throw storeUnavailable(`${this.name} is closed`);
    const [role, stamp] = this.name === IN_MEMORY ? (["writer", ""] as const) : [asked, stampOf(this.name)];
    for (const [each, open] of this.#open) {
      if (open.stamp === stamp || open.users > 0) continue;
      open.connection.close();
      this.#open.delete(each);
    }
    const open = memo(this.#open, role, () => ({ connection: new SqliteConnection(this.name), stamp, users: 0 }));
    open.users++;
    return work(open.connection).finally(() => open.users--);
  }
}

/** With the two files that SQLite keeps beside it. */
export function removeSqlite(path: string): void {
  for (const ending of ["", "-wal", "-shm"]) rmSync(path + ending, { force: true });
}

/** For a file that has been closed. A log that is still beside it holds changes that would not go along. */
export function moveSqlite(from: string, to: string): void {
  if (statSync(`${from}-wal`, { throwIfNoEntry: false })?.size) {
    throw storeUnavailable(`${to} could not be written whole: is the disk full?`);
  }
  renameSync(from, to);
}
