import { randomUUID } from "node:crypto";
import { digest } from "../../base/digest.ts";
import { derive, seal, unseal } from "../../base/seal.ts";
import type { SharedState } from "../../state/shared-state.ts";
import { type ProviderGrant, LoginError } from "./provider.ts";

const MAX_RECORD = 512 * 1024;
const RETRY = 250;
const PROBE_EVERY = 250;
/** Sign-outs that wait for the store to come back. Anyone can send one, with a cookie that they made up. */
const MAX_OWED = 100_000;

/** Times are in milliseconds since 1970. */
export interface SessionRecord {
  readonly host: string;
  readonly binding: string;
  readonly grant: ProviderGrant;
  /** A logout under any of these names ends it. The first is its own, and the rest are the provider's. */
  readonly logoutNames: readonly string[];
  /**
   * For each of the provider's names, the value that the store must hold for this session to stand. A logout deletes it,
   * which needs no room and no clock, and which no eviction can undo. Without them, only a logout's time is compared.
   */
  readonly anchors?: readonly string[];
  readonly created: number;
  readonly used: number;
  /** When the provider last vouched for it. */
  readonly refreshed?: number;
  readonly refreshAt: number;
  /** Why the last refresh failed. */
  readonly problem?: string;
}

/** Sessions at rest. Each is filed under the hash of its cookie and encrypted with it, so the store alone opens none. */
export class SessionStore {
  readonly #state: SharedState;
  /** The keys that a logout has yet to delete, because the store failed. Here they count as gone already. */
  readonly #owed = new Set<string>();
  #timer: NodeJS.Timeout | undefined;
  #probe: { readonly at: number; readonly done: Promise<void> } | undefined;

  constructor(state: SharedState) {
    this.#state = state;
  }

  async read(id: string): Promise<SessionRecord | undefined> {
    const sealed = await this.#get(keyOf(id));
    const text = sealed && (await unseal(sealed, derive(id, "session")));
    return text ? (JSON.parse(text) as SessionRecord) : undefined;
  }

  async create(id: string, record: SessionRecord, lifetime: number): Promise<void> {
    await this.#state.set(keyOf(id), await sealRecord(id, record), lifetime);
  }

  /** A session that has ended meanwhile stays so. */
  async update(id: string, record: SessionRecord, lifetime: number): Promise<void> {
    await this.#state.replace(keyOf(id), await sealRecord(id, record), lifetime);
  }

  remove(id: string): Promise<void> {
    return this.#state.delete(keyOf(id));
  }

  lock<T>(id: string, work: () => Promise<T>): Promise<T> {
    return this.#state.lock(keyOf(id), work);
  }

  /** Rejects while the store refuses deletions. Another worker may then have had a sign-out that it could not pass on. */
  checkEndable(): Promise<void> {
    const at = performance.now();
    if (!this.#probe || at - this.#probe.at > PROBE_EVERY) this.#probe = { at, done: this.#state.delete(keyOf("")) };
    return this.#probe.done;
  }

  /** Text that differs once the session has changed or ended. */
  async stamp(id: string, record: SessionRecord): Promise<string> {
    const keys = [keyOf(id), ...record.logoutNames.slice(1).map(record.anchors ? anchorKey : logoutKey)];
    return keys.some((key) => this.#owed.has(key)) ? "ended" : this.#state.stamp(keys);
  }

  /** Runs `work` unless it has succeeded under this name within `lifetime`. */
  once<T>(name: string, lifetime: number, work: () => Promise<T>): Promise<T | undefined> {
    return this.#state.lock(usedKey(name), async () => {
      if (await this.isUsed(name)) return undefined;
      const result = await work();
      await this.markUsed(name, lifetime);
      return result;
    });
  }

  async isUsed(name: string): Promise<boolean> {
    return (await this.#state.get(usedKey(name))) !== undefined;
  }

  markUsed(name: string, lifetime: number): Promise<void> {
    return this.#state.set(usedKey(name), "", lifetime);
  }

  /** The anchor of a provider's logout name, which then lasts for `lifetime` more. */
  anchor(name: string, lifetime: number): Promise<string> {
    const key = anchorKey(name);
    return this.#state.lock(key, async () => {
      const known = await this.#get(key);
      const value = known ?? randomUUID();
      await (known ? this.#state.replace(key, value, lifetime) : this.#state.set(key, value, lifetime));
      if (!known) this.#owed.delete(key);
      return value;
    });
  }

  /** When the last logout under this name was, as far as that could be recorded. */
  async loggedOutAt(name: string): Promise<number> {
    return Number((await this.#state.get(logoutKey(name))) ?? -Infinity);
  }

  /** Ends one session. If this rejects, it has ended in this process, and does everywhere once the store is back. */
  end(id: string, lifetime: number): Promise<void> {
    return this.#logOut(digest(id), keyOf(id), Number.MAX_SAFE_INTEGER, lifetime);
  }

  /** As `end`, for all the sessions with one of the provider's logout names. */
  endAll(name: string, now: number, lifetime: number): Promise<void> {
    return this.#logOut(name, anchorKey(name), now, lifetime);
  }

  async isLoggedOut({ logoutNames: [own, ...others], anchors, created }: SessionRecord): Promise<boolean> {
    const isLater = async (name: string): Promise<boolean> => (await this.loggedOutAt(name)) >= created;
    const isGone = async (name: string, at: number): Promise<boolean> =>
      (await this.#get(anchorKey(name))) !== anchors![at];
    return (await Promise.all([isLater(own!), ...others.map(anchors ? isGone : isLater)])).includes(true);
  }

  async close(): Promise<void> {
    await this.#payOwed();
    clearTimeout(this.#timer);
  }

  #get(key: string): Promise<string | undefined> {
    return this.#owed.has(key) ? Promise.resolve(undefined) : this.#state.get(key);
  }

  /** The deletion is what ends them. The time is for a sign-in or a refresh that is under way, and would write the key again. */
  async #logOut(name: string, key: string, time: number, lifetime: number): Promise<void> {
    await this.#state.set(logoutKey(name), String(time), lifetime).catch(() => undefined);
    try {
      await this.#state.delete(key);
    } catch (error) {
      if (this.#owed.size < MAX_OWED) this.#owed.add(key);
      this.#payLater();
      throw error;
    }
  }

  #payLater(): void {
    this.#timer ??= setTimeout(() => void this.#payOwed(), RETRY).unref();
  }

  async #payOwed(): Promise<void> {
    clearTimeout(this.#timer);
    try {
      for (const key of this.#owed) await this.#state.delete(key).then(() => this.#owed.delete(key));
    } catch {
      // The store is still failing, and each request says so.
    }
    this.#timer = undefined;
    if (this.#owed.size > 0) this.#payLater();
  }
}

async function sealRecord(id: string, record: SessionRecord): Promise<string> {
  const text = JSON.stringify(record);
  if (text.length <= MAX_RECORD) return seal(text, derive(id, "session"));
  throw new LoginError("login_failed", `the tokens and claims take more than ${MAX_RECORD / 1024} KiB`);
}

const keyOf = (id: string): string => `sessions/${digest(id)}`;
const anchorKey = (name: string): string => `anchors/${name}`;
const logoutKey = (name: string): string => `logouts/${name}`;
const usedKey = (name: string): string => `used/${digest(name)}`;
