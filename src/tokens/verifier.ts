import { LRUCache } from "lru-cache";
import type { Credential } from "../policy/authorize.ts";
import type { Obligation } from "../policy/match.ts";
import { Refusal } from "../policy/refusal.ts";
import type { Issuer } from "../policy/table.ts";
import { type Decoded, decodeToken } from "./decode.ts";
import type { Key } from "./keys.ts";
import { findSigner, fits, FORGED } from "./signature.ts";

/** The one fact that is cached: this key signed this token. All else is judged on each request. */
interface Proof extends Decoded {
  /** The key's fingerprint. */
  readonly signer: string | undefined;
}

export type TokenCache = LRUCache<string, Proof>;

/** Keyed by the whole token, and bounded both in tokens and in their total length. */
export function createTokenCache(max = 20_000, maxSize = 16 * 1024 * 1024): TokenCache {
  return new LRUCache({ max, maxSize, sizeCalculation: (_proof, token) => token.length });
}

/** Turns tokens into credentials, by the keys of one table's issuers. The cache outlives the table. */
export class Verifier {
  readonly #keys: ReadonlyMap<Issuer, readonly Key[]>;
  readonly #cache: TokenCache;

  constructor(keys: ReadonlyMap<Issuer, readonly Key[]>, cache: TokenCache) {
    this.#keys = keys;
    this.#cache = cache;
  }

  /** The credential, if the cache is enough to judge these obligations. */
  recall(token: string, obligations: readonly Obligation[]): Credential | undefined {
    const proof = this.#cache.get(token);
    if (proof === undefined) return undefined;
    const settled = obligations.every(({ route }) => route.issuers.some((issuer) => this.#signed(issuer, proof)));
    return settled ? this.#credential(proof) : undefined;
  }

  async verify(token: string, obligations: readonly Obligation[]): Promise<Credential | Refusal> {
    const decoded = decodeToken(token);
    if (decoded instanceof Refusal) return decoded;
    const issuers = new Set(obligations.flatMap(({ route }) => route.issuers));
    const keys = [...issuers].flatMap((issuer) => this.#keys.get(issuer) ?? []);
    const proof = { ...decoded, signer: (await findSigner(token, decoded, keys))?.fingerprint };
    // The token is a slice of its header, which the cache would otherwise keep alive whole.
    if (proof.signer !== undefined) this.#cache.set(Buffer.from(token, "latin1").toString("latin1"), proof);
    return this.#credential(proof);
  }

  #signed(issuer: Issuer, proof: Proof): boolean {
    return this.#keys.get(issuer)?.some((key) => key.fingerprint === proof.signer && fits(key, proof)) ?? false;
  }

  #credential(proof: Proof): Credential {
    return { claims: proof.claims, distrust: (issuer) => (this.#signed(issuer, proof) ? undefined : FORGED) };
  }
}
