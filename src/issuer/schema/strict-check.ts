// JSON Schema passes `["admin"]` by `{pattern: "^guest$"}`, because a pattern says nothing of a list; and a route then
// finds "admin" in it. This second look at valid claims refuses what got by only through its type or its spelling.
import { quote } from "../../base/errors.ts";
import { isObject, isScopeClaim } from "../../policy/claims.ts";
import type { JsonObject } from "../model/model.ts";
import type { CompiledSchema } from "./compiled-schema.ts";
import { constrainedTypes, dependents, listedValues, listOf, mentionedTypes, testedTypes, typeOf } from "./keywords.ts";
import { otherSpellings } from "./spellings.ts";

/** Branches within a recursive schema could multiply the work. */
const MAX_STEPS = 100_000;

/** A value among the claims, and the parts of the schema that bear on it. */
interface Site {
  readonly path: readonly string[];
  readonly value: unknown;
  /** The value has met these. */
  readonly rules: readonly unknown[];
  /** Parts under `not` or `if`, which the value may have met or not. */
  readonly conditions: readonly unknown[];
  /** Rules that are checked elsewhere. They count only for the types that they allow. */
  readonly context: readonly unknown[];
  /** The lists of branches from which one was taken, for this value. */
  readonly decided: readonly unknown[];
}

/** A site's parts, with all that they bring in. */
type Parts = Readonly<Record<"rules" | "conditions" | "context", readonly JsonObject[]>>;

export class StrictCheck {
  readonly #schema: CompiledSchema;
  #steps = 0;

  constructor(schema: CompiledSchema) {
    this.#schema = schema;
  }

  /** For claims that the schema finds valid: why they are refused all the same, or undefined. */
  objection(claims: unknown): string | undefined {
    return this.#check({
      path: [],
      value: claims,
      rules: [this.#schema.root],
      conditions: [],
      context: [],
      decided: [],
    });
  }

  #check(site: Site): string | undefined {
    if (++this.#steps > MAX_STEPS) throw new Error(`the claims take more than ${MAX_STEPS} steps to check`);
    const { value } = site;
    const rules = this.#expand(site.rules, (part) => this.#required(part, value));
    const conditions = this.#expand([...site.conditions, ...rules.flatMap((part) => [part.not, part.if])], within);
    if (rules.length + conditions.length === 0) return undefined;
    // What one branch allows says nothing for another.
    const context = this.#expand([...site.context, ...rules], (part) => [
      ...this.#required(part, value),
      ...choices(part)
        .filter((branches) => !site.decided.includes(branches))
        .flatMap((branches) => branches.filter((branch) => this.#schema.meets(branch, value))),
    ]);
    const parts = { rules, conditions, context };
    return (
      typeObjection(site, parts) ??
      first(conditions, (condition) => this.#conditionObjection(site, condition)) ??
      first(rules.flatMap(choices), (branches) => this.#checkSome(site, branches)) ??
      (Array.isArray(value) ? this.#checkList(site, value, parts) : undefined) ??
      (isObject(value) ? this.#checkObject(site, value, parts) : undefined)
    );
  }

  #expand(start: readonly unknown[], next: (part: JsonObject) => unknown[]): JsonObject[] {
    const found = new Set(start.filter(isObject));
    for (const part of found) {
      for (const each of [...this.#schema.targets(part), ...next(part)]) if (isObject(each)) found.add(each);
    }
    return [...found];
  }

  /** What else a value has met, if it met this part. */
  #required(part: JsonObject, value: unknown): unknown[] {
    const present = dependents(part).filter(([name]) => isObject(value) && Object.hasOwn(value, name));
    const outcome = "if" in part && (this.#schema.meets(part.if, value) ? part.then : part.else);
    return [...listOf(part.allOf), ...present.map(([, each]) => each), outcome];
  }

  /** One branch of `anyOf` or `oneOf` must hold strictly. */
  #checkSome(site: Site, branches: readonly unknown[]): string | undefined {
    const context = [...site.context, ...site.rules];
    const decided = [...site.decided, branches];
    let objection: string | undefined = fault(site, "must match a branch of the schema");
    for (const branch of branches) {
      if (!this.#schema.meets(branch, site.value)) continue;
      objection = this.#check({ ...site, rules: [branch], conditions: [], context, decided });
      if (objection === undefined) break;
    }
    return objection;
  }

  /** A condition must not answer one way for the value, and another for what a route reads from it. */
  #conditionObjection(site: Site, condition: JsonObject): string | undefined {
    const { path, value } = site;
    if (testedTypes(condition).every((type) => type === "array") || isObject(value)) return undefined;
    const whole = this.#schema.meets(condition, value);
    const isScope = typeof value === "string" && path.length === 1 && isScopeClaim(path[0]!);
    const alike = listedValues(condition).filter((each) => typeof each !== "object" && textOf(each) === textOf(value));
    const differs = Array.isArray(value)
      ? value.some((item) => this.#schema.meets(condition, item) !== whole)
      : !whole && [...alike, ...(isScope ? value.split(" ") : [])].some((each) => this.#schema.meets(condition, each));
    return differs ? fault(site, 'holds a value that slips past a "not" or an "if"') : undefined;
  }

  #checkList(site: Site, list: readonly unknown[], parts: Parts): string | undefined {
    const isForObjects = (part: JsonObject): boolean =>
      part.type !== "array" && constrainedTypes(part).includes("object") && !constrainedTypes(part).includes("array");
    const forItems = parts.rules.map((part) => (isForObjects(part) ? part : this.#schema.scalarPart(part)));
    const tests = parts.conditions.filter((part) => testedTypes(part).length > 0);
    const itemSite = (index: number, more: readonly unknown[]): Site => {
      const below = (each: readonly JsonObject[]): unknown[] => each.flatMap((part) => itemSchemas(part, index));
      return {
        path: [...site.path, String(index)],
        value: list[index],
        rules: [...below(parts.rules), ...more],
        conditions: [
          ...below(parts.conditions),
          ...parts.conditions.map((part) => part.contains),
          ...tests.filter((part) => !mentionedTypes(part).includes("array")),
        ],
        context: below(parts.context),
        decided: [],
      };
    };
    return (
      first(list.keys(), (index) => {
        const item = itemSite(index, forItems);
        const met = forItems.every((part) => this.#schema.meets(part, item.value));
        return met ? this.#check(item) : fault(item, "must meet the keywords of its list");
      }) ??
      first(parts.rules, ({ contains, minContains = 1 }) => {
        if (!isObject(contains)) return undefined;
        const counted = list.filter(
          (item, index) => this.#schema.meets(contains, item) && !this.#check(itemSite(index, [contains])),
        );
        return counted.length < Number(minContains) ? fault(site, 'has too few items that meet "contains"') : undefined;
      })
    );
  }

  #checkObject(site: Site, object: JsonObject, parts: Parts): string | undefined {
    const named = (each: readonly JsonObject[], name: string): unknown[] =>
      each.flatMap((part) => this.#schema.named(part, name));
    return first(Object.entries(object), ([name, value]) => {
      const isEvaluated = parts.context.some(
        (part) => "additionalProperties" in part || this.#schema.named(part, name).length > 0,
      );
      const below = (each: readonly JsonObject[]): unknown[] =>
        each.flatMap((part) => {
          const own = this.#schema.named(part, name);
          return own.length > 0 ? own : [part.additionalProperties, !isEvaluated && part.unevaluatedProperties];
        });
      const inner: Site = {
        path: [...site.path, name],
        value,
        rules: below(parts.rules),
        conditions: below(parts.conditions),
        context: below(parts.context),
        decided: [],
      };
      const isListed = parts.context.some(({ properties }) => isObject(properties) && Object.hasOwn(properties, name));
      const misspelt = first(otherSpellings(name, value), ([other, otherValue]) => {
        const objection = (): string => fault(inner, `would stand for ${quote(other)}, against its schema`);
        const isTested = parts.conditions.some((part) => listOf(part.required).includes(other));
        const conditions = named(parts.conditions, other).filter((part) => !inner.conditions.includes(part));
        // A dotted name that the schema lists is a claim of its own.
        if (isListed && other.length < name.length) return undefined;
        if (isTested || conditions.length > 0) return objection();
        const rules = named(parts.rules, other).filter((part) => !inner.rules.includes(part));
        if (!rules.every((part) => this.#schema.meets(part, otherValue))) return objection();
        return this.#check({
          path: [...site.path, other],
          value: otherValue,
          rules,
          conditions: [],
          context: [],
          decided: [],
        });
      });
      return misspelt ?? this.#check(inner);
    });
  }
}

function typeObjection(site: Site, { rules, conditions, context }: Parts): string | undefined {
  const constrained = new Set([...rules.flatMap(constrainedTypes), ...conditions.flatMap(testedTypes)]);
  const type = typeOf(site.value);
  if (constrained.size === 0 || constrained.has(type) || context.flatMap(mentionedTypes).includes(type)) {
    return undefined;
  }
  return fault(site, `must be ${[...constrained].join(" or ")}, since the schema does not allow ${type} there`);
}

function choices({ anyOf, oneOf }: JsonObject): unknown[][] {
  return [anyOf, oneOf].filter((branches) => Array.isArray(branches));
}

/** Every part that this one may apply to the same value. */
function within(part: JsonObject): unknown[] {
  const dependent = dependents(part).map(([, each]) => each);
  return [...listOf(part.allOf), ...choices(part).flat(), ...dependent, part.not, part.if, part.then, part.else];
}

function itemSchemas({ items, prefixItems, additionalItems, unevaluatedItems }: JsonObject, index: number): unknown[] {
  const [leading, rest] = Array.isArray(items) ? [items, additionalItems] : [listOf(prefixItems), items];
  return [leading[index] ?? rest ?? unevaluatedItems];
}

/** A route compares numbers and booleans by their text. */
function textOf(value: unknown): string {
  return typeof value === "string" ? value : JSON.stringify(value);
}

function fault({ path }: Site, text: string): string {
  return `${quote(["claims", ...path].join("/"))} ${text}`;
}

function first<T>(items: Iterable<T>, objection: (item: T) => string | undefined): string | undefined {
  for (const item of items) {
    const found = objection(item);
    if (found !== undefined) return found;
  }
  return undefined;
}
