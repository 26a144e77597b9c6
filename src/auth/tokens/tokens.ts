import { Refusal } from "../../http/refusal.ts";
import { issuersOf } from "../../policy/access.ts";
import type { Claims } from "../../policy/claims.ts";
import type { Obligation } from "../../policy/match.ts";
import { KEY_PREFIX } from "../../policy/own-issuer.ts";
import type { Introspect, Issuer } from "../../policy/table.ts";
import type { Authenticated, Authentication } from "../authenticated.ts";
import { Introspection, sharedIntrospect } from "../introspection/introspection.ts";
import type { TokenCache } from "../jwt/cache.ts";
import { decodeToken, joseHeader } from "../jwt/decode.ts";
import { decrypt, isEncrypted } from "../jwt/decrypt.ts";
import type { Trust } from "./remotes.ts";
import { revocationId } from "../jwt/revocation-id.ts";
import { type VerifiedSignature, Verifier } from "../jwt/verifier.ts";
import { OwnKeys } from "./own-keys.ts";

const OPAQUE = /^[!-~]{1,8192}$/;

const NO_SHARED_ISSUER = new Refusal("token_invalid", "the token is not a JWT", {
  detail: "the route and its guards do not introspect at the same issuer, so none was asked",
});
const NOT_SIGNED_INSIDE = new Refusal("token_invalid", "the encrypted token holds no signed token");

/** Turns a token of any form into a credential: signed, encrypted, or known only to its issuer. */
export class Tokens {
  readonly #trusts: ReadonlyMap<Issuer, Trust>;
  readonly #verifier: Verifier;
  readonly #introspection: Introspection;
  readonly #ownKeys: OwnKeys | undefined;

  constructor(trusts: ReadonlyMap<Issuer, Trust>, cache: TokenCache<VerifiedSignature>, latest = (): Tokens => this) {
    this.#trusts = trusts;
    for (const [issuer, { own }] of trusts) if (own) this.#ownKeys = new OwnKeys(issuer, own);
    this.#verifier = new Verifier(trusts, cache, () => latest().#verifier);
    this.#introspection = new Introspection(trusts, () => latest().#introspection);
  }

  /** A known token makes no promise. `client` is the address that a look-up counts against. */
  authenticate(token: string, obligations: readonly Obligation[], client?: string): Authentication {
    const terms = sharedIntrospect(obligations);
    if (this.#ownKeys && token.startsWith(KEY_PREFIX)) {
      const key = this.#ownKeys.authenticate(token);
      if (terms === undefined) return key;
      // Another jwtd's keys have the same prefix. One of ours is never shown to it.
      const orAsk = (found: Authenticated | Refusal): Authentication =>
        found instanceof Refusal && found.error === "token_invalid"
          ? this.#examine(token, obligations, terms, client)
          : found;
      return this.#introspection.recall(token, terms) ?? Promise.resolve(key).then(orAsk);
    }
    const answered = terms && this.#introspection.recall(token, terms);
    if (answered) return answered;
    const verified = this.#verifier.recall(token, obligations);
    return verified && !asksAbout(verified.claims, terms) ? verified : this.#examine(token, obligations, terms, client);
  }

  async #examine(
    token: string,
    obligations: readonly Obligation[],
    terms: Introspect | undefined,
    client: string | undefined,
  ): Promise<Authenticated | Refusal> {
    const issuers = obligations.flatMap(({ route }) => issuersOf(route.access));
    if (isOpaque(token, issuers)) {
      if (terms) return this.#introspection.ask({ token, jwt: undefined }, terms, client);
      if (issuers.some(({ introspect }) => introspect)) return NO_SHARED_ISSUER;
    }
    const keys = issuers.flatMap((issuer) => this.#trusts.get(issuer)!.decryptKey ?? []);
    const decrypted = isEncrypted(token) ? await decrypt(token, keys) : undefined;
    if (decrypted instanceof Refusal) return decrypted;
    if (decrypted && !joseHeader(decrypted.inner)) return NOT_SIGNED_INSIDE;
    const signed = decrypted?.inner ?? token;
    const decoded = terms?.always ? decodeToken(signed) : undefined;
    if (decoded instanceof Refusal) return decoded;
    if (decoded && asksAbout(decoded.claims, terms)) {
      const jwt = { typ: decoded.typ, id: revocationId(signed, decoded.claims) };
      return this.#introspection.ask({ token, jwt }, terms!, client);
    }
    return this.#verifier.verify(token, obligations, decrypted);
  }
}

/** A provider is shown only the JWTs that name it. */
function asksAbout({ iss }: Claims, terms: Introspect | undefined): boolean {
  return terms !== undefined && terms.always && iss === terms.iss;
}

/**
 * A damaged JWT is not opaque: it may be most of another issuer's token. Some providers encrypt their opaque tokens to
 * themselves, so an encrypted one is, where it can be no one else's.
 */
function isOpaque(token: string, issuers: readonly Issuer[]): boolean {
  if (!OPAQUE.test(token)) return false;
  if (isEncrypted(token)) return issuers.every(({ introspect, decrypts }) => introspect && !decrypts);
  return joseHeader(token) === undefined;
}
