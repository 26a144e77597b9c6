import { quote } from "../base/errors.ts";
import { Refusal } from "../http/refusal.ts";
import { type Claims, listedSingle } from "./claims.ts";
import { missingIdentity } from "./identity.ts";
import { NO_VARIABLES, type Variables } from "./path-pattern.ts";
import { assess, type Assessment, type Rule, shortfall } from "./rule.ts";
import type { IdentityHeader, Issuer } from "./table.ts";
import { checkAge, checkAudience, checkValidity, namesIssuer } from "./validity.ts";

/** All that a route asks of a token, with what it takes from its host and from the top of the table. */
export interface TokenRule {
  readonly rule: Rule;
  readonly issuers: readonly AcceptedIssuer[];
  /** The identity headers that a token must be able to fill. */
  readonly required: readonly IdentityHeader[];
  readonly leeway: number;
  /** The audience is the route's own. A session is for a whole host, so it never counts. */
  readonly refusesSessions: boolean;
  /** On an MCP route, audiences are compared as URLs. With "own" they are empty until `tokenRuleFor` fills them in. */
  readonly resource?: "own" | "listed";
}

export interface AcceptedIssuer {
  readonly issuer: Issuer;
  /** Undefined for the request's host. */
  readonly audience: readonly string[] | undefined;
}

/** A token that was shown. Its claims mean nothing until an issuer stands behind them. */
export interface Credential {
  readonly claims: Claims;
  /** A session is only ever found on its own host, and while its tokens are valid. */
  readonly isSession?: true;
  /** Its issuer is asked about it again and again, so it may last for ever, as an API key does. */
  readonly needsNoExpiry?: true;
  /** An API key for a whole host is also for its MCP servers. */
  readonly coversHost?: boolean | undefined;
  /** A described token that says nothing of its age. */
  readonly isFresh?: boolean;
  /** The claims that count with this issuer, if those may be fewer. */
  claimsFor?(issuer: Issuer): Claims;
  /** Why this issuer does not stand behind the token; undefined if it does. */
  distrust(issuer: Issuer): Refusal | undefined;
}

export interface TokenVerdict {
  /** The issuer that stands behind the token. */
  readonly issuer: Issuer | undefined;
  /** Present if the token is valid here. It is of the issuer's own `claims` if those failed. */
  readonly assessment: Assessment | undefined;
  /** Undefined means allow. */
  readonly refusal: Refusal | undefined;
}

const SESSION_REFUSED = new Refusal(
  "wrong_audience",
  "this route needs a token for its own audience, and a session is not one",
);
const UNKNOWN_ISSUER = new Refusal(
  "token_invalid",
  "the token's iss is not that of an issuer which this route accepts",
);

/** One issuer that accepts the token is enough. Failing that, the refusal of the one that got furthest tells most. */
export function checkToken(
  { rule, issuers, required, leeway, refusesSessions, resource }: TokenRule,
  variables: Variables,
  credential: Credential,
  hostName: string,
  now: number,
): TokenVerdict {
  const { claims } = credential;
  const listed = listedSingle(claims);
  if (listed) {
    return {
      issuer: undefined,
      assessment: undefined,
      refusal: new Refusal("token_invalid", `the token's ${listed} is a list, and must be one value`),
    };
  }
  let hasMetOwn = false;
  let best: TokenVerdict = { issuer: undefined, assessment: undefined, refusal: UNKNOWN_ISSUER };
  for (const { issuer, audience } of issuers) {
    if (!namesIssuer(claims, issuer.iss)) continue;
    const distrust = credential.distrust(issuer);
    if (distrust) {
      if (best.issuer === undefined && best.refusal!.error === "token_invalid") best = { ...best, refusal: distrust };
      continue;
    }
    const fault = credential.isSession
      ? refusesSessions
        ? SESSION_REFUSED
        : undefined
      : (checkValidity(claims, now, leeway, credential.needsNoExpiry) ??
        (issuer.maxAge === undefined || credential.isFresh
          ? undefined
          : checkAge(claims, now, leeway, issuer.maxAge)) ??
        checkAudience(
          claims,
          hostName,
          credential.coversHost && resource === "own" ? undefined : audience,
          issuer,
          resource !== undefined,
        ));
    if (fault) {
      if (best.assessment === undefined) best = { issuer, assessment: undefined, refusal: fault };
      continue;
    }
    const counted = credential.claimsFor?.(issuer) ?? claims;
    const own = issuer.rule && assess(issuer.rule, NO_VARIABLES, counted, issuer);
    const assessment = own?.met === false ? own : assess(rule, variables, counted, issuer);
    const refusal = assessment.met
      ? missingIdentity(required, counted)
      : new Refusal("insufficient_scope", `the token lacks ${shortfall(assessment)}`);
    if (refusal === undefined) return { issuer, assessment, refusal };
    if (!hasMetOwn) best = { issuer, assessment, refusal };
    hasMetOwn ||= assessment !== own;
  }
  if (best.refusal !== UNKNOWN_ISSUER) return best;
  const expected = issuers.map(({ issuer }) => issuer.iss).join(" or ");
  const detail = `it is ${typeof claims.iss === "string" ? quote(claims.iss) : "missing"}, not ${expected}`;
  return { ...best, refusal: new Refusal(UNKNOWN_ISSUER.error, UNKNOWN_ISSUER.message, { detail }) };
}

/** Whether someone who signs in at this issuer can meet the rule at all. */
export function takesSessionOf({ issuers, refusesSessions }: TokenRule, login: Issuer): boolean {
  if (refusesSessions) return false;
  return issuers.some(({ issuer }) => sharesSessions(issuer, login));
}

/**
 * Whether a session that began at one entry counts at the other. It is for its client as a token is for its audience:
 * a provider decides for each client who may sign in, and an entry with none is guarded by an audience.
 */
export function sharesSessions(issuer: Issuer, login: Issuer): boolean {
  return issuer.keySource === login.keySource && issuer.iss === login.iss && issuer.clientId === login.clientId;
}
