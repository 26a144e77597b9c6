import { compactVerify } from "jose/jws/compact/verify";
import type { Claims } from "../policy/claims.ts";
import { Refusal } from "../policy/refusal.ts";
import { namesIssuer } from "../policy/validity.ts";
import { type Decoded, decodeToken } from "./decode.ts";
import type { Key } from "./keys.ts";

export const FORGED = new Refusal("token_invalid", "the token's signature matches none of the issuer's keys");

/** Whether the token's header points at this key. Where either has no `kid`, the algorithm alone decides. */
export function fits(key: Key, { alg, kid, claims }: Decoded): boolean {
  const named = key.kid === undefined || kid === undefined || key.kid === kid;
  return named && key.algorithms.includes(alg) && namesIssuer(claims, key.issuer);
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

/** The claims of a token that one of these keys signed. Its times are not looked at. */
export async function signedClaims(token: string, keys: readonly Key[]): Promise<{ claims: Claims } | Refusal> {
  const decoded = decodeToken(token);
  if (decoded instanceof Refusal) return decoded;
  return (await findSigner(token, decoded, keys)) ? decoded : FORGED;
}
