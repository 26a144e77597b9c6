import { isObject, type Labels } from "../../policy/claims.ts";
import { checkName } from "../directory/changes.ts";
import { badRequest } from "../model/api-error.ts";
import type { JsonObject, Rights } from "../model/model.ts";
import { isLabels } from "../tokens/entitlement.ts";

interface Types {
  text: string;
  flag: boolean;
  names: string[];
  texts: string[];
  object: JsonObject;
  labels: Labels;
  rights: Rights;
}

const isText = (value: unknown): boolean => typeof value === "string";
const isMapOf = (value: unknown, test: (each: unknown) => boolean): boolean =>
  isObject(value) && Object.values(value).every(test);

const TYPES: Readonly<Record<keyof Types, readonly [expected: string, test: (value: unknown) => boolean]>> = {
  text: ["text", isText],
  flag: ["true or false", (value) => typeof value === "boolean"],
  names: [
    "a list of names",
    (value) => Array.isArray(value) && value.every((name) => isText(name) && checkName("group", name)),
  ],
  texts: ["a list of text", (value) => Array.isArray(value) && value.every(isText)],
  object: ["an object", isObject],
  labels: ['an object such as {"scope": "orders"}, of text or lists of text', isLabels],
  rights: [
    'an object such as {"shop": {"scope": "orders"}}, of text or lists of text',
    (value) => isMapOf(value, isLabels),
  ],
};

/** Go's clients write null or "" for a field that they leave out. A message never quotes the value. */
export function optional<T extends keyof Types>(body: JsonObject, name: string, type: T): Types[T] | undefined {
  const value = body[name];
  if (value === undefined || value === null || value === "") return undefined;
  const [expected, test] = TYPES[type];
  if (!test(value)) throw badRequest(`"${name}" must be ${expected}`);
  return value as Types[T];
}

export function required<T extends keyof Types>(body: JsonObject, name: string, type: T): Types[T] {
  const value = optional(body, name, type);
  if (value === undefined) throw badRequest(`"${name}" is missing: it must be ${TYPES[type][0]}`);
  return value;
}

/** Go reads a body's own keys without regard to case. */
export function caseless(body: JsonObject): JsonObject {
  return Object.fromEntries(Object.entries(body).map(([name, value]) => [name.toLowerCase(), value]));
}
