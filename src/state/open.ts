import type { Clock } from "../base/clock.ts";
import type { Log } from "../base/log.ts";
import type { SharedState } from "./shared-state.ts";

export interface StateLocation {
  readonly folder: string;
  /** With Redis, the folder is not used. */
  readonly redis: string | undefined;
  readonly secret: string | undefined;
}

/** Nothing is loaded, made or connected until the first use. */
export function openState({ folder, redis, secret }: StateLocation, log: Log, clock: Clock = Date.now): SharedState {
  let opened: Promise<SharedState> | undefined;
  const open = async (): Promise<SharedState> => {
    if (redis === undefined) return new (await import("./folder-state.ts")).FolderState(folder, log, clock);
    if (secret === undefined) throw new Error('the proxy started without "stateSecret": restart it');
    return (await import("./redis-state.ts")).RedisState.open(redis, secret, log);
  };
  const state = (): Promise<SharedState> => (opened ??= open());
  return {
    get: async (key) => (await state()).get(key),
    set: async (key, value, lifetime) => (await state()).set(key, value, lifetime),
    replace: async (key, value, lifetime) => (await state()).replace(key, value, lifetime),
    stamp: async (keys) => (await state()).stamp(keys),
    delete: async (key) => (await state()).delete(key),
    lock: async (key, work) => (await state()).lock(key, work),
    close: () =>
      void opened?.then(
        (each) => each.close(),
        () => undefined,
      ),
  };
}
