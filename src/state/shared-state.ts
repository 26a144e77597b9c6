/**
 * What all workers of a machine share in a folder, or all machines in Redis. A key is a kind and a name, such as
 * `sessions/abc`. Every method rejects while the store cannot be reached.
 */
export interface SharedState {
  /** Undefined if there is no such value, or it has expired. One that is damaged is logged, and counts as absent. */
  get(key: string): Promise<string | undefined>;
  /** Replaces the value all at once. Without a lifetime, in milliseconds, it stays. */
  set(key: string, value: string, lifetime?: number): Promise<void>;
  /** As `set`, but a value that is gone stays gone. */
  replace(key: string, value: string, lifetime: number): Promise<void>;
  /** It works when the store is full. */
  delete(key: string): Promise<void>;
  /** Text that differs once any of these values has changed or gone. It costs less than reading them. */
  stamp(keys: readonly string[]): Promise<string>;
  /** Runs `work` while no one else holds this key's lock. A holder that crashes loses it after `LEASE`. */
  lock<T>(key: string, work: () => Promise<T>): Promise<T>;
  close(): void;
}

/** The format version of a file in the folder, and of a value in Redis. */
export const STATE_VERSION = 1;
/** A lock's holder renews it well within this time. */
export const LEASE = 5000;
/** How long `lock` waits for another holder before it rejects. */
export const LOCK_PATIENCE = 30_000;
export const LOCK_POLL = 25;
