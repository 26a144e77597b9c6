import { Refusal } from "../../http/refusal.ts";
import type { Claims } from "../../policy/claims.ts";
import { vetEmail } from "../../policy/email.ts";
import type { Assessment } from "../../policy/rule.ts";
import type { Issuer } from "../../policy/table.ts";
import { sharesSessions } from "../../policy/token-rule.ts";
import type { Authenticated } from "../authenticated.ts";
import type { Standing } from "./own-issuer.ts";
import { claimsFor } from "../vetted-claims.ts";
import type { Login } from "./login.ts";
import type { SessionRecord } from "./store.ts";

const OTHER_ISSUER = new Refusal(
  "token_invalid",
  "the session is from an issuer or a client that this route does not accept",
);

/** A session as it was last read. It stands for a valid token of its issuer, on its own host. */
export class Session implements Authenticated {
  readonly isSession = true;
  /** The cookie's value. */
  readonly id: string;
  readonly record: SessionRecord;
  readonly login: Login;
  readonly claims: Claims;
  readonly recheck: Authenticated["recheck"];

  /** At the table's own issuer, the id of its sign-in. */
  readonly signIn: string | undefined;
  #live: { readonly standing: Standing; readonly session: Session } | undefined;

  constructor(
    id: string,
    record: SessionRecord,
    login: Login,
    recheck: Authenticated["recheck"],
    claims = login.claimsOf(record.grant),
  ) {
    this.id = id;
    this.record = record;
    this.login = login;
    this.claims = claims;
    this.recheck = recheck;
    this.signIn = login.own && (claims.sid as string);
  }

  /** At the table's own issuer, a session holds what its person does now. Only how they signed in is its own. */
  get live(): Session | Refusal | Promise<Session | Refusal> {
    if (this.signIn === undefined) return this;
    const standing = this.login.own!.session(this.signIn, this.record.host);
    return standing instanceof Promise ? standing.then((settled) => this.#under(settled)) : this.#under(standing);
  }

  #under(standing: Standing | Refusal): Session | Refusal {
    if (standing instanceof Refusal) return standing;
    if (this.#live?.standing !== standing) {
      const { iss, clientId: aud, email } = this.login.issuer;
      const claims = vetEmail({ ...standing.claims, iss, aud, sid: this.signIn, amr: this.claims.amr }, email);
      this.#live = { standing, session: new Session(this.id, this.record, this.login, this.recheck, claims) };
    }
    return this.#live.session;
  }

  /** A route may name another entry for the same issuer and client, and one that trusts fewer addresses. */
  claimsFor(issuer: Issuer): Claims {
    return issuer.email === this.login.issuer.email ? this.claims : claimsFor.call(this, issuer);
  }

  distrust(issuer: Issuer): Refusal | undefined {
    return sharesSessions(issuer, this.login.issuer) ? this.login.revocation(this.record.grant) : OTHER_ISSUER;
  }

  /** What the person would call themselves. */
  get name(): string {
    const { email, preferred_username: username, login, sub } = this.claims;
    if (this.signIn !== undefined) return String(sub);
    return String([email, username, login].find((name) => typeof name === "string") ?? sub);
  }

  /** For the log: which of the claims that a rule asked for the provider did not send at all, and what to do about it. */
  absentClaims(assessment: Assessment): string | undefined {
    const absent = ({ findings, anyOf }: Assessment): string[] => [
      ...findings.filter(({ source, held }) => source === "claim" && held.length === 0).map(({ key }) => key),
      ...anyOf.flatMap(absent),
    ];
    const names = [...new Set(absent(assessment))];
    if (names.length === 0 || this.signIn !== undefined) return undefined;
    const hasUnverified =
      this.claims.email === undefined &&
      Object.values(this.record.grant.sources).some((claims) => claims.email !== undefined);
    if (hasUnverified && names.some((name) => name === "email" || name === "email_domain")) {
      return 'the provider does not mark the address as verified: if it only gives out addresses that it controls, set "trustEmail: true"';
    }
    const held = Object.keys(this.claims).join(", ").slice(0, 500);
    return `the session has no ${names.join(" or ")} at all, only ${held}: have the provider send it, or check "client.scopes" and "client.claimsFrom"`;
  }
}
