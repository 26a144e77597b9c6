import { LRUCache } from "lru-cache";
import type { Clock } from "../base/clock.ts";

/** Lets each key through `count` times in a period, in this process. */
export class RateWindow {
  readonly #count: number;
  readonly #period: number;
  readonly #clock: Clock;
  /** Not `max`, which takes the memory for every entry at once. */
  readonly #windows = new LRUCache<string, { readonly end: number; used: number }>({
    maxSize: 100_000,
    sizeCalculation: () => 1,
  });

  constructor(count: number, period: number, clock: Clock = Date.now) {
    [this.#count, this.#period, this.#clock] = [count, period, clock];
  }

  /** 0, or the milliseconds until this key is let through again. */
  take(key: string): number {
    const now = this.#clock();
    let window = this.#windows.get(key);
    if (!window || now >= window.end || now < window.end - this.#period) {
      this.#windows.set(key, (window = { end: now + this.#period, used: 0 }));
    }
    return ++window.used > this.#count ? window.end - now : 0;
  }
}
