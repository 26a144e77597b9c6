import { quote } from "../../base/errors.ts";
import type { Labels } from "../../policy/claims.ts";
import type { Rights } from "./model.ts";

type Pair = readonly [key: string, value: string];

export function pairsOf(labels: Labels): Pair[] {
  return Object.entries(labels).flatMap(([key, values]) => [values].flat().map((value): Pair => [key, value]));
}

/** A key with several values gets a list. */
export function labelsFrom(pairs: readonly Pair[]): Labels {
  const found = new Map<string, Set<string>>();
  for (const [key, value] of pairs) found.set(key, (found.get(key) ?? new Set<string>()).add(value));
  return Object.fromEntries([...found].map(([key, [...values]]) => [key, values.length > 1 ? values : values[0]!]));
}

/** What these groups' rights lack for a token with these labels; undefined if nothing. */
export function missingRight(groups: readonly Rights[], service: string, labels: Labels): string | undefined {
  const held = heldOn(groups, service);
  if (held.length === 0) return `no right on ${quote(service)}`;
  const lacking = pairsOf(labels).find(([key, value]) => !held.some(([k, v]) => covers(k, key) && covers(v, value)));
  return lacking && `no right to ${quote(lacking[0])} = ${quote(lacking[1])} on ${quote(service)}`;
}

/** Those of these labels that the rights cover. */
export function heldLabels(groups: readonly Rights[], service: string, labels: Labels): Labels {
  return labelsFrom(pairsOf(labels).filter(([key, value]) => !missingRight(groups, service, { [key]: value })));
}

/** What "all" stands for. A wildcard names no label, so it adds none. */
export function literalLabels(groups: readonly Rights[], service: string): Labels {
  return labelsFrom(heldOn(groups, service).filter((pair) => !pair.includes("*")));
}

function heldOn(groups: readonly Rights[], service: string): Pair[] {
  return groups.flatMap((rights) => (Object.hasOwn(rights, service) ? pairsOf(rights[service]!) : []));
}

function covers(right: string, wanted: string): boolean {
  return right === "*" || right === wanted;
}
