import type { Key } from "./keys.ts";
import type { Revocations } from "./revocations.ts";

/** Where one issuer's keys come from. */
export interface KeySource {
  /** Undefined while there are none to rely on. */
  readonly keys: readonly Key[] | undefined;
  /** Why that is. */
  readonly problem: string | undefined;
  readonly revocations?: Revocations | undefined;
  /** Since they were fetched, if they are. */
  readonly age?: number;
  /** Resolves when all has been done, for now, to find the key of a token with this id that no known key has signed. */
  seek(kid: string | undefined): Promise<void>;
}

export function fixedKeys(keys: readonly Key[]): KeySource {
  return { keys, problem: undefined, seek: () => Promise.resolve() };
}
