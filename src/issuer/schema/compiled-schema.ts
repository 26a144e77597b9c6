import type { Ajv, ValidateFunction } from "ajv";
import { isObject } from "../../policy/claims.ts";
import type { JsonObject } from "../model/model.ts";
import { scalarKeywords } from "./keywords.ts";
import { linearPattern, type Pattern } from "./linear-pattern.ts";

export type Validator = Pick<Ajv, "compile" | "addSchema" | "getSchema" | "opts">;

const ROOT = "jwtd:claims";

interface Place {
  readonly pointer: string;
  /** What a `$ref` there is relative to. */
  readonly base: string;
}

/** A valid schema, whose parts can be asked one by one. Ajv does all the validating. */
export class CompiledSchema {
  readonly root: JsonObject;
  readonly validate: ValidateFunction;
  readonly #ajv: Validator;
  readonly #places = new Map<JsonObject, Place>();
  readonly #scalarParts = new Map<JsonObject, JsonObject>();
  readonly #patterns = new Map<string, Pattern>();
  readonly #byUri = new Map<string, JsonObject>();

  /** Throws if the schema is not valid. */
  constructor(ajv: Validator, root: JsonObject) {
    this.#ajv = ajv;
    this.root = root;
    this.validate = ajv.compile(root);
    ajv.addSchema(root, ROOT);
    this.#byUri.set("", root);
    this.#index(root, { pointer: "", base: "" });
  }

  meets(part: unknown, value: unknown): boolean {
    if (!isObject(part)) return part !== false;
    if (part === this.root) return this.validate(value);
    const place = this.#places.get(part);
    return (place ? this.#ajv.getSchema(`${ROOT}#${place.pointer}`)! : this.#ajv.compile(part))(value) === true;
  }

  /** The parts that this one refers to. Throws for one that lies outside the schema. */
  targets(part: JsonObject): unknown[] {
    const references = [part.$ref, part.$dynamicRef, part.$recursiveRef].filter((each) => typeof each === "string");
    return references.map((reference) => {
      const uri = this.#resolve(this.#places.get(part)!.base, reference);
      const [document = "", pointer = ""] = uri.split("#");
      const target = pointer.startsWith("/") ? follow(this.#byUri.get(document), pointer) : this.#byUri.get(uri);
      if (target === undefined) throw new Error(`the schema's reference ${reference} leads outside it`);
      return target;
    });
  }

  scalarPart(part: JsonObject): JsonObject {
    if (!this.#scalarParts.has(part)) this.#scalarParts.set(part, scalarKeywords(part));
    return this.#scalarParts.get(part)!;
  }

  /** The schemas that `properties` and `patternProperties` have for this name. */
  named({ properties, patternProperties }: JsonObject, name: string): unknown[] {
    const found = isObject(properties) && Object.hasOwn(properties, name) ? [properties[name]] : [];
    for (const [pattern, part] of isObject(patternProperties) ? Object.entries(patternProperties) : []) {
      if (!this.#patterns.has(pattern)) this.#patterns.set(pattern, linearPattern(pattern));
      if (this.#patterns.get(pattern)!.test(name)) found.push(part);
    }
    return found;
  }

  #resolve(base: string, reference: string): string {
    return this.#ajv.opts.uriResolver.resolve(base, reference).replace(/#\/?$/, "");
  }

  #index(at: unknown, { pointer, base }: Place): void {
    if (typeof at !== "object" || at === null) return;
    if (isObject(at)) {
      const id = at[this.#ajv.opts.schemaId];
      if (typeof id === "string") this.#byUri.set((base = this.#resolve(base, id)), at);
      for (const anchor of [at.$anchor, at.$dynamicAnchor]) {
        if (typeof anchor === "string") this.#byUri.set(this.#resolve(base, `#${anchor}`), at);
      }
      this.#places.set(at, { pointer, base });
    }
    for (const [key, child] of Object.entries(at)) {
      const step = encodeURIComponent(key.replaceAll("~", "~0").replaceAll("/", "~1"));
      this.#index(child, { pointer: `${pointer}/${step}`, base });
    }
  }
}

/** What a JSON Pointer, as a URI's fragment spells it, points at. */
export function follow(root: unknown, pointer: string): unknown {
  const steps = pointer.split("/").slice(1);
  return steps.reduce(
    (at, step) =>
      (at as JsonObject | undefined)?.[decodeURIComponent(step).replaceAll("~1", "/").replaceAll("~0", "~")],
    root,
  );
}
