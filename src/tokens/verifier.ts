import type { Credential } from "../policy/authorize.ts";
import type { Obligation } from "../policy/match.ts";
import { Refusal } from "../policy/refusal.ts";
import type { Issuer } from "../policy/table.ts";
import { namesIssuer } from "../policy/validity.ts";
import type { TokenCache } from "./cache.ts";
import { type Decoded, decodeToken } from "./decode.ts";
import type { Key } from "./keys.ts";
import type { Trust } from "./remotes.ts";
import { REVOKED, revocationId } from "./revocation-id.ts";
import { findSigner, fits, FORGED } from "./signature.ts";

/** The one fact that is cached: this key signed this token. All else is judged on each request. */
export interface Proof extends Decoded {
  /** The key's fingerprint. */
  readonly signer: string | undefined;
  /** Its name in a revocation feed. */
  readonly id: string;
}

export interface Verified extends Credential {
  readonly proof: Proof;
}

/** Turns tokens into credentials, by what one table's issuers say. The cache outlives the table. */
export class Verifier {
  readonly #trusts: ReadonlyMap<Issuer, Trust>;
  readonly #cache: TokenCache<Proof>;
  /** The issuers that have a revocation feed. */
  readonly #revoking: readonly (readonly [Issuer, Trust])[];

  constructor(trusts: ReadonlyMap<Issuer, Trust>, cache: TokenCache<Proof>) {
    this.#trusts = trusts;
    this.#cache = cache;
    this.#revoking = [...trusts].filter(([, { revocations }]) => revocations);
  }

  /** The credential, if the cache is enough to judge these obligations. */
  recall(token: string, obligations: readonly Obligation[]): Verified | undefined {
    const proof = this.#cache.get(token);
    if (proof === undefined || this.#revoking.some(([, { revocations }]) => revocations!.starting !== undefined)) {
      return undefined;
    }
    return obligations.every((obligation) => this.#settles(proof, obligation)) ? this.#credential(proof) : undefined;
  }

  async verify(token: string, obligations: readonly Obligation[]): Promise<Verified | Refusal> {
    const decoded = decodeToken(token);
    if (decoded instanceof Refusal) return decoded;
    const id = revocationId(token, decoded.claims);
    // Only the issuers that the token names are asked, so that one's trouble never holds up another's tokens.
    const named = (among: readonly Obligation[]): Issuer[] =>
      [...new Set(among.flatMap(({ route }) => route.issuers))].filter(({ iss }) => namesIssuer(decoded.claims, iss));
    const keys = (): Key[] => named(obligations).flatMap((issuer) => this.#trusts.get(issuer)!.source.keys ?? []);

    const tried = keys();
    let proof: Proof = { ...decoded, id, signer: (await findSigner(token, decoded, tried))?.fingerprint };
    const open = obligations.filter((obligation) => !this.#settles(proof, obligation));
    if (open.length > 0) {
      await Promise.all(named(open).map((issuer) => this.#trusts.get(issuer)!.source.seek(decoded.kid)));
      const fresh = keys().filter((key) => !tried.includes(key));
      proof = { ...proof, signer: proof.signer ?? (await findSigner(token, decoded, fresh))?.fingerprint };
    }
    if (proof.signer === undefined) return this.#credential(proof);

    this.#cache.set(token, proof);
    for (const [issuer, { revocations }] of this.#revoking) {
      if (revocations!.starting && this.#binds(issuer, proof)) await revocations!.starting;
    }
    return this.#credential(proof);
  }

  /** Why a token that was accepted earlier no longer stands: it is revoked, or its key is gone. */
  withdrawal(proof: Proof): Refusal | undefined {
    const mayHold = ([issuer, { source }]: [Issuer, Trust]): boolean =>
      (source.keys !== undefined || source.problem === undefined) && this.#binds(issuer, proof);
    return [...this.#trusts].some(mayHold) ? this.#revocation(proof) : FORGED;
  }

  #settles(proof: Proof, { route }: Obligation): boolean {
    return route.issuers.some((issuer) => this.#signed(issuer, proof) && namesIssuer(proof.claims, issuer.iss));
  }

  #signed(issuer: Issuer, proof: Proof): boolean {
    return (
      this.#trusts.get(issuer)!.source.keys?.some((key) => key.fingerprint === proof.signer && fits(key, proof)) ??
      false
    );
  }

  /** Whether the token's key is this issuer's, or may turn out to be. Entries that share a key share its revocations. */
  #binds(issuer: Issuer, proof: Proof): boolean {
    const { keys } = this.#trusts.get(issuer)!.source;
    if (keys) return keys.some((key) => key.fingerprint === proof.signer);
    return namesIssuer(proof.claims, issuer.iss);
  }

  #revocation(proof: Proof): Refusal | undefined {
    for (const [issuer, trust] of this.#revoking) {
      const feed = trust.revocations!;
      // Around a rotation the entry's keys lag behind or run ahead of a copy in a file, so its name is enough too.
      if (feed.has(proof.id) && (namesIssuer(proof.claims, issuer.iss) || this.#binds(issuer, proof))) return REVOKED;
      if (feed.isStale && !feed.starting && this.#binds(issuer, proof)) {
        return unavailable("revocations", issuer, feed.problem);
      }
    }
    return undefined;
  }

  #credential(proof: Proof): Verified {
    const distrust = (issuer: Issuer): Refusal | undefined => {
      if (this.#signed(issuer, proof)) return this.#revocation(proof);
      const { keys, problem } = this.#trusts.get(issuer)!.source;
      return keys ? FORGED : unavailable("keys", issuer, problem);
    };
    return { claims: proof.claims, proof, distrust };
  }
}

function unavailable(what: "keys" | "revocations", { name }: Issuer, detail: string | undefined): Refusal {
  return new Refusal(`${what}_unavailable`, `the ${what} of the issuer ${name} cannot be fetched`, { detail });
}
