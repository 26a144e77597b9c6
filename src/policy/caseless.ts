// The claims whose values name one thing in any letter case. All others are compared exactly.
import type { Issuer } from "./table.ts";

const EVERYWHERE = ["email", "email_domain", "hd"];
const UUIDS = ["tid", "oid"];
const GITHUB = ["login", "orgs", "teams"];
const ACTIONS = ["repository", "repository_owner", "actor", "enterprise"];
const UUID = /^[\da-f]{8}(?:-[\da-f]{4}){3}-[\da-f]{12}$/i;

export const GITHUB_ACTIONS = /^https:\/\/token\.actions\.githubusercontent\.com(?:\/|$)/i;

/** Only ASCII: the Kelvin sign in lower case is a plain k, and would spell another name. */
export function lowerAscii(text: string): string {
  return text.replace(/[A-Z]+/g, (letters) => letters.toLowerCase());
}

/** Which of a claim's values are compared without case: all, those that are UUIDs, or none. */
export function caseRuleOf(
  claim: string,
  issuer: Pick<Issuer, "isGitHub" | "iss"> | undefined,
): "all" | "uuids" | "none" {
  if (UUIDS.includes(claim)) return "uuids";
  const isName = issuer?.isGitHub
    ? GITHUB.includes(claim)
    : ACTIONS.includes(claim) && GITHUB_ACTIONS.test(issuer?.iss ?? "");
  return isName || EVERYWHERE.includes(claim) ? "all" : "none";
}

/** Two values of a claim are the same if this gives the same for both. */
export function comparable(value: string, rule: ReturnType<typeof caseRuleOf>): string {
  return rule === "all" || (rule === "uuids" && UUID.test(value)) ? lowerAscii(value) : value;
}
