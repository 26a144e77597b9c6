import { type Claims, labelValues } from "./claims.ts";
import { quote } from "./mistake.ts";
import type { Variables } from "./path-pattern.ts";
import { fill, type Template } from "./template.ts";

/** One entry of `require`. */
export interface Requirement {
  readonly source: "label";
  readonly key: Template;
  readonly values: readonly Template[];
  /** Every value is needed, not just one. */
  readonly all: boolean;
}

/** What a valid token must hold. With no requirements, being valid is enough. */
export interface Rule {
  readonly requirements: readonly Requirement[];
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
}

export function assess(rule: Rule, variables: Variables, claims: Claims): Assessment {
  const findings = rule.requirements.map((requirement) => examine(requirement, variables, claims));
  return { met: findings.every(isMet), findings };
}

function isMet({ met }: { readonly met: boolean }): boolean {
  return met;
}

function examine({ source, key: name, values, all }: Requirement, variables: Variables, claims: Claims): Finding {
  const key = fill(name, variables);
  const wanted = values.map((value) => fill(value, variables));
  const held = labelValues(claims, key);
  const isHeld = (value: string): boolean => held.includes(value);
  return { source, key, wanted, all, held, met: all ? wanted.every(isHeld) : wanted.some(isHeld) };
}

/** What the token lacks, in words: `label role = "admin" or "auditor"`. */
export function shortfall({ findings }: Assessment): string {
  return findings
    .filter((finding) => !finding.met)
    .map(describeFinding)
    .join(", and ");
}

export function describeFinding({ source, key, wanted, all }: Finding): string {
  return `${source} ${/^[\w./:<>-]{1,120}$/.test(key) ? key : quote(key)} = ${wanted.map(quote).join(all ? " and " : " or ")}`;
}
