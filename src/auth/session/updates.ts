import { setTimeout as delay } from "node:timers/promises";
import type { Clock } from "../../base/clock.ts";
import { expiryOf, isRefreshDue, isTouchDue, type Lifetimes, refreshTime, vouchedUntil } from "./lifetimes.ts";
import type { Login } from "./login.ts";
import { type ProviderGrant, LoginError } from "./provider.ts";
import type { SessionStore, SessionRecord } from "./store.ts";

/** The pause after a refresh or a write has failed. */
const RETRY = 1000;
const WRITE_RETRY = 250;
/** How long tokens that could not be stored are kept in memory, and tried again. */
const WRITE_PATIENCE = 3_600_000;
/** How long a request waits for that. */
const REQUEST_PATIENCE = 1500;

/** Refreshes sessions and records their use, each under its lock. */
export class SessionUpdates {
  readonly #store: SessionStore;
  readonly #clock: Clock;
  readonly #lifetimes: () => Lifetimes;
  readonly #warn: (issuer: string, message: string) => void;
  readonly #running = new Map<string, Promise<void>>();
  /** The sessions whose new tokens wait to be stored: since when, and why. */
  readonly #unwritten = new Map<string, { readonly since: number; readonly error: unknown }>();
  #closed = false;

  constructor(
    store: SessionStore,
    clock: Clock,
    lifetimes: () => Lifetimes,
    warn: (issuer: string, message: string) => void,
  ) {
    this.#store = store;
    this.#clock = clock;
    this.#lifetimes = lifetimes;
    this.#warn = warn;
  }

  isRunning(id: string): boolean {
    return this.#running.has(id);
  }

  /** Does what is due, unless that is under way or has only just failed. */
  run(id: string, login: Login): Promise<void> {
    let running = this.#running.get(id);
    if (running === undefined) {
      const forget = (): boolean => this.#running.delete(id);
      this.#running.set(id, (running = this.#store.lock(id, () => this.#update(id, login))));
      running.then(forget, () => setTimeout(forget, WRITE_RETRY).unref());
    }
    return running;
  }

  /** As `run`, for a request that waits. It stops waiting if the person signs out, or the new tokens cannot be stored. */
  async wait(id: string, login: Login, record: SessionRecord): Promise<void> {
    const running = this.run(id, login);
    const settled = Promise.allSettled([running]);
    while (!(await Promise.race([settled, delay(WRITE_RETRY)]))) {
      const unwritten = this.#unwritten.get(id);
      if (unwritten && performance.now() - unwritten.since > REQUEST_PATIENCE) throw unwritten.error;
      if (await this.#store.isLoggedOut(record).catch(() => false)) return;
    }
    await running;
  }

  /** Lets refreshes finish: their old refresh tokens are spent. */
  async close(): Promise<void> {
    this.#closed = true;
    await Promise.allSettled(this.#running.values());
  }

  /** Whoever gets the lock second finds the work done. */
  async #update(id: string, login: Login): Promise<void> {
    const found = await this.#store.read(id);
    const now = this.#clock();
    if (found === undefined) return;
    const isDue = isRefreshDue(found, this.#lifetimes(), now);
    if (!isDue && !isTouchDue(found, this.#lifetimes(), now)) return;
    const record = now < vouchedUntil(found, this.#lifetimes()) ? { ...found, used: now } : found;
    // Also before a refresh, which must not spend a token while its successor could not be stored.
    await this.#write(id, record);
    if (isDue) await this.#refresh(id, record, login);
  }

  async #refresh(id: string, old: SessionRecord, { provider, issuer }: Login): Promise<void> {
    let record = old;
    const keep = (changes: Partial<ProviderGrant>): Promise<void> =>
      this.#writePatiently(id, (record = { ...record, grant: { ...record.grant, ...changes } }));
    try {
      const grant = await provider.refresh(record.grant, keep);
      const now = this.#clock();
      record = { ...record, grant, used: now, refreshed: now, refreshAt: refreshTime(grant, now), problem: undefined };
    } catch (error) {
      const { code, message, retryAfter = RETRY } = LoginError.from(error);
      if (code !== "login_unavailable") {
        this.#warn(issuer.name, `a session ends, as it cannot be refreshed: ${message}`);
        return this.#store.remove(id);
      }
      if (record.problem !== message) this.#warn(issuer.name, `cannot refresh a session: ${message}`);
      const now = this.#clock();
      record = {
        ...record,
        refreshed: Math.min(record.refreshed ?? record.created, now),
        refreshAt: now + retryAfter,
        problem: message,
      };
    }
    await this.#writePatiently(id, record);
  }

  #write(id: string, record: SessionRecord): Promise<void> {
    return this.#store.update(id, record, expiryOf(record, this.#lifetimes()) - this.#clock());
  }

  /** For new tokens. The old refresh token is spent, so the session ends unless they are stored. */
  async #writePatiently(id: string, record: SessionRecord): Promise<void> {
    const since = performance.now();
    try {
      for (;;) {
        try {
          return await this.#write(id, record);
        } catch (error) {
          const patience = this.#closed ? REQUEST_PATIENCE : WRITE_PATIENCE;
          if (error instanceof LoginError || performance.now() - since > patience) throw error;
          this.#unwritten.set(id, { since, error });
          await delay(WRITE_RETRY);
        }
      }
    } finally {
      this.#unwritten.delete(id);
    }
  }
}
