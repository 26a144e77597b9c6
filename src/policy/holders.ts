// Where the issuer and the policy commands meet, since neither imports the other.
import type { Claims } from "./claims.ts";

/** A user, or a client that has tokens of its own. */
export interface Holder {
  readonly kind: "user" | "client";
  readonly name: string;
  readonly sub: string;
  readonly groups: readonly string[];
  readonly disabled: boolean;
}

/** A token that would open a request. */
export interface Wish {
  readonly host: string;
  /** A name with dots may stand for a claim within a claim. */
  readonly claims: Claims;
  /** As a claim's value, this stands for any. */
  readonly free: string;
  /** The clients by which people sign in to that host. */
  readonly clients: readonly string[];
}

export interface Obtained {
  readonly as: "token" | "key" | "session";
  /** Without `iss` and the times. */
  readonly claims: Claims;
}

/** Those to whom one issuer gives tokens. */
export interface Holders {
  readonly all: readonly Holder[];
  /** Why someone may get more than `obtain` finds. */
  readonly doubts: readonly string[];
  /** What they would be given if they asked for this in each way that there is. It may fall short of the wish. */
  obtain(holder: Holder, wish: Wish): Iterable<Obtained>;
  /** Those of one kind fare alike with these wishes, unless one of the wishes names them. */
  kindsFor(wishes: readonly Wish[]): (holder: Holder) => string;
  /** The services and values that their rights name. */
  holdings(holder: Holder): { readonly services: readonly string[]; readonly texts: readonly string[] };
}

/** What is known of a token: the claims with these names, of which some may be absent. */
export interface KnownClaims {
  readonly claims: Claims;
  readonly names: ReadonlySet<string>;
  /** The token may hold less than this, but no more. */
  readonly isUpperBound?: boolean;
}

/** What a user holds now on a host, by the `credential` of a log's line. Undefined for a subject that is no user. */
export type Holdings = (subject: string, credential: string, host: string) => KnownClaims | "ended" | undefined;
