import { setTimeout } from "node:timers/promises";
import { MAX_PAGE_BYTES, MAX_WAIT } from "../../auth/jwt/revocation-id.ts";
import { digest } from "../../base/digest.ts";
import { steadyClock } from "../../base/steady-clock.ts";
import { KEEP_EXPIRED } from "../../policy/validity.ts";
import type { Reader } from "../db/store.ts";
import type { Revocation } from "../model/model.ts";

const POLL_MS = 100;
const PRUNE_EVERY = 60_000;
const READ_BATCH = 5000;
/** For what a page holds besides its entries. */
const SPARE_BYTES = 256;
/** A page of this many entries is always served, even when the memory for longer ones is taken. */
const SHORT_PAGE = 1000;
/** About as many as fit in `MAX_PAGE_BYTES`. */
const FULL_PAGE = 700_000;

/** Times are in milliseconds. */
export interface FeedQuery {
  readonly after: number;
  readonly wait: number;
  readonly leeway: number;
  /** The most entries to give. */
  readonly limit?: number;
  /** What came with the cursor in `after`. */
  readonly mark?: string;
}

interface FeedEntry {
  readonly id: string;
  /** In seconds. */
  readonly exp: number;
}

export interface FeedPage {
  readonly cursor: number;
  readonly revoked: readonly FeedEntry[];
  readonly more?: true;
  /** Names the entry at the cursor, which a store with another history does not have. */
  readonly mark: string;
}

/** The next revocations, in the order of their serials. */
export type RevocationSource = (after: number, limit: number) => Promise<Revocation[]>;

export function revocationsIn({ db }: Reader): RevocationSource {
  return (after, limit) =>
    db.selectFrom("revocations").selectAll().where("serial", ">", after).orderBy("serial").limit(limit).execute();
}

const markOf = (entry: Revocation | undefined): string => (entry ? digest(entry.name).slice(0, 22) : "");

/** What proxies follow. However many wait, the store is asked by one query at a time. */
export class RevocationFeed {
  readonly #store: RevocationSource;
  readonly #steadyNow: () => number;
  /** In the order of their serials. */
  #entries: Revocation[] = [];
  #prunedAt = performance.now();
  #sync: Promise<void> | undefined;
  #tick: Promise<void> | undefined;

  constructor(store: RevocationSource, now?: () => number) {
    this.#store = store;
    this.#steadyNow = steadyClock(now);
  }

  /**
   * The next entries that a proxy with this leeway needs. With none yet, it waits for one. `reserve` says whether there
   * is memory for a long page.
   */
  async page(
    query: FeedQuery,
    isWanted: () => boolean,
    reserve: (entries: number) => boolean = () => true,
  ): Promise<FeedPage> {
    const deadline = performance.now() + Math.min(query.wait, MAX_WAIT);
    // A query that is already under way may have missed what was acknowledged just before this call.
    await this.#sync;
    await this.#catchUp();
    while (this.#indexAfter(this.#start(query)) === this.#entries.length) {
      if (performance.now() >= deadline || !isWanted()) break;
      await (this.#tick ??= setTimeout(POLL_MS).finally(() => (this.#tick = undefined)));
      await this.#catchUp();
    }
    const start = this.#start(query);
    const count = Math.min(this.#entries.length - this.#indexAfter(start), query.limit ?? Infinity, FULL_PAGE);
    if (count <= SHORT_PAGE || reserve(count)) return this.#cut(start, query);
    return this.#cut(start, { ...query, limit: SHORT_PAGE });
  }

  /** A cursor from a store that has since been restored or replaced counts for nothing. */
  #start({ after, mark }: FeedQuery): number {
    if (mark === undefined) return after;
    const entry = this.#entries[this.#indexAfter(after) - 1];
    return entry?.serial === after && markOf(entry) === mark ? after : 0;
  }

  #cut(after: number, { leeway, limit }: FeedQuery): FeedPage {
    const oldest = this.#steadyNow() - leeway;
    const revoked: FeedEntry[] = [];
    let at = this.#indexAfter(after);
    for (let bytes = SPARE_BYTES; at < this.#entries.length && revoked.length < (limit ?? Infinity); at++) {
      const { name, expires } = this.#entries[at]!;
      if (expires <= oldest) continue;
      const entry = { id: name, exp: Math.ceil(expires / 1000) };
      bytes += Buffer.byteLength(JSON.stringify(entry)) + 1;
      if (bytes > MAX_PAGE_BYTES) break;
      revoked.push(entry);
    }
    const last = this.#entries[at - 1];
    return {
      cursor: Math.max(after, last?.serial ?? 0),
      revoked,
      ...(at < this.#entries.length && { more: true }),
      mark: markOf(last),
    };
  }

  #indexAfter(serial: number): number {
    let [low, high] = [0, this.#entries.length];
    while (low < high) {
      const middle = (low + high) >>> 1;
      if (this.#entries[middle]!.serial > serial) high = middle;
      else low = middle + 1;
    }
    return low;
  }

  #catchUp(): Promise<void> {
    return (this.#sync ??= this.#read().finally(() => (this.#sync = undefined)));
  }

  async #read(): Promise<void> {
    const last = this.#entries.at(-1);
    // The last one is read again: if it is gone, the store may have been restored, and all of it is read.
    const [first, ...added] = last ? await this.#readAfter(last.serial - 1) : [];
    if (last && first?.serial === last.serial && first.name === last.name) {
      for (const entry of added) this.#entries.push(entry);
    } else {
      this.#entries = await this.#readAfter(0);
    }
    if (performance.now() - this.#prunedAt < PRUNE_EVERY) return;
    this.#prunedAt = performance.now();
    const oldest = this.#steadyNow() - KEEP_EXPIRED;
    this.#entries = this.#entries.filter(({ expires }, at, { length }) => expires > oldest || at === length - 1);
  }

  async #readAfter(serial: number): Promise<Revocation[]> {
    const batches = [await this.#store(serial, READ_BATCH)];
    while (batches.at(-1)!.length === READ_BATCH) {
      batches.push(await this.#store(batches.at(-1)!.at(-1)!.serial, READ_BATCH));
    }
    return batches.flat();
  }
}
