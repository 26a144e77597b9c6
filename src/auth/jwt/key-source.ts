import type { DecryptionKey } from "./decrypt.ts";
import type { Key } from "./keys.ts";
import type { Revocations } from "./revocations.ts";

/** The tokens that an issuer has revoked. */
export type Revoked = Pick<Revocations, "has" | "isStale" | "age" | "problem" | "starting">;

/** Where one issuer's keys come from. */
export interface KeySource {
  /** Undefined while there are none to rely on. */
  readonly keys: readonly Key[] | undefined;
  /** Why that is. */
  readonly problem: string | undefined;
  readonly revocations?: Revoked | undefined;
  /** Since they were fetched, if they are. */
  readonly age?: number;
  /** Resolves when all has been done, for now, to find the key of a token with this id that no known key has signed. */
  seek(kid: string | undefined): Promise<void>;
}

export function fixedKeys(keys: readonly Key[]): KeySource {
  return { keys, problem: undefined, seek: () => Promise.resolve() };
}

/** What is known, as of now, about one issuer's JWTs. */
export interface KeyTrust {
  readonly source: KeySource;
  /** It may appear later, when the keys are fetched. */
  readonly revocations: Revoked | undefined;
  readonly decryptKey: DecryptionKey | undefined;
}
