import { Refusal } from "../http/refusal.ts";
import {
  type Attempt,
  checkCircumstances,
  checkCredential,
  type Circumstances,
  DENIED,
  tokenRuleOf,
  verdict,
} from "./access.ts";
import type { Claims } from "./claims.ts";
import type { Demand, Obligation } from "./match.ts";
import { tokenRuleFor, withTools } from "./mcp.ts";
import type { Issuer } from "./table.ts";
import type { TokenVerdict } from "./token-rule.ts";

/** How one obligation fared. */
export interface Check extends TokenVerdict {
  readonly obligation: Obligation;
}

/** The verdict on a request, with its reasons. */
export interface Decision {
  readonly checks: readonly Check[];
  /** The first check that failed. */
  readonly failed: Check | undefined;
  /** Undefined means allow. */
  readonly refusal: Refusal | undefined;
  /** The first issuer that stands behind the token. */
  readonly issuer: Issuer | undefined;
  /** Present only if there is one. */
  readonly claims: Claims | undefined;
}

export const NO_TOKEN = new Refusal("token_missing", "this route needs a token");

/** The check that fails whatever the token, be it the route's or a guard's. A `deny` comes before an address. */
export function barrier({ obligations }: Demand, circumstances: Circumstances): Check | undefined {
  let first: Check | undefined;
  for (const obligation of obligations) {
    const refusal = obligation.call?.closed ?? checkCircumstances(obligation.route.access, circumstances);
    if (refusal === DENIED || (refusal && !first)) first = { obligation, ...verdict(refusal) };
  }
  return first;
}

export function asksForToken({ obligations }: Demand): boolean {
  return obligations.some(({ route }) => tokenRuleOf(route.access) !== undefined);
}

export function asksForAddress({ obligations }: Demand): boolean {
  return obligations.some(({ route }) => route.access.allowFrom !== undefined);
}

/** As the proxy decides: on the route's own access first, and only then on the tools that the body calls. */
export function authorizeCall(demand: Demand, attempt: Attempt, tool: string | undefined): Decision {
  const own = authorize(demand, attempt);
  return own.refusal || tool === undefined ? own : authorize(withTools(demand, [tool]), attempt);
}

export function authorize(demand: Demand, attempt: Attempt): Decision {
  const barred = barrier(demand, attempt);
  if (barred) {
    return { checks: [barred], failed: barred, refusal: barred.refusal, issuer: undefined, claims: undefined };
  }
  const { hostName, obligations } = demand;
  const { credential } = attempt;
  const checks = obligations.map((obligation): Check => {
    const { issuer, assessment, refusal } = checkCredential(
      tokenRuleFor(obligation, demand),
      obligation.variables,
      hostName,
      attempt,
    );
    return { obligation, issuer, assessment, refusal };
  });
  const failed = checks.find(({ refusal }) => refusal !== undefined);
  const vouched = checks.find(({ issuer }) => issuer !== undefined);
  if (vouched === undefined || credential instanceof Refusal) {
    return { checks, failed, refusal: failed?.refusal, issuer: undefined, claims: undefined };
  }
  const claims = credential.claimsFor?.(vouched.issuer!) ?? credential.claims;
  return { checks, failed, refusal: failed?.refusal, issuer: vouched.issuer, claims };
}
