import { LRUCache } from "lru-cache";
import type { Clock } from "../../base/clock.ts";
import { digest } from "../../base/digest.ts";
import { memo } from "../../base/memo.ts";
import { clientNetwork } from "../../http/address.ts";
import { type BackOff, delayLeft, type Failures, recentFailures } from "../../limits/back-off.ts";
import { ApiError, refuseIfEarly } from "../model/api-error.ts";

const RULE: BackOff = { free: 10, firstDelay: 5000, maxDelay: 15 * 60_000, forgetAfter: 60 * 60_000 };

interface Tally {
  failures: Failures | undefined;
  readonly running: Set<Promise<unknown>>;
}

/** Slows repeated failures for one name from one address, in this process. */
export class Throttle {
  /** Not `max`, which takes the memory for every entry at once. */
  readonly #tallies = new LRUCache<string, Tally>({ maxSize: 100_000, sizeCalculation: () => 1 });
  readonly #now: Clock;
  readonly #rule: BackOff;

  constructor(now: Clock = Date.now, rule = RULE) {
    this.#now = now;
    this.#rule = rule;
  }

  /** Runs a login, unless it must wait. A `login_refused` counts as a failure, and a success clears the count. */
  async attempt<T>(name: string, address: string, login: () => Promise<T>): Promise<T> {
    const tally = memo<string, Tally>(this.#tallies, digest(`${clientNetwork(address)} ${name}`), () => ({
      failures: undefined,
      running: new Set(),
    }));
    const failed = (): number => recentFailures(tally.failures, this.#rule, this.#now());
    // Logins under way may all fail, so guesses sent at once get no further than guesses sent in turn.
    while (tally.running.size > 0 && failed() + tally.running.size >= this.#rule.free) {
      await Promise.race(tally.running).catch(() => undefined);
    }
    refuseIfEarly(delayLeft(tally.failures, this.#rule, this.#now()), "too many failed attempts");
    const running: Promise<T> = login()
      .then(
        (result) => ((tally.failures = undefined), result),
        (error: unknown) => {
          if (error instanceof ApiError && error.error === "login_refused") {
            tally.failures = { count: failed() + 1, last: this.#now() };
          }
          throw error;
        },
      )
      .finally(() => tally.running.delete(running));
    tally.running.add(running);
    return running;
  }
}
