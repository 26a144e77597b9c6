import { Refusal } from "../../http/refusal.ts";
import { acceptedIssuers, tokenRuleOf } from "../../policy/access.ts";
import { findClaim, textsOf } from "../../policy/claims.ts";
import type { Obligation } from "../../policy/match.ts";
import type { Introspect, Issuer } from "../../policy/table.ts";
import { instant } from "../../policy/validity.ts";
import type { Authenticated, Authentication } from "../authenticated.ts";
import type { KeyTrust } from "../jwt/key-source.ts";
import { REVOKED } from "../jwt/revocation-id.ts";
import { checkType } from "../jwt/token-type.ts";
import { unavailable } from "../jwt/verifier.ts";
import { claimsFor } from "../vetted-claims.ts";
import { NO_AUDIENCE } from "./answer.ts";
import type { Active, Introspector, Question } from "./introspector.ts";

/** However short the cache, an open stream has its token looked up no more often than this. */
const MIN_RECHECK = 1000;

const OTHER_ISSUER = new Refusal("token_invalid", "the token is from an issuer that this route does not ask");

/** The one provider that the route and all its guards introspect at, on the strictest of their terms. */
export function sharedIntrospect(obligations: readonly Obligation[]): Introspect | undefined {
  let shared: Introspect | undefined;
  for (const { route } of obligations) {
    let isAsked = false;
    for (const { issuer } of acceptedIssuers(route.access)) {
      const own = issuer.introspect;
      if (own === undefined) continue;
      isAsked = true;
      if (shared === undefined || shared === own) shared = own;
      else if (shared.provider !== own.provider) return undefined;
      else shared = { ...own, cache: Math.min(own.cache, shared.cache), always: own.always || shared.always };
    }
    if (!isAsked && tokenRuleOf(route.access)) return undefined;
  }
  return shared;
}

interface Provider {
  readonly introspector: Introspector;
  /** All entries that stand for the same issuer. The revocation feed of each counts. */
  readonly feeds: readonly (readonly [Issuer, KeyTrust])[];
  /** The longest that any of its entries trusts an answer. */
  readonly cache: number;
}

/** Turns providers' answers into credentials, by what one table's issuers say. The answers outlive the table. */
export class Introspection {
  readonly #providers = new Map<string, Provider>();
  readonly #latest: () => Introspection;

  /** A stream may outlive many reloads, so its token is judged again by the `latest` table's issuers. */
  constructor(
    trusts: ReadonlyMap<Issuer, KeyTrust & { readonly introspector: Introspector | undefined }>,
    latest: () => Introspection,
  ) {
    this.#latest = latest;
    for (const [{ introspect, iss, keySource }, { introspector }] of trusts) {
      if (introspect === undefined) continue;
      const feeds = [...trusts].filter(([issuer]) => issuer.iss === iss || issuer.keySource === keySource);
      const cache = Math.max(introspect.cache, this.#providers.get(introspect.provider)?.cache ?? 0);
      this.#providers.set(introspect.provider, { introspector: introspector!, feeds, cache });
    }
  }

  /** The credential, if the cache is enough. */
  recall(token: string, terms: Introspect): Authenticated | undefined {
    const { introspector, feeds } = this.#providers.get(terms.provider)!;
    const active = introspector.recall(token, terms.cache);
    if (active === undefined || (active.jwt && !terms.always)) return undefined;
    return feeds.some(([, { revocations }]) => revocations?.starting !== undefined)
      ? undefined
      : this.#credential(active, terms);
  }

  async ask(question: Question, terms: Introspect, client?: string): Promise<Authenticated | Refusal> {
    const { introspector, feeds } = this.#providers.get(terms.provider)!;
    const answer = await introspector.ask(question, terms.cache, client);
    if (answer instanceof Refusal) return answer;
    for (const [, { revocations }] of feeds) await revocations?.starting;
    return this.#credential(answer, terms);
  }

  /** Why an answer no longer stands, whatever its age. */
  #withdrawal({ claims, jwt }: Active, { provider }: Introspect): Refusal | undefined {
    const feeds = this.#providers.get(provider)?.feeds;
    if (feeds === undefined) return OTHER_ISSUER;
    for (const [issuer, { revocations: feed }] of feeds) {
      if (feed === undefined) continue;
      if ((jwt && feed.has(jwt.id)) || (typeof claims.jti === "string" && feed.has(claims.jti))) return REVOKED;
      if (feed.isStale && !feed.starting) return unavailable("revocations", issuer, feed.problem);
    }
    return undefined;
  }

  #credential(active: Active, terms: Introspect): Authenticated {
    const { claims, jwt } = active;
    const distrust = (issuer: Issuer): Refusal | undefined => {
      if (issuer.introspect?.provider !== terms.provider) return OTHER_ISSUER;
      // Without this, a member named `service` could stand in for the audience.
      if (textsOf(findClaim(claims, issuer.audienceClaim.split("."))).length === 0) return NO_AUDIENCE;
      return (jwt && checkType(jwt.typ, issuer)) ?? this.#latest().#withdrawal(active, terms);
    };
    const recheck = (now: number): Authentication => {
      const latest = this.#latest();
      const withdrawal = latest.#withdrawal(active, terms);
      if (withdrawal) return withdrawal;
      // The provider would now call it inactive, whether or not it was revoked.
      if (now >= (instant(claims.exp) ?? Infinity)) return credential;
      const cache = Math.max(MIN_RECHECK, Math.min(terms.cache, latest.#providers.get(terms.provider)!.cache));
      return Math.abs(now - active.askedAt) < cache ? credential : latest.ask(active, { ...terms, cache });
    };
    const credential: Authenticated = { claims, claimsFor, distrust, recheck, needsNoExpiry: true };
    return credential;
  }
}
