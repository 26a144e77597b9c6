import { randomUUID } from "node:crypto";
import { existsSync, renameSync } from "node:fs";
import { mkdir, opendir, readFile, rename, rm, stat, writeFile } from "node:fs/promises";
import { dirname, join } from "node:path";
import { setTimeout as delay } from "node:timers/promises";
import { lock } from "proper-lockfile";
import type { Clock } from "../base/clock.ts";
import { messageOf } from "../base/errors.ts";
import { stampOf } from "../base/files.ts";
import type { Log } from "../base/log.ts";
import { LEASE, LOCK_PATIENCE, LOCK_POLL, type SharedState, STATE_VERSION } from "./shared-state.ts";

const FIRST_SWEEP = 60_000;
const SWEEP_EVERY = 3_600_000;
const SWEPT = "sweeps/last";
/** A file this young may be in the middle of being written. */
const SWEEP_GRACE = 60_000;

// The lock library ends the process on this signal unless someone else listens. A file that cannot grow is only a failed write.
process.on("SIGXFSZ", () => undefined);

type Release = () => Promise<void>;

interface Stored {
  readonly version: number;
  /** In milliseconds since 1970. */
  readonly expires?: number;
  readonly value: string;
}

/** One JSON file for each key, in a folder for each kind. */
export class FolderState implements SharedState {
  readonly #folder: string;
  readonly #log: Log;
  readonly #clock: Clock;
  #timer: NodeJS.Timeout;

  constructor(folder: string, log: Log, clock: Clock = Date.now) {
    this.#folder = folder;
    this.#log = log;
    this.#clock = clock;
    this.#timer = this.#sweepIn(FIRST_SWEEP);
  }

  async get(key: string): Promise<string | undefined> {
    const stored = await this.#read(`${this.#path(key)}.json`);
    return stored && !this.#hasExpired(stored) ? stored.value : undefined;
  }

  set(key: string, value: string, lifetime?: number): Promise<void> {
    return this.#write(key, value, lifetime, rename);
  }

  replace(key: string, value: string, lifetime: number): Promise<void> {
    // With no pause between the two, so that this process's own `delete` cannot come between them.
    return this.#write(key, value, lifetime, async (from, to) => (existsSync(to) ? renameSync(from, to) : rm(from)));
  }

  async stamp(keys: readonly string[]): Promise<string> {
    return keys.map((key) => stampOf(`${this.#path(key)}.json`)).join();
  }

  async #write(
    key: string,
    value: string,
    lifetime: number | undefined,
    move: (from: string, to: string) => Promise<void>,
  ): Promise<void> {
    const path = await this.#prepare(key);
    const expires = lifetime === undefined ? undefined : this.#clock() + lifetime;
    const text = JSON.stringify({ version: STATE_VERSION, expires, value } satisfies Stored);
    const temporary = `${path}.${randomUUID()}.tmp`;
    try {
      await writeFile(temporary, text, { mode: 0o600, flush: true });
      await move(temporary, `${path}.json`);
    } catch (error) {
      await rm(temporary, { force: true }).catch(() => undefined);
      throw error;
    }
  }

  delete(key: string): Promise<void> {
    return rm(`${this.#path(key)}.json`, { force: true });
  }

  async lock<T>(key: string, work: () => Promise<T>): Promise<T> {
    const release = await this.#acquire(await this.#prepare(key));
    try {
      return await work();
    } finally {
      await release().catch(() => undefined);
    }
  }

  close(): void {
    clearTimeout(this.#timer);
  }

  /** Removes expired values, and what a crash left behind. Files of other programs stay. */
  async sweep(): Promise<void> {
    for await (const kind of await opendir(this.#folder)) {
      if (!kind.isDirectory()) continue;
      await this.#sweepFolder(join(this.#folder, kind.name)).catch((error: unknown) => this.#cannotSweep(error));
    }
  }

  /** Sweeps, unless another process has lately. If the disk is too full to record that, each does. */
  async sweepIfDue(): Promise<void> {
    const takeTurn = async (): Promise<boolean> => {
      if (Math.abs(this.#clock() - Number((await this.get(SWEPT)) ?? 0)) < SWEEP_EVERY / 2) return false;
      await this.set(SWEPT, String(this.#clock()));
      return true;
    };
    if (await this.lock(SWEPT, takeTurn).catch(() => true)) await this.sweep();
  }

  async #sweepFolder(folder: string): Promise<void> {
    // A file may be deleted meanwhile, or be another user's.
    for await (const { name } of await opendir(folder)) {
      await this.#sweepFile(join(folder, name)).catch(() => undefined);
    }
  }

  #cannotSweep(error: unknown): void {
    this.#log.warn(`cannot remove expired state: ${messageOf(error)}`);
  }

  async #acquire(path: string): Promise<Release> {
    const deadline = performance.now() + LOCK_PATIENCE;
    for (;;) {
      const release = await this.#tryLock(path, Infinity);
      if (release) return release;
      if (performance.now() > deadline) throw new Error("another process has held a lock for too long");
      if (await isAbandoned(`${path}.lock`)) await this.#removeAbandoned(path);
      await delay(LOCK_POLL);
    }
  }

  /** Under a second lock. Left to the library, one waiter may remove the lock that another has just taken over. */
  async #removeAbandoned(path: string): Promise<void> {
    const release = await this.#tryLock(`${path}%takeover`, LEASE);
    if (release === undefined) return;
    try {
      if (await isAbandoned(`${path}.lock`)) await rm(`${path}.lock`, { recursive: true, force: true });
    } finally {
      await release().catch(() => undefined);
    }
  }

  /** Undefined if another holds it, and has renewed it within `stale` milliseconds. */
  #tryLock(path: string, stale: number): Promise<Release | undefined> {
    const onCompromised = (): void => this.#log.warn(`the lock of ${path} was lost while it was held`);
    return lock(path, { realpath: false, stale, update: LEASE / 5, onCompromised }).catch(
      (error: NodeJS.ErrnoException) => {
        if (error.code !== "ELOCKED") throw error;
        return undefined;
      },
    );
  }

  async #sweepFile(path: string): Promise<void> {
    const stored = path.endsWith(".json") ? parse(await readFile(path, "utf8")) : undefined;
    const isDead =
      stored?.version === STATE_VERSION ? this.#hasExpired(stored) : /(?:\.[\da-f-]{36}\.tmp|\.lock)$/.test(path);
    if (isDead && (await stat(path)).mtimeMs < this.#clock() - SWEEP_GRACE) await rm(path, { recursive: true });
  }

  #sweepIn(delay: number): NodeJS.Timeout {
    return setTimeout(() => {
      this.#timer = this.#sweepIn(SWEEP_EVERY);
      this.sweepIfDue().catch((error: unknown) => this.#cannotSweep(error));
    }, delay).unref();
  }

  #hasExpired({ expires }: Stored): boolean {
    return expires !== undefined && expires <= this.#clock();
  }

  #path(key: string): string {
    const [kind, ...name] = key.split("/");
    // No name leads out of its folder, or holds a character that a file system refuses.
    return join(
      this.#folder,
      kind!,
      encodeURIComponent(name.join("/")).replace(/^\.|\*/g, (sign) => (sign === "*" ? "%2A" : "%2E")),
    );
  }

  async #prepare(key: string): Promise<string> {
    const path = this.#path(key);
    await mkdir(dirname(path), { recursive: true, mode: 0o700 });
    return path;
  }

  async #read(path: string): Promise<Stored | undefined> {
    const text = await readFile(path, "utf8").catch((error: NodeJS.ErrnoException) => {
      if (error.code !== "ENOENT") throw error;
    });
    if (text === undefined) return undefined;
    const stored = parse(text);
    if (stored === undefined) this.#log.warn(`${path} is damaged, and counts as absent`);
    else if (stored.version !== STATE_VERSION) {
      throw new Error(`${path} has format version ${stored.version}, and this jwtd reads ${STATE_VERSION}`);
    }
    return stored;
  }
}

/** A lock is a folder whose time its holder renews. A file in its place is damage. */
async function isAbandoned(lockPath: string): Promise<boolean> {
  const found = await stat(lockPath).catch(() => undefined);
  return found !== undefined && (found.isFile() || found.mtimeMs < Date.now() - LEASE);
}

function parse(text: string): Stored | undefined {
  try {
    const stored = JSON.parse(text) as Stored;
    return stored.version > STATE_VERSION || (stored.version === STATE_VERSION && typeof stored.value === "string")
      ? stored
      : undefined;
  } catch {
    return undefined;
  }
}
