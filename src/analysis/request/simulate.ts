import { quote, UserError } from "../../base/errors.ts";
import { findByHost } from "../../http/host-name.ts";
import { Refusal } from "../../http/refusal.ts";
import { tokenRuleOf } from "../../policy/access.ts";
import { authorizeCall, type Decision, NO_TOKEN } from "../../policy/authorize.ts";
import { type Claims, findClaim, isObject } from "../../policy/claims.ts";
import { derivesDomain, vetEmail } from "../../policy/email.ts";
import type { Demand } from "../../policy/match.ts";
import { tokenRuleFor, withTools } from "../../policy/mcp.ts";
import type { Issuer, Table } from "../../policy/table.ts";
import { type AcceptedIssuer, type Credential, sharesSessions } from "../../policy/token-rule.ts";
import { instant, TENANT } from "../../policy/validity.ts";

/** A token by description. With neither labels nor claims, there is no token. */
export interface TokenDescription {
  readonly labels?: Readonly<Record<string, unknown>>;
  readonly claims?: Claims;
  readonly issuer?: string;
  /** The claims are those of someone who has signed in with a browser. */
  readonly session?: boolean;
}

/** Who asks: a token, and the circumstances of the request. */
export interface Caller extends TokenDescription {
  /** The client's address. Without one, it is in no listed network. */
  readonly from?: string;
  /** The tool that it calls, on an MCP route. */
  readonly tool?: string;
}

/** The `tid` of a token for which none is given. */
export const ANY_TENANT = "any-tenant";
const NO_LOGIN = new Refusal("token_missing", "no one signs in to this host at that issuer");
const OTHER_KEY = new Refusal("token_invalid", "the token is from an issuer that this route does not accept");

/** A token with exactly these claims, signed by a key from this source. */
export function signedBy(keySource: string, claims: Claims): Credential {
  return {
    claims,
    isFresh: instant(claims.iat) === undefined,
    claimsFor: (issuer) => counted(claims, issuer),
    distrust: (issuer) => (issuer.keySource === keySource ? undefined : OTHER_KEY),
  };
}

/** A described address counts as verified unless the description says otherwise, and its domain may be given alone. */
function counted(claims: Claims, { email }: Issuer): Claims {
  if (derivesDomain(email) && claims.email === undefined) return claims;
  return vetEmail(email === "verified" ? { email_verified: true, ...claims } : claims, email);
}

/** Decides on a valid token for the request's host that holds what is described, and nothing more. */
export function simulate(table: Table, demand: Demand, token: Caller, now = Date.now()): Decision {
  const { from: client, tool } = token;
  const credential = credentialOf(table, tool === undefined ? demand : withTools(demand, [tool]), token, now);
  return authorizeCall(demand, { client, credential, now }, tool);
}

export function credentialOf(table: Table, demand: Demand, token: TokenDescription, now: number): Credential | Refusal {
  if (!token.labels && !token.claims) return NO_TOKEN;
  const accepted = issuerOf(table, demand, token);
  if (accepted instanceof Refusal) return accepted;
  const { issuer, audience } = accepted;

  const given = token.claims ?? {};
  const claims: Record<string, unknown> = { exp: Math.floor(now / 1000) + 3600, ...given };
  if (token.labels) claims.labels = { ...(isObject(given.labels) && given.labels), ...token.labels };
  if (issuer.iss?.includes(TENANT)) claims.tid ??= ANY_TENANT;
  claims.iss ??= issuer.iss?.replaceAll(TENANT, () => String(claims.tid));
  const hasAudience = findClaim(given, issuer.audienceClaim.split(".")) !== undefined || given.service !== undefined;
  if (!hasAudience && !token.session) {
    claims[issuer.audienceClaim] = audience?.[0] ?? demand.hostName;
  }
  const credential = signedBy(issuer.keySource, claims);
  if (!token.session) return credential;
  const login = loginAt(table, demand, issuer);
  if (login === undefined) return NO_LOGIN;
  const vetted = counted(claims, login);
  return {
    ...credential,
    isSession: true,
    claimsFor: ({ email }) => (email === login.email ? vetted : vetEmail(vetted, email)),
    distrust: (each) => (sharesSessions(each, issuer) ? undefined : OTHER_KEY),
  };
}

/** The entry by which this issuer's people sign in to the request's host, if they can. */
function loginAt({ hosts }: Table, { hostName }: Demand, issuer: Issuer): Issuer | undefined {
  return findByHost(hosts, hostName)?.login.find((login) => sharesSessions(issuer, login));
}

function issuerOf(table: Table, demand: Demand, { issuer: name, session }: TokenDescription): AcceptedIssuer | Refusal {
  const judge = demand.obligations.find(({ route }) => tokenRuleOf(route.access));
  const accepted = judge ? tokenRuleFor(judge, demand)!.issuers : [];
  if (name === undefined) {
    return accepted.find(({ issuer }) => session && loginAt(table, demand, issuer)) ?? accepted[0] ?? NO_TOKEN;
  }
  const own = accepted.find((each) => each.issuer.name === name);
  if (own) return own;
  const issuer = table.issuers.find((each) => each.name === name);
  if (issuer === undefined) return new Refusal("token_invalid", `the table has no issuer ${quote(name)}`);
  // An entry that the route does not name may still share its keys with one that it does.
  return { issuer, audience: accepted.find((each) => each.issuer.keySource === issuer.keySource)?.audience };
}

/** For commands where a mistyped name would pass for a refusal. */
export function checkIssuerName({ issuers }: Table, name: string | undefined): void {
  if (name === undefined || issuers.some((issuer) => issuer.name === name)) return;
  throw new UserError(
    `the table has no issuer ${quote(name)}: it has ${issuers.map((issuer) => issuer.name).join(", ") || "none"}`,
  );
}
