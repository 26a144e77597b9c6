import { Refusal } from "../../http/refusal.ts";
import { acceptedIssuers, tokenRuleOf } from "../../policy/access.ts";
import type { Claims } from "../../policy/claims.ts";
import type { Obligation } from "../../policy/match.ts";
import type { Issuer } from "../../policy/table.ts";
import { namesIssuer } from "../../policy/validity.ts";
import type { Authenticated } from "../authenticated.ts";
import { claimsFor } from "../vetted-claims.ts";
import type { TokenCache } from "./cache.ts";
import { type Decoded, decodeToken } from "./decode.ts";
import type { Decrypted } from "./decrypt.ts";
import type { KeyTrust } from "./key-source.ts";
import type { Key } from "./keys.ts";
import { revocationId, REVOKED } from "./revocation-id.ts";
import { findSigner, fits, FORGED } from "./signature.ts";
import { checkType } from "./token-type.ts";

/** The one fact that is cached: this key signed this token. All else is judged on each request. */
export interface VerifiedSignature extends Decoded {
  /** The key's fingerprint. */
  readonly signer: string | undefined;
  /** Its name in a revocation feed. */
  readonly id: string;
  /** If it came encrypted, the fingerprint of the key that opened it. */
  readonly decrypter: string | undefined;
}

const NOT_ASKED = new Refusal("token_invalid", "the token's issuer must be asked about it", {
  detail: "the route and its guards do not introspect at the same issuer, so none was asked",
});
const OTHER_DECRYPTER = new Refusal("token_invalid", "the token is not encrypted to its issuer's decryptKey");
export const EXPIRED = new Refusal("token_expired", "the token expired while its stream was open");

/** Turns tokens into credentials, by what one table's issuers say. The cache outlives the table. */
export class Verifier {
  readonly #trusts: ReadonlyMap<Issuer, KeyTrust>;
  readonly #cache: TokenCache<VerifiedSignature>;
  /** The issuers that have a revocation feed, or whose keys may name one. */
  readonly #revoking: readonly (readonly [Issuer, KeyTrust])[];
  readonly #latest: () => Verifier;

  /** A stream may outlive many reloads, so its token is judged again by the `latest` table's issuers. */
  constructor(
    trusts: ReadonlyMap<Issuer, KeyTrust>,
    cache: TokenCache<VerifiedSignature>,
    latest = (): Verifier => this,
  ) {
    this.#latest = latest;
    this.#trusts = trusts;
    this.#cache = cache;
    this.#revoking = [...trusts].filter(([, { revocations, source }]) => revocations ?? source.age !== undefined);
  }

  /** The credential, if the cache is enough to judge these obligations. */
  recall(token: string, obligations: readonly Obligation[]): Authenticated | undefined {
    const signature = this.#cache.get(token);
    if (signature === undefined || this.#revoking.some(([, { revocations }]) => revocations?.starting !== undefined)) {
      return undefined;
    }
    return obligations.every((obligation) => this.#settles(signature, obligation))
      ? this.#credential(signature)
      : undefined;
  }

  async verify(
    shown: string,
    obligations: readonly Obligation[],
    decrypted?: Decrypted,
  ): Promise<Authenticated | Refusal> {
    const token = decrypted?.inner ?? shown;
    const decoded = decodeToken(token);
    if (decoded instanceof Refusal) return decoded;
    const { alg, kid, typ, claims } = decoded;
    const id = revocationId(token, claims);
    // Not by a spread: on Node 20 each such copy has a hidden class of its own, which slows every later use of it.
    const signedBy = (key: Key | undefined): VerifiedSignature => ({
      alg,
      kid,
      typ,
      claims,
      id,
      decrypter: decrypted?.decrypter,
      signer: key?.fingerprint,
    });

    const tried = this.#keysFor(claims, obligations);
    let signer = await findSigner(token, decoded, tried);
    let signature = signedBy(signer);
    const open = obligations.filter((obligation) => !this.#settles(signature, obligation));
    if (open.length > 0) {
      await Promise.all(namedIssuers(claims, open).map((issuer) => this.#trusts.get(issuer)!.source.seek(kid)));
      const fresh = this.#keysFor(claims, obligations).filter((key) => !tried.includes(key));
      signer ??= await findSigner(token, decoded, fresh);
      signature = signedBy(signer);
    }
    if (signature.signer === undefined) return this.#credential(signature);

    this.#cache.set(shown, signature);
    for (const [issuer, { revocations }] of this.#revoking) {
      if (revocations?.starting && this.#binds(issuer, signature)) await revocations.starting;
    }
    return this.#credential(signature);
  }

  #keysFor(claims: Claims, obligations: readonly Obligation[]): Key[] {
    const keys: Key[] = [];
    for (const issuer of namedIssuers(claims, obligations)) keys.push(...(this.#trusts.get(issuer)!.source.keys ?? []));
    return keys;
  }

  /** Why a token that was accepted earlier no longer stands: it is revoked, or its key is gone. */
  #withdrawal(signature: VerifiedSignature): Refusal | undefined {
    for (const [issuer, { source }] of this.#trusts) {
      const mayHoldKeys = source.keys !== undefined || source.problem === undefined;
      if (mayHoldKeys && this.#binds(issuer, signature)) return this.#revocation(signature);
    }
    return FORGED;
  }

  #settles(signature: VerifiedSignature, { route }: Obligation): boolean {
    const issuers = tokenRuleOf(route.access)?.issuers;
    return (
      issuers?.some(({ issuer }) => this.#signed(issuer, signature) && namesIssuer(signature.claims, issuer.iss)) ??
      true
    );
  }

  #signed(issuer: Issuer, signature: VerifiedSignature): boolean {
    return (
      this.#trusts
        .get(issuer)!
        .source.keys?.some((key) => key.fingerprint === signature.signer && fits(key, signature)) ?? false
    );
  }

  /** Whether the token's key is this issuer's, or may turn out to be. Entries that share a key share its revocations. */
  #binds(issuer: Issuer, signature: VerifiedSignature): boolean {
    const { keys } = this.#trusts.get(issuer)!.source;
    if (keys) return keys.some((key) => key.fingerprint === signature.signer);
    return namesIssuer(signature.claims, issuer.iss);
  }

  #revocation(signature: VerifiedSignature): Refusal | undefined {
    for (const [issuer, trust] of this.#revoking) {
      const feed = trust.revocations;
      if (feed === undefined) continue;
      // Around a rotation the entry's keys lag behind or run ahead of a copy in a file, so its name is enough too.
      if (feed.has(signature.id) && (namesIssuer(signature.claims, issuer.iss) || this.#binds(issuer, signature))) {
        return REVOKED;
      }
      if (feed.isStale && !feed.starting && this.#binds(issuer, signature)) {
        return unavailable("revocations", issuer, feed.problem);
      }
    }
    return undefined;
  }

  #wrongForm(issuer: Issuer, { typ, decrypter }: VerifiedSignature): Refusal | undefined {
    if (issuer.introspect?.always) return NOT_ASKED;
    if (decrypter !== undefined && decrypter !== this.#trusts.get(issuer)!.decryptKey?.fingerprint) {
      return OTHER_DECRYPTER;
    }
    return checkType(typ, issuer);
  }

  #credential(signature: VerifiedSignature): Authenticated {
    const distrust = (issuer: Issuer): Refusal | undefined => {
      if (this.#signed(issuer, signature)) return this.#wrongForm(issuer, signature) ?? this.#revocation(signature);
      const { keys, problem } = this.#trusts.get(issuer)!.source;
      return keys ? FORGED : unavailable("keys", issuer, problem);
    };
    const recheck = (): Authenticated | Refusal => this.#latest().#withdrawal(signature) ?? credential;
    const credential = { claims: signature.claims, claimsFor, distrust, recheck };
    return credential;
  }
}

/** Only the issuers that a token names are asked, so that one's trouble never holds up another's tokens. */
function namedIssuers(claims: Claims, obligations: readonly Obligation[]): Issuer[] {
  const named = new Set<Issuer>();
  for (const { route } of obligations) {
    for (const { issuer } of acceptedIssuers(route.access)) if (namesIssuer(claims, issuer.iss)) named.add(issuer);
  }
  return [...named];
}

export function unavailable(what: "keys" | "revocations", { name }: Issuer, detail: string | undefined): Refusal {
  return new Refusal(`${what}_unavailable`, `the ${what} of the issuer ${name} cannot be fetched`, { detail });
}
