import { LRUCache } from "lru-cache";
import * as oauth from "oauth4webapi";
import type { Clock } from "../../base/clock.ts";
import { digest } from "../../base/digest.ts";
import { clientNetwork } from "../../http/address.ts";
import { Refusal } from "../../http/refusal.ts";
import type { Claims } from "../../policy/claims.ts";
import { type Decoded, parseClaims } from "../jwt/decode.ts";
import { type ClientSettings, OAuthClient } from "../jwt/oauth-client.ts";
import { loginError } from "../session/oauth-errors.ts";
import { claimsOf } from "./answer.ts";
import { Budget } from "./budget.ts";

/** For each provider and worker. Tokens that were active have their own room and budget, which junk cannot use up. */
export const INTROSPECTION_LIMITS = {
  activeTokens: 20_000,
  activeBytes: 32 * 1024 * 1024,
  refusedTokens: 10_000,
  firstLookUps: { perSecond: 200, burst: 400 },
  /** Half of `firstLookUps`, so that one client cannot keep everyone else's new tokens out. */
  firstLookUpsOfClient: { perSecond: 100, burst: 200 },
  clients: 10_000,
  renewals: { perSecond: 1000, burst: 1000 },
};

/** A token to ask about. */
export interface Question {
  readonly token: string;
  /** What it says of itself, if it is a JWT, and its name in a revocation feed. */
  readonly jwt: (Pick<Decoded, "typ"> & { readonly id: string }) | undefined;
}

/** The provider's word that a token was active. All else is judged on each request. */
export interface Active extends Question {
  readonly claims: Claims;
  readonly askedAt: number;
}

/** Asks one provider about tokens (RFC 7662), and remembers its answers. */
export class Introspector {
  readonly #client: OAuthClient;
  readonly #warn: (message: string) => void;
  readonly #clock: Clock;
  /** By the whole token: an opaque one need not end in anything random. */
  readonly #active: LRUCache<string, Active>;
  /** By the token's digest, since a mistyped password may be among them. */
  readonly #refused: LRUCache<string, { readonly refusal: Refusal; readonly askedAt: number }>;
  readonly #pending = new Map<string, Promise<Active | Refusal>>();
  readonly #firstLookUps: Budget;
  readonly #clients: LRUCache<string, Budget>;
  readonly #renewals: Budget;
  #isFailing = false;

  constructor(settings: ClientSettings, warn: (message: string) => void, clock: Clock, limits = INTROSPECTION_LIMITS) {
    this.#client = new OAuthClient(settings, clock);
    this.#warn = warn;
    this.#clock = clock;
    this.#active = new LRUCache({ max: limits.activeTokens, maxSize: limits.activeBytes });
    this.#refused = new LRUCache({ max: limits.refusedTokens });
    this.#firstLookUps = new Budget(limits.firstLookUps);
    this.#clients = new LRUCache({ max: limits.clients, memoMethod: () => new Budget(limits.firstLookUpsOfClient) });
    this.#renewals = new Budget(limits.renewals);
  }

  /** The answer, if the token was active no more than `maxAge` ago. */
  recall(token: string, maxAge: number): Active | undefined {
    const active = this.#active.get(token);
    return active && this.#isFresh(active, maxAge) ? active : undefined;
  }

  /** An answer that is no older than `maxAge`. It never rejects. */
  ask(question: Question, maxAge: number, client = ""): Active | Refusal | Promise<Active | Refusal> {
    const { token } = question;
    const known = this.recall(token, maxAge) ?? this.#pending.get(token);
    if (known) return known;
    const refused = this.#refused.get(digest(token));
    if (refused && this.#isFresh(refused, maxAge)) return refused.refusal;
    const budgets = this.#active.has(token)
      ? [this.#renewals]
      : [this.#firstLookUps, this.#clients.memo(clientNetwork(client))];
    const answer = Budget.spend(budgets, this.#clock(), () =>
      this.#lookUp(question).finally(() => this.#pending.delete(token)),
    );
    if (answer === undefined) return unavailable("too many tokens are being looked up");
    this.#pending.set(token, answer);
    return answer;
  }

  #isFresh({ askedAt }: { readonly askedAt: number }, maxAge: number): boolean {
    const age = this.#clock() - askedAt;
    return age >= 0 && age < maxAge;
  }

  async #lookUp({ token: slice, jwt }: Question): Promise<Active | Refusal> {
    // A copy, since a slice would keep the whole of its header alive.
    const token = Buffer.from(slice, "latin1").toString("latin1");
    const askedAt = this.#clock();
    const { url, secret } = this.#client.settings;
    let text: string;
    let claims: Claims | Refusal;
    try {
      text = await this.#request(token);
      claims = claimsOf(parseClaims(text)!, url);
    } catch (error) {
      const { message } = loginError(error, { secrets: [token, encodeURIComponent(token), secret] });
      if (!this.#isFailing) this.#warn(`cannot introspect tokens: ${message}`);
      this.#isFailing = true;
      return unavailable(message);
    }
    if (this.#isFailing) this.#warn("introspection is back");
    this.#isFailing = false;
    if (claims instanceof Refusal) {
      this.#active.delete(token);
      this.#refused.set(digest(token), { refusal: claims, askedAt });
      return claims;
    }
    const active = { token, jwt, claims, askedAt };
    this.#refused.delete(digest(token));
    this.#active.set(token, active, { size: token.length + text.length });
    return active;
  }

  /** The answer's text, because the library's own reading would round a long numeric id. */
  async #request(token: string): Promise<string> {
    const { server, client, auth, options } = await this.#client.prepare();
    if (server.introspection_endpoint === undefined) {
      throw new Error("the provider's metadata names no introspection_endpoint");
    }
    const additionalParameters = { token_type_hint: "access_token" };
    const response = await oauth.introspectionRequest(server, client, auth, token, {
      ...options,
      additionalParameters,
    });
    const text = await response.text();
    await oauth.processIntrospectionResponse(server, client, new Response(text || null, response));
    return text;
  }
}

function unavailable(detail: string): Refusal {
  const extras = { detail, headers: ["Retry-After", "1"] };
  return new Refusal("introspection_unavailable", "the token's issuer cannot be asked about it", extras);
}
