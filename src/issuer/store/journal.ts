import { closeSync, fstatSync, openSync, readSync, statSync } from "node:fs";
import { UserError } from "../../base/errors.ts";
import { steadyClock } from "../../base/steady-clock.ts";
import { storeUnavailable } from "../api-error.ts";
import { type Items, STATE_KINDS, type StateKind } from "../model.ts";
import { replaceFile, withFile } from "./durable.ts";
import { KEEP_EXPIRED } from "./store.ts";
import { applyChanges, type Change, type Tables } from "./tables.ts";
import { USE_POSTGRES } from "./yaml-limits.ts";

const header = (version: number): string => `{"jwtdState":${version}}`;
const SLACK_BYTES = 256 * 1024;
const MAX_BYTES = 256 * 1024 * 1024;
/** The file is read and written in pieces, so that only its records need fit in memory. */
const PIECE = 256 * 1024;
/** How long a full file waits between two tries to make room in it. */
const COMPACT_PAUSE = 60_000;

const emptyTables = (): Tables<StateKind> =>
  Object.fromEntries(STATE_KINDS.map((kind) => [kind, new Map()])) as Tables<StateKind>;

/** The issuer's own state in a file that only grows: a header, then one JSON line for each transaction. */
export class Journal {
  readonly #path: string;
  readonly #like: string;
  readonly #steadyNow = steadyClock();
  readonly #tables = emptyTables();
  /** Held open, so that no later file can get the same inode. */
  #fd: number | undefined;
  #inode: number | undefined;
  /** The end of the last whole line. What follows it was never acknowledged. */
  #offset = 0;
  #lines = 0;
  /** The file is of version 1, and is rewritten before anything is added. */
  #isOld = false;
  #compactAt = 0;
  #lastCompacted = -Infinity;
  readonly #maxBytes: number;

  constructor(path: string, like: string, maxBytes = MAX_BYTES) {
    this.#maxBytes = maxBytes;
    this.#path = path;
    this.#like = like;
  }

  /** With whatever other processes have added. */
  read(): Tables<StateKind> {
    const found = statSync(this.#path, { throwIfNoEntry: false });
    if (found === undefined) this.close();
    else if (found.ino !== this.#inode || found.size < this.#offset) this.#reopen();
    else if (found.size > this.#offset) this.#readOn();
    return this.#tables;
  }

  /** The caller holds the lock. A full file refuses new logins, but never a revocation. */
  async makeRoom(changes: readonly Change[]): Promise<void> {
    const tables = this.read();
    const addsLogin = changes.some(
      ([kind, name, item]) => kind !== "revocation" && item && !tables[kind as StateKind].has(name),
    );
    const size = changes.reduce((sum, change) => sum + Buffer.byteLength(JSON.stringify(change)), 0);
    const isFull = (): boolean => addsLogin && this.#offset + size > this.#maxBytes;
    const isDue = this.#fd === undefined || this.#offset === 0 || this.#offset > this.#compactAt || this.#isOld;
    if (isDue || (isFull() && performance.now() - this.#lastCompacted > COMPACT_PAUSE)) await this.#compact();
    if (!isFull()) return;
    throw storeUnavailable(
      `${this.#path} would pass ${this.#maxBytes / 1024 / 1024} MiB, so the store takes no new login: ${USE_POSTGRES}`,
    );
  }

  /** The caller holds the lock, and has made room. */
  async append(changes: readonly Change[]): Promise<void> {
    this.read();
    await withFile(this.#path, "a", async (file) => {
      await file.truncate(this.#offset);
      await file.appendFile(`${JSON.stringify(changes)}\n`);
      await file.datasync();
    });
  }

  close(): void {
    if (this.#fd !== undefined) closeSync(this.#fd);
    this.#fd = this.#inode = undefined;
  }

  #reopen(): void {
    this.close();
    this.#fd = openSync(this.#path, "r");
    this.#inode = fstatSync(this.#fd).ino;
    for (const kind of STATE_KINDS) this.#tables[kind].clear();
    this.#offset = this.#lines = 0;
    this.#readOn();
    this.#compactAt = SLACK_BYTES;
    for (const piece of this.#snapshot()) this.#compactAt += 2 * Buffer.byteLength(piece);
  }

  #readOn(): void {
    const { size } = fstatSync(this.#fd!);
    for (let length = PIECE; this.#offset < size;) {
      const from = this.#offset;
      const buffer = Buffer.alloc(Math.min(length, size - from));
      this.#applyLines(buffer.subarray(0, readSync(this.#fd!, buffer, 0, buffer.length, from)));
      if (from + length >= size) return;
      if (this.#offset === from) length *= 2;
    }
  }

  #applyLines(bytes: Buffer): void {
    for (let start = 0, end = bytes.indexOf(10); end >= 0; start = end + 1, end = bytes.indexOf(10, start)) {
      this.#apply(bytes.toString("utf8", start, end));
      this.#offset += end + 1 - start;
      this.#lines++;
    }
  }

  #apply(line: string): void {
    if (this.#lines === 0) {
      this.#isOld = line === header(1);
      if (this.#isOld || line === header(2)) return;
      throw new UserError(`${this.#path}:1: this is no state file of jwtd, or one of a later version`);
    }
    try {
      const changes = JSON.parse(line) as Change[];
      for (const kind of STATE_KINDS) applyChanges<unknown>(this.#tables[kind], kind, changes);
    } catch {
      // Skipping it could bring a revoked token back.
      throw new UserError(
        `${this.#path}:${this.#lines + 1}: this line is damaged: restore the file, or remove the line`,
      );
    }
  }

  *#needed(): Generator<readonly [StateKind, Items[StateKind]]> {
    const oldest = this.#steadyNow() - KEEP_EXPIRED;
    for (const kind of STATE_KINDS) {
      for (const item of this.#tables[kind].values()) {
        // A serial that is ahead of the clock stays, so that the next one does not fall behind a proxy's cursor.
        if (item.expires > oldest || ("serial" in item && item.serial > oldest)) yield [kind, item];
      }
    }
  }

  *#snapshot(): Generator<string> {
    let piece = `${header(2)}\n`;
    for (const [kind, item] of this.#needed()) {
      piece += `${JSON.stringify([[kind, item.name, item]])}\n`;
      if (piece.length < PIECE) continue;
      yield piece;
      piece = "";
    }
    yield piece;
  }

  async #compact(): Promise<void> {
    await replaceFile(this.#path, this.#snapshot(), this.#like);
    this.#lastCompacted = performance.now();
    this.read();
  }
}
