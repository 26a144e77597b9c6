import { KEEP_EXPIRED } from "../../policy/validity.ts";
import { ApiError } from "../model/api-error.ts";

const MAX_USER_TOKENS = 50_000;
const MINUTE = 60_000;

/**
 * Counts each user's tokens for as long as they could be on the revocation feed. A revocation is never refused, so
 * the one way to keep a user from filling the feed is to stop giving them tokens.
 */
export class TokenQuota {
  readonly #limit: number;
  readonly #held = new Map<string, number>();
  /** By minute, then by user: how many stop counting then. */
  readonly #ending = new Map<number, Map<string, number>>();
  #minute = 0;

  constructor(limit = MAX_USER_TOKENS) {
    this.#limit = limit;
  }

  check(user: string, now: number): void {
    this.#release(Math.floor(now / MINUTE));
    if ((this.#held.get(user) ?? 0) < this.#limit) return;
    const message = `this user has ${this.#limit} recent tokens: use each one until it is about to expire`;
    throw new ApiError("rate_limited", message, { retryAfter: 60 });
  }

  count(user: string, expires: number): void {
    const minute = Math.ceil((expires + KEEP_EXPIRED) / MINUTE);
    const ending = this.#ending.get(minute) ?? new Map<string, number>();
    this.#ending.set(minute, ending);
    for (const counts of [this.#held, ending]) counts.set(user, (counts.get(user) ?? 0) + 1);
  }

  #release(now: number): void {
    if (now === this.#minute) return;
    this.#minute = now;
    for (const [minute, ending] of this.#ending) {
      if (minute > now) continue;
      this.#ending.delete(minute);
      for (const [user, count] of ending) {
        const left = this.#held.get(user)! - count;
        if (left > 0) this.#held.set(user, left);
        else this.#held.delete(user);
      }
    }
  }
}
