import { randomUUID } from "node:crypto";
import { setTimeout as delay } from "node:timers/promises";
import { digest } from "../base/digest.ts";
import type { Log } from "../base/log.ts";
import { derive, seal, unseal } from "../base/seal.ts";
import { Redis } from "./redis.ts";
import { LEASE, LOCK_PATIENCE, LOCK_POLL, type SharedState, STATE_VERSION } from "./shared-state.ts";

const TIMEOUT = 2000;
/** Only the holder may renew or release a lock. A lifetime of 0 removes it. */
const EXPIRE_OWN = `if redis.call("GET", KEYS[1]) == ARGV[1] then return redis.call("PEXPIRE", KEYS[1], ARGV[2]) end`;

/** Each value is sealed with a key that is derived from its name, so it cannot be moved to another name. */
export class RedisState implements SharedState {
  readonly #redis: Redis;
  readonly #secret: string;
  readonly #log: Log;
  /** Proxies with different secrets can share one Redis, and see nothing of each other. */
  readonly #prefix: string;

  private constructor(redis: Redis, secret: string, log: Log) {
    this.#redis = redis;
    this.#secret = secret;
    this.#log = log;
    this.#prefix = `jwtd:state:${STATE_VERSION}:${derive(secret, "prefix").toString("hex", 0, 4)}:`;
  }

  static async open(url: string, secret: string, log: Log): Promise<RedisState> {
    return new RedisState(await Redis.open(url, log), secret, log);
  }

  async get(key: string): Promise<string | undefined> {
    const sealed = await this.#send("GET", this.#prefix + key);
    if (sealed === null) return undefined;
    const value = await unseal(sealed, this.#sealingKey(key));
    if (value === undefined) this.#log.warn(`${this.#prefix}${key} in Redis is damaged, and counts as absent`);
    return value;
  }

  async set(key: string, value: string, lifetime?: number, ...options: string[]): Promise<void> {
    const expiry = lifetime === undefined ? [] : ["PX", String(Math.max(1, Math.ceil(lifetime)))];
    await this.#send("SET", this.#prefix + key, await seal(value, this.#sealingKey(key)), ...expiry, ...options);
  }

  replace(key: string, value: string, lifetime: number): Promise<void> {
    return this.set(key, value, lifetime, "XX");
  }

  async stamp(keys: readonly string[]): Promise<string> {
    const sealed = await Promise.all(keys.map((key) => this.#send("GET", this.#prefix + key)));
    return digest(sealed.join());
  }

  async delete(key: string): Promise<void> {
    await this.#send("DEL", this.#prefix + key);
  }

  async lock<T>(key: string, work: () => Promise<T>): Promise<T> {
    const [name, holder] = [`${this.#prefix}lock:${key}`, randomUUID()];
    const deadline = performance.now() + LOCK_PATIENCE;
    while ((await this.#send("SET", name, holder, "NX", "PX", String(LEASE))) === null) {
      if (performance.now() > deadline) throw new Error("another process has held a lock for too long");
      await delay(LOCK_POLL);
    }
    // If Redis misses this, the lock ends with its lease.
    const expireIn = (lifetime: number): Promise<unknown> =>
      this.#send("EVAL", EXPIRE_OWN, "1", name, holder, String(lifetime)).catch(() => undefined);
    const renewal = setInterval(() => void expireIn(LEASE), LEASE / 5);
    try {
      return await work();
    } finally {
      clearInterval(renewal);
      await expireIn(0);
    }
  }

  close(): void {
    this.#redis.close();
  }

  #send(...command: string[]): Promise<string | null> {
    return this.#redis.send(command, TIMEOUT);
  }

  #sealingKey(key: string): Buffer {
    return derive(this.#secret, `value ${key}`);
  }
}
