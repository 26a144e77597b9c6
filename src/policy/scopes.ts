// Which OAuth scopes a client should ask its provider for.
import { tokenRuleOf } from "./access.ts";
import { type Claims, isScopeClaim } from "./claims.ts";
import type { Obligation } from "./match.ts";
import { assess, type Assessment, type Finding } from "./rule.ts";

/** RFC 6749 §3.3. */
export const SCOPE_WORD = /^[!#-[\]-~]+$/;

/** OpenID Connect's own words, which ask for no label. */
export const OPENID_SCOPES: readonly string[] = [
  "openid",
  "profile",
  "email",
  "address",
  "phone",
  "offline_access",
  "groups",
];

/** The scope that stands for a label at jwtd's issuer. `labelOf` reads it. */
export function labelScope(key: string, value: string): string {
  return key === "scope" && !value.includes("=") && !OPENID_SCOPES.includes(value) ? value : `${key}=${value}`;
}

/** Scopes that are enough for all of these. Where a rule gives a choice, it is the one that suits the claims. */
export function scopesFor(obligations: readonly Obligation[], claims: Claims = {}): string[] {
  const listed = obligations.flatMap(({ route }) => route.access.mcp?.scopes ?? []);
  const scopes = obligations.flatMap((obligation) => {
    const { access } = obligation.route;
    const assessments = assessmentsOf(obligation, claims);
    // The table's own issuer gives whichever of them the person holds, so it is asked for every choice.
    if (tokenRuleOf(access)?.issuers[0]?.issuer.isOwn) return assessments.flatMap(findingsIn).flatMap(ownScopesFor);
    return access.mcp?.scopes ? [] : assessments.flatMap(scopesIn);
  });
  // A provider such as Entra is asked for `api://orders/Use`, and writes `Use`.
  const others = scopes.filter((scope) => !listed.some((each) => each.endsWith(`/${scope}`)));
  return [...new Set([...listed, ...others])].filter((scope) => SCOPE_WORD.test(scope));
}

/** Each entry of these obligations' rules, with its variables filled in. */
export function findingsOf(obligations: readonly Obligation[]): Finding[] {
  return obligations.flatMap((each) => assessmentsOf(each, {})).flatMap(findingsIn);
}

/** The scopes for which the table's own issuer gives what this entry wants: its labels and `groups` are scopes too. */
export function ownScopesFor(finding: Finding): readonly string[] {
  const { source, key, wanted } = finding;
  const label = source === "label" ? key : /^labels\.(.+)/.exec(key)?.[1];
  if (label !== undefined) return wanted.map((value) => labelScope(label, value));
  return key === "groups" ? [key] : isScope(finding) ? wanted : [];
}

export function isScope({ source, key }: Finding): boolean {
  return source === "claim" && isScopeClaim(key);
}

function assessmentsOf({ route: { access }, variables }: Obligation, claims: Claims): Assessment[] {
  const token = tokenRuleOf(access);
  return [token?.issuers[0]?.issuer.rule, token?.rule].flatMap((rule) => (rule ? assess(rule, variables, claims) : []));
}

function findingsIn({ findings, anyOf }: Assessment): Finding[] {
  return [...findings, ...anyOf.flatMap(findingsIn)];
}

function scopesIn({ findings, anyOf }: Assessment): string[] {
  const own = findings
    .filter(isScope)
    .flatMap(({ wanted, all, held }) => (all ? wanted : (wanted.find((each) => held.includes(each)) ?? wanted[0]!)));
  const branch =
    anyOf.find(({ met }) => met) ?? anyOf.find(lacksOnlyScopes) ?? anyOf.find((each) => scopesIn(each).length > 0);
  return branch ? [...own, ...scopesIn(branch)] : own;
}

function lacksOnly({ findings, anyOf }: Assessment, isAskable: (finding: Finding) => boolean): boolean {
  return (
    findings.every((each) => each.met || isAskable(each)) &&
    (anyOf.length === 0 || anyOf.some((each) => lacksOnly(each, isAskable)))
  );
}

function lacksOnlyScopes(assessment: Assessment): boolean {
  return lacksOnly(assessment, isScope);
}

/** Whether a token that holds nothing but the right scopes would meet this obligation. */
export function needsOnlyScopes(obligation: Obligation): boolean {
  const isOwn = tokenRuleOf(obligation.route.access)?.issuers[0]?.issuer.isOwn;
  const isAskable = (finding: Finding): boolean => (isOwn ? ownScopesFor(finding).length > 0 : isScope(finding));
  return assessmentsOf(obligation, {}).every((each) => lacksOnly(each, isAskable));
}
