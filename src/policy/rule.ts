import { quote } from "../base/errors.ts";
import { caseRuleOf, comparable } from "./caseless.ts";
import { findMarked, type Marks, type PickItems } from "./claim-paths.ts";
import { type Claims, claimValues, labelValues, textsOf } from "./claims.ts";
import type { Variables } from "./path-pattern.ts";
import type { Issuer } from "./table.ts";
import { fill, type Template, templateText } from "./template.ts";

/** One entry of `require` or `claims`. */
export interface Requirement {
  readonly source: "label" | "claim";
  /** A claim's name is split at the dots that the table wrote: one in a variable's value is plain text. */
  readonly key: readonly Template[];
  readonly marks?: Marks;
  readonly values: readonly Template[];
  /** Every value is needed, not just one. */
  readonly all: boolean;
}

/** What a valid token must hold. With nothing in it, being valid is enough. */
export interface Rule {
  readonly requirements: readonly Requirement[];
  /** One of these must hold as well, if there are any. */
  readonly anyOf: readonly Rule[];
}

/** A requirement with its variables filled in, beside what the token holds. */
export interface Finding {
  readonly source: Requirement["source"];
  readonly key: string;
  readonly wanted: readonly string[];
  readonly all: boolean;
  readonly held: readonly string[];
  readonly met: boolean;
}

export interface Assessment {
  readonly met: boolean;
  readonly findings: readonly Finding[];
  readonly anyOf: readonly Assessment[];
}

/** The requirements of the rule and of all its branches. */
export function requirementsOf(rule: Rule | undefined): Requirement[] {
  return rule ? [...rule.requirements, ...rule.anyOf.flatMap(requirementsOf)] : [];
}

/** The item that has been chosen from each of a token's lists. */
type Chosen = ReadonlyMap<readonly unknown[], unknown>;

const NONE_CHOSEN: Chosen = new Map();

/** Entries that pass through one list must hold for the same item, and so must those of the rule's branches. */
export function assess(
  rule: Rule,
  variables: Variables,
  claims: Claims,
  issuer?: Issuer,
  chosen = NONE_CHOSEN,
): Assessment {
  let open: readonly unknown[] | undefined;
  const pick: PickItems = (list) => {
    if (chosen.has(list)) return [chosen.get(list)];
    open ??= list;
    return list;
  };
  const findings = rule.requirements.map((requirement) => examine(requirement, variables, claims, issuer, pick));
  const anyOf = rule.anyOf.map((branch) => assess(branch, variables, claims, issuer, chosen));
  const met = findings.every(isMet) && (anyOf.length === 0 || anyOf.some(isMet));
  // What fails with all of a list's items together fails with each.
  if (!met || open === undefined) return { met, findings, anyOf };
  let best: Assessment | undefined;
  for (const item of open) {
    const each = assess(rule, variables, claims, issuer, new Map(chosen).set(open, item));
    if (each.met) return each;
    if (best === undefined || each.findings.filter(isMet).length > best.findings.filter(isMet).length) best = each;
  }
  return best ?? { met, findings, anyOf };
}

function isMet({ met }: { readonly met: boolean }): boolean {
  return met;
}

/** What a token holds under an entry's name, once that is filled in. */
export function heldValues(
  { source, marks }: Requirement,
  pieces: readonly string[],
  claims: Claims,
  pick?: PickItems,
): readonly string[] {
  if (source === "label") return labelValues(claims, pieces[0]!);
  return marks ? textsOf(findMarked(claims, pieces, marks, pick)) : claimValues(claims, pieces);
}

function examine(
  requirement: Requirement,
  variables: Variables,
  claims: Claims,
  issuer: Issuer | undefined,
  pick: PickItems,
): Finding {
  const { source, key, values, all } = requirement;
  const pieces = key.map((piece) => fill(piece, variables));
  const wanted = values.map((value) => fill(value, variables));
  const held = heldValues(requirement, pieces, claims, pick);
  const cases = source === "claim" && pieces.length === 1 ? caseRuleOf(pieces[0]!, issuer) : "none";
  const isHeld = (value: string): boolean =>
    held.includes(value) ||
    (cases !== "none" && held.some((each) => comparable(each, cases) === comparable(value, cases)));
  const met = all ? wanted.every(isHeld) : wanted.some(isHeld);
  return { source, key: pieces.length === 1 ? pieces[0]! : pieces.join("."), wanted, all, held, met };
}

/** What the token lacks, in words: `label role = "admin" or "auditor"`. */
export function shortfall({ findings, anyOf }: Assessment): string {
  const lacks = findings.filter((finding) => !finding.met).map(describeFinding);
  if (anyOf.length > 0 && !anyOf.some(isMet)) lacks.push(`one of (${anyOf.map(shortfall).join("; ")})`);
  return lacks.join(", and ");
}

export function describeFinding({ source, key, wanted, all }: Finding): string {
  const name = /^[\w./:<>[\]*-]{1,120}$/.test(key) ? key : quote(key);
  return `${source} ${name} = ${wanted.map(quote).join(all ? " and " : " or ")}`;
}

/** As `routes` shows it: `label role=admin|auditor and claim sub=<user>`. */
export function ruleText(rule: Rule): string {
  const parts = rule.requirements.map(({ source, key, values, all }) => {
    return `${source} ${key.map(templateText).join(".")}=${values.map(templateText).join(all ? "+" : "|")}`;
  });
  if (rule.anyOf.length > 0) parts.push(`(${rule.anyOf.map(ruleText).join(" or ")})`);
  return parts.join(" and ") || "any token";
}
