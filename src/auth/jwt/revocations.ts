import { setTimeout } from "node:timers/promises";
import { messageOf } from "../../base/errors.ts";
import { steadyClock } from "../../base/steady-clock.ts";
import { isObject } from "../../policy/claims.ts";
import { MAX_OVERTIME } from "../../policy/validity.ts";
import { Fetcher, type FetchOptions } from "./fetcher.ts";
import { MAX_PAGE_BYTES, MAX_WAIT } from "./revocation-id.ts";

const PAGE_ENTRIES = 10_000;
const MAX_ENTRIES = 5_000_000;
const PRUNE_EVERY = 60_000;
const TIMEOUT = 5000;
const PACE = 100;
const RETRY = 500;

/** Times are in milliseconds. */
export interface FeedAddress extends FetchOptions {
  readonly url: string;
  readonly maxStale: number;
  readonly leeway: number;
}

/** The tokens that an issuer has revoked, kept up to date by long polling. */
export class Revocations {
  /** Until the first attempt to read the whole feed has ended, one way or the other. */
  starting: Promise<void> | undefined;
  problem: string | undefined;
  readonly #address: FeedAddress;
  readonly #fetcher: Fetcher;
  readonly #warn: (message: string) => void;
  readonly #now: () => number;
  readonly #steadyNow: () => number;
  /** When each may be forgotten. */
  readonly #revoked = new Map<string, number>();
  #heardAt = -Infinity;
  /** Where the last page ended. By the mark, a restored issuer can tell that the cursor is not its own. */
  #position: { readonly cursor: number; readonly mark: string } | undefined;
  #isCaughtUp = false;
  #prunedAt: number;
  /** If the clock goes back to before this, a revocation that was forgotten matters again. */
  #forgottenUntil = -Infinity;
  #closed = false;

  constructor(address: FeedAddress, warn: (message: string) => void, now: () => number = () => Date.now()) {
    this.#now = now;
    this.#steadyNow = steadyClock(now);
    this.#prunedAt = this.#steadyNow();
    this.#address = address;
    this.#fetcher = new Fetcher(address, MAX_PAGE_BYTES);
    this.#warn = warn;
    this.starting = this.#start().finally(() => (this.starting = undefined));
    void this.starting.then(() => this.#follow());
  }

  /** Since the issuer last gave the end of its feed. */
  get age(): number {
    return performance.now() - this.#heardAt;
  }

  get isStale(): boolean {
    return this.age > this.#address.maxStale || this.#now() < this.#forgottenUntil;
  }

  has(id: string): boolean {
    return this.#revoked.has(id);
  }

  close(): void {
    this.#closed = true;
    this.#fetcher.close();
  }

  /** Requests wait for this, so a long feed is left for `#follow` to finish. */
  async #start(): Promise<void> {
    const deadline = performance.now() + TIMEOUT;
    do await this.#poll();
    while (!this.#isCaughtUp && this.problem === undefined && performance.now() < deadline);
  }

  async #follow(): Promise<void> {
    while (!this.#closed) {
      const pause = this.problem !== undefined ? RETRY : this.#isCaughtUp ? PACE : 0;
      await setTimeout(pause, undefined, { ref: false });
      this.#prune();
      await this.#poll();
    }
  }

  async #poll(): Promise<void> {
    const { url: base, maxStale, leeway } = this.#address;
    const wait = this.#isCaughtUp ? Math.min(MAX_WAIT, Math.floor(maxStale / 4)) : 0;
    const url = new URL(base);
    const { cursor = 0, mark = "" } = this.#position ?? {};
    const query = {
      after: cursor,
      mark,
      limit: PAGE_ENTRIES,
      wait: wait / 1000,
      leeway: (leeway + MAX_OVERTIME) / 1000,
    };
    for (const [name, value] of Object.entries(query)) url.searchParams.set(name, String(value));
    try {
      this.#take(await this.#fetcher.json(url.href, wait + TIMEOUT));
      if (this.#isCaughtUp) this.#heardAt = performance.now();
      if (this.problem !== undefined) this.#warn("the revocation feed is back");
      this.problem = undefined;
    } catch (error) {
      if (!this.#closed && this.problem !== messageOf(error)) {
        this.#warn(`cannot follow revocations: ${messageOf(error)}`);
      }
      this.problem = messageOf(error);
      this.#isCaughtUp = false;
    }
  }

  #take(page: unknown): void {
    const { cursor, revoked, more, mark = "" } = isObject(page) ? page : {};
    const isEntry = (entry: unknown): entry is { id: string; exp: number } =>
      isObject(entry) && typeof entry.id === "string" && typeof entry.exp === "number";
    if (typeof cursor !== "number" || typeof mark !== "string" || !Array.isArray(revoked) || !revoked.every(isEntry)) {
      throw new Error("the answer is not a revocation feed");
    }
    if (more === true && cursor === this.#position?.cursor && mark === this.#position.mark) {
      throw new Error("the feed gives the same page again: something on the way drops or ignores the query");
    }
    if (this.#revoked.size + revoked.length > MAX_ENTRIES) {
      throw new Error(`the feed has more than ${MAX_ENTRIES} revocations`);
    }
    for (const { id, exp } of revoked) this.#revoked.set(id, exp * 1000 + this.#address.leeway);
    this.#position = { cursor, mark };
    this.#isCaughtUp = more !== true;
  }

  #prune(): void {
    if (this.#now() < this.#forgottenUntil) {
      this.#position = undefined;
      this.#isCaughtUp = false;
      this.#heardAt = this.#forgottenUntil = -Infinity;
    }
    const now = this.#steadyNow();
    if (Math.abs(now - this.#prunedAt) < PRUNE_EVERY) return;
    this.#prunedAt = now;
    for (const [id, until] of this.#revoked) {
      // With a margin, so that a small correction of the clock does not have the whole feed read again.
      if (until > now - MAX_OVERTIME - PRUNE_EVERY) continue;
      this.#revoked.delete(id);
      this.#forgottenUntil = Math.max(this.#forgottenUntil, until);
    }
  }
}
