import { LRUCache } from "lru-cache";
import type { Session } from "./session.ts";

/** A session serves for this long after the store was last seen to hold it. So a logout holds everywhere within a second. */
const MAX_AGE = 900;
/** One that is in use is looked for again before that, in the background. */
const RECHECK_AGE = 650;

export interface Cached {
  readonly session: Session;
  /** The store's stamp from before it was read, if one was taken. */
  readonly stamp: string | undefined;
  /** By `performance.now`, from before the store was asked. */
  checkedAt: number;
}

/** The sessions that this worker has read. None outlives its stored copy by more than a moment. */
export class SessionCache {
  readonly #sessions = new LRUCache<string, Cached>({
    max: 20_000,
    maxSize: 24 * 1024 * 1024,
    sizeCalculation: ({ session }) => JSON.stringify(session.record).length,
  });
  #doubtedAt = -Infinity;

  get(id: string): Cached | undefined {
    return this.#sessions.get(id);
  }

  freshness({ checkedAt }: Cached): "fresh" | "ageing" | "stale" {
    const age = performance.now() - checkedAt;
    return age > MAX_AGE || checkedAt <= this.#doubtedAt ? "stale" : age > RECHECK_AGE ? "ageing" : "fresh";
  }

  set(cached: Cached): void {
    this.#sessions.set(cached.session.id, cached);
  }

  delete(id: string): void {
    this.#sessions.delete(id);
  }

  /** Has each session looked for in the store before its next use, also one that is being read just now. */
  doubtAll(): void {
    this.#doubtedAt = performance.now();
  }
}
