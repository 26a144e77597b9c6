import { isObject } from "../../policy/claims.ts";
import type { JsonObject } from "../model/model.ts";

/** The keywords that JSON Schema applies to one type, and passes over for every other. */
const KEYWORDS_OF: Readonly<Record<string, readonly string[]>> = {
  string: ["pattern", "minLength", "maxLength"],
  number: ["minimum", "maximum", "exclusiveMinimum", "exclusiveMaximum", "multipleOf"],
  array: ["items", "prefixItems", "unevaluatedItems", "contains", "minItems", "maxItems", "uniqueItems"],
  object: [
    "properties",
    "patternProperties",
    "additionalProperties",
    "unevaluatedProperties",
    "propertyNames",
    "required",
    "minProperties",
    "maxProperties",
    "dependencies",
    "dependentRequired",
    "dependentSchemas",
  ],
};

/** A number too large for a double is signed as null. */
export function typeOf(value: unknown): string {
  if (value === null || value === Infinity || value === -Infinity) return "null";
  return Array.isArray(value) ? "array" : typeof value;
}

export function constrainedTypes(part: JsonObject): string[] {
  return Object.keys(KEYWORDS_OF).filter((type) => KEYWORDS_OF[type]!.some((keyword) => keyword in part));
}

/** The values in `const` and `enum`. */
export function listedValues(part: JsonObject): unknown[] {
  return [...("const" in part ? [part.const] : []), ...(Array.isArray(part.enum) ? (part.enum as unknown[]) : [])];
}

/** The types whose values the part tells apart. */
export function testedTypes(part: JsonObject): string[] {
  return [...constrainedTypes(part), ...listedValues(part).map(typeOf)];
}

/** Every type that the part speaks of: by name, by a value, or by a keyword. */
export function mentionedTypes(part: JsonObject): unknown[] {
  const named = [part.type ?? [], part.nullable === true ? "null" : []].flat();
  return [...named.map((type) => (type === "integer" ? "number" : type)), ...testedTypes(part)];
}

/** The part's keywords for text and numbers, as a schema of their own. */
export function scalarKeywords(part: JsonObject): JsonObject {
  const keywords = [...KEYWORDS_OF.string!, ...KEYWORDS_OF.number!].filter((keyword) => keyword in part);
  return Object.fromEntries(keywords.map((keyword) => [keyword, part[keyword]]));
}

/** The schemas of `dependentSchemas` and `dependencies`, by the property that brings each in. */
export function dependents({ dependencies, dependentSchemas }: JsonObject): [name: string, part: unknown][] {
  return [dependencies, dependentSchemas].filter(isObject).flatMap((each) => Object.entries(each));
}

export function listOf(value: unknown): unknown[] {
  return Array.isArray(value) ? value : [];
}
