import type { Clock } from "../../base/clock.ts";
import { steadyClock } from "../../base/steady-clock.ts";
import { KEEP_EXPIRED } from "../../policy/validity.ts";
import type { Store } from "../db/store.ts";
import { revocationsIn } from "../tokens/feed.ts";

const PAGE = 5000;

/** The tokens of the store that are revoked, in memory. */
export class RevokedTokens {
  readonly #store: Store;
  readonly #expiries = new Map<string, number>();
  readonly #steadyNow: Clock;
  #serial = 0;
  #prunedAt = performance.now();

  constructor(store: Store) {
    this.#store = store;
    this.#steadyNow = steadyClock(() => store.now);
  }

  has(id: string): boolean {
    return this.#expiries.has(id);
  }

  /** For a store that has been replaced. */
  rewind(): void {
    this.#serial = 0;
  }

  async catchUp(): Promise<void> {
    for (let count = PAGE; count === PAGE;) {
      const added = await revocationsIn(this.#store)(this.#serial, PAGE);
      for (const { name, expires } of added) this.#expiries.set(name, expires);
      [this.#serial, count] = [added.at(-1)?.serial ?? this.#serial, added.length];
    }
    if (performance.now() - this.#prunedAt < 60_000) return;
    this.#prunedAt = performance.now();
    const oldest = this.#steadyNow() - KEEP_EXPIRED;
    for (const [name, expires] of this.#expiries) if (expires < oldest) this.#expiries.delete(name);
  }
}
