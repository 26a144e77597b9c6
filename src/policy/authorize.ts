import type { Claims } from "./claims.ts";
import type { Match, Obligation } from "./match.ts";
import { Refusal } from "./refusal.ts";
import { assess, type Assessment, shortfall } from "./rule.ts";
import type { Issuer, Table } from "./table.ts";
import { checkAudience, checkValidity } from "./validity.ts";

/** A token that was shown. Its claims mean nothing until an issuer stands behind them. */
export interface Credential {
  readonly claims: Claims;
  /** Why this issuer does not stand behind the token; undefined if it does. */
  distrust(issuer: Issuer): Refusal | undefined;
}

/** How one obligation fared. */
export interface Check {
  readonly obligation: Obligation;
  /** The issuer that stands behind the token. */
  readonly issuer: Issuer | undefined;
  /** Present if the token is valid for this obligation. */
  readonly assessment: Assessment | undefined;
  readonly refusal: Refusal | undefined;
}

/** The verdict on a matched request, with its reasons. */
export interface Decision {
  readonly match: Match;
  readonly checks: readonly Check[];
  /** The first check that failed. Undefined means allow. */
  readonly failed: Check | undefined;
  readonly refusal: Refusal | undefined;
  /** Present only if an issuer stands behind them. */
  readonly claims: Claims | undefined;
}

export const NO_TOKEN = new Refusal("token_missing", 'this route needs a token, such as "Authorization: Bearer TOKEN"');

/** Judges a request at the time `now`. A Refusal in place of the credential says why there is none. */
export function authorize(table: Table, match: Match, credential: Credential | Refusal, now: number): Decision {
  const checks = match.obligations.map((obligation) => check(table, match, obligation, credential, now));
  const failed = checks.find(({ refusal }) => refusal !== undefined);
  const claims = credential instanceof Refusal || checks[0]?.issuer === undefined ? undefined : credential.claims;
  return { match, checks, failed, refusal: failed?.refusal, claims };
}

function check(
  table: Table,
  match: Match,
  obligation: Obligation,
  credential: Credential | Refusal,
  now: number,
): Check {
  if (credential instanceof Refusal)
    return { obligation, issuer: undefined, assessment: undefined, refusal: credential };
  const { claims } = credential;
  let signer: Issuer | undefined;
  let refusal = UNKNOWN_ISSUER;
  for (const issuer of obligation.route.issuers) {
    const distrust = credential.distrust(issuer);
    if (distrust) {
      // What an issuer says of its own token tells more than another's "not mine".
      if (signer === undefined && refusal.error === "token_invalid") refusal = distrust;
      continue;
    }
    const fault = checkValidity(claims, now, table.leeway) ?? checkAudience(claims, match.hostName);
    if (fault) {
      signer = issuer;
      refusal = fault;
      continue;
    }
    const assessment = assess(obligation.rule, obligation.variables, claims);
    const lack = assessment.met
      ? undefined
      : new Refusal("insufficient_scope", `the token lacks ${shortfall(assessment)}`);
    return { obligation, issuer, assessment, refusal: lack };
  }
  return { obligation, issuer: signer, assessment: undefined, refusal };
}

const UNKNOWN_ISSUER = new Refusal("token_invalid", "the token is from no issuer that this route accepts");
