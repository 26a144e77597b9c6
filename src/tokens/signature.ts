import { compactVerify } from "jose/jws/compact/verify";
import type { Decoded } from "./decode.ts";
import type { Key } from "./keys.ts";

/** Whether the token's header points at this key. Where either has no `kid`, the algorithm alone decides. */
export function fits(key: Key, { alg, kid }: Decoded): boolean {
  return (key.kid === undefined || kid === undefined || key.kid === kid) && key.algorithms.includes(alg);
}

/** The key that signed the token, if it is among these. The work runs off the event loop. */
export async function findSigner(token: string, decoded: Decoded, keys: readonly Key[]): Promise<Key | undefined> {
  for (const key of keys) {
    if (!fits(key, decoded)) continue;
    try {
      await compactVerify(token, key.material, { algorithms: [decoded.alg] });
      return key;
    } catch {
      // Some of jose's refusals are a plain TypeError, so every failure counts as "not this key".
    }
  }
  return undefined;
}
