// A group's rights, with one more or one fewer.
import { quote } from "../../base/errors.ts";
import { notFound } from "../model/api-error.ts";
import type { Group, Rights } from "../model/model.ts";
import { labelsFrom, pairsOf } from "../model/rights.ts";

export interface Right {
  readonly service: string;
  readonly key: string;
  readonly value?: string;
  /** The key keeps its earlier values. */
  readonly append?: boolean;
}

function labelsOn({ rights }: Group, service: string): Rights[string] {
  return Object.hasOwn(rights, service) ? rights[service]! : {};
}

export function valuesOf(group: Group, { service, key }: Right): string[] {
  return pairsOf(labelsOn(group, service)).flatMap(([each, value]) => (each === key ? value : []));
}

function withValues(group: Group, { service, key }: Right, values: readonly string[]): Rights {
  const { [key]: _right, ...rest } = labelsOn(group, service);
  const labels =
    values.length > 0 ? { ...labelsOn(group, service), ...labelsFrom(values.map((value) => [key, value])) } : rest;
  const { [service]: _labels, ...others } = group.rights;
  return Object.keys(labels).length > 0 ? { ...group.rights, [service]: labels } : others;
}

export function withRight(group: Group, right: Right): Rights {
  return withValues(group, right, [...(right.append ? valuesOf(group, right) : []), right.value!]);
}

export function withoutRight(group: Group, right: Right): Rights {
  const held = valuesOf(group, right);
  const kept = right.value === undefined ? [] : held.filter((value) => value !== right.value);
  if (kept.length < held.length) return withValues(group, right, kept);
  const value = right.value === undefined ? "" : ` = ${quote(right.value)}`;
  throw notFound(`right ${quote(right.key)}${value} on ${quote(right.service)} in`, group.name);
}
