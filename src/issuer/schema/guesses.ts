// Claims that a login might ask for under a schema. They are only guesses, which the schema's own check then judges.
import { type Claims, isObject, textsOf } from "../../policy/claims.ts";
import type { JsonObject } from "../model/model.ts";
import { follow } from "./compiled-schema.ts";

/** For each request that is wanted. */
const MAX_GUESSES = 256;
const MAX_DEPTH = 8;
const PLAIN_VALUES = ["a", 1, true, [], "a@example.com"];

/** A part of a schema, with the parts that it refers to or combines. */
function partsOf(part: unknown, root: JsonObject, found = new Set<JsonObject>()): JsonObject[] {
  if (isObject(part) && !found.has(part)) {
    found.add(part);
    const { $ref, allOf, anyOf, oneOf, then, else: otherwise } = part;
    const referred = typeof $ref === "string" && $ref.startsWith("#/") ? follow(root, $ref) : undefined;
    for (const each of [referred, allOf, anyOf, oneOf, then, otherwise].flat()) partsOf(each, root, found);
  }
  return [...found];
}

function propertyOf(parts: readonly JsonObject[], name: string, root: JsonObject): JsonObject[] {
  return parts.flatMap(({ properties }) =>
    isObject(properties) && Object.hasOwn(properties, name) ? partsOf(properties[name], root) : [],
  );
}

function listedIn(parts: readonly JsonObject[]): unknown[] {
  return parts.flatMap((part) =>
    [part.const, part.enum, part.default, part.examples, part.minimum].flatMap((each, at) =>
      each === undefined ? [] : (at === 1 || at === 3) && Array.isArray(each) ? (each as unknown[]) : [each],
    ),
  );
}

/** Every text that the schema lists as a value. */
export function textsListed(part: unknown): string[] {
  if (Array.isArray(part)) return part.flatMap(textsListed);
  if (!isObject(part)) return [];
  return [...textsOf([part.const, part.enum].flat(2)), ...Object.values(part).flatMap(textsListed)];
}

/**
 * Ways to ask for claims that hold what is `wanted`, with whatever else the schema requires. A wanted name may have
 * dots, and `free` as a value stands for any. `usual` has values to try first for a required claim.
 */
export function guessClaims(root: JsonObject, wanted: Claims, free: string, usual: Claims): Claims[] {
  const anyValue = (parts: readonly JsonObject[], depth: number): unknown[] => {
    const listed = listedIn(parts);
    if (listed.length > 0) return listed;
    if (depth < MAX_DEPTH && parts.some(({ type }) => type === "object")) return objects(parts, {}, depth + 1);
    const items = listedIn(parts.flatMap((part) => partsOf(part.items, root))).map((item) => [item]);
    const types = parts.flatMap(({ type }) => textsOf(type));
    const typeOf = (value: unknown): string => (Array.isArray(value) ? "array" : typeof value);
    const fits = (value: unknown): boolean => types.some((type) => type.replace("integer", "number") === typeOf(value));
    return [...items, ...PLAIN_VALUES.filter((value) => types.length === 0 || fits(value))];
  };
  const values = (parts: readonly JsonObject[], value: unknown, depth: number): unknown[] => {
    if (value === free) return [free, ...anyValue(parts, depth)];
    if (isObject(value)) return objects(parts, value, depth + 1);
    const texts = textsOf(value);
    const typed = texts.map((text): unknown =>
      /^(?:true|false|-?(?:0|[1-9]\d*)(?:\.\d+)?)$/.test(text) ? JSON.parse(text) : text,
    );
    const holds = (listed: unknown): boolean =>
      texts.every((text) => textsOf(listed).some((held) => held === text || held.split(" ").includes(text)));
    const spellings = [texts.join(" "), texts, ...(typed.length === 1 ? typed : []), typed];
    const all = [...listedIn(parts).filter(holds), ...spellings];
    return [...new Map(all.map((each) => [JSON.stringify(each), each])).values()];
  };
  const objects = (parts: readonly JsonObject[], asked: Claims, depth: number): Claims[] => {
    const choices = new Map<string, unknown[]>();
    for (const [name, value] of nested(asked, (key) => propertyOf(parts, key, root).length > 0)) {
      const part = propertyOf(parts, name, root);
      const isList = name.endsWith("[]");
      const items = (): JsonObject[] =>
        propertyOf(parts, name.slice(0, -2), root).flatMap((each) => partsOf(each.items, root));
      if (isList) {
        choices.set(
          name.slice(0, -2),
          values(items(), value, depth).map((item) => [item]),
        );
      } else choices.set(name, values(part, value, depth));
    }
    for (const name of parts.flatMap(({ required }) => (Array.isArray(required) ? textsOf(required) : []))) {
      if (choices.has(name)) continue;
      const first = depth === 0 && Object.hasOwn(usual, name) ? [usual[name]] : [];
      // It may be required by a branch that is not taken.
      const absent = textsOf(parts[0]!.required).includes(name) ? [] : [undefined];
      choices.set(name, [...absent, ...first, ...anyValue(propertyOf(parts, name, root), depth)]);
    }
    let all: Claims[] = [{}];
    for (const [name, options] of choices) {
      const withEach = (value: unknown): Claims[] =>
        all.map((each) => (value === undefined ? each : { ...each, [name]: value }));
      all = options.slice(0, MAX_GUESSES).flatMap(withEach).slice(0, MAX_GUESSES);
    }
    return all;
  };
  return objects(partsOf(root, root), wanted, 0);
}

/** `a.b` becomes `a: {b}`, unless the schema knows the whole name. */
function nested(asked: Claims, isKnown: (name: string) => boolean): Map<string, unknown> {
  const found = new Map<string, unknown>();
  for (const [name, value] of Object.entries(asked)) {
    const dot = isKnown(name) ? -1 : name.indexOf(".");
    const [head, rest] = [name.slice(0, dot), name.slice(dot + 1)];
    if (dot < 0) found.set(name, value);
    else found.set(head, { ...(found.get(head) as Claims | undefined), [rest]: value });
  }
  return found;
}
