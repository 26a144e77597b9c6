import { createRequire } from "node:module";
import type { Ajv, Options } from "ajv";
import { LRUCache } from "lru-cache";
import { messageOf, quote } from "../../base/errors.ts";
import { type Claims, isObject, isScopeClaim, textsOf } from "../../policy/claims.ts";
import { badRequest } from "../model/api-error.ts";
import type { JsonObject } from "../model/model.ts";
import { CompiledSchema, follow, type Validator } from "./compiled-schema.ts";
import { linearPattern } from "./linear-pattern.ts";
import { StrictCheck } from "./strict-check.ts";

// With no `loadSchema`, a `$ref` to anywhere else fails to compile.
const OPTIONS: Options = {
  strict: false,
  logger: false,
  ownProperties: true,
  validateFormats: false,
  code: { regExp: Object.assign(linearPattern, { code: "linearPattern" }) },
};

/** Ajv is loaded by the first schema, since most stores have none. */
const load = createRequire(import.meta.url);

function validator(module: string, more?: Options): Ajv {
  return new (load(module) as typeof Ajv)({ ...OPTIONS, ...more });
}

/** By what their `$schema` holds, in the order that they are tried for a schema without one. */
const DRAFTS: Readonly<Record<string, () => Validator>> = {
  "draft/2020-12": () => validator("ajv/dist/2020.js"),
  "draft/2019-09": () => validator("ajv/dist/2019.js"),
  "draft-07": () => validator("ajv"),
  "draft-06": () =>
    validator("ajv", { defaultMeta: "http://json-schema.org/draft-06/schema" }).addMetaSchema(
      load("ajv/dist/refs/json-schema-draft-06.json") as JsonObject,
    ),
  "draft-04": () => validator("ajv-draft-04"),
};

/** An older draft would pass over these keywords, and so allow more than was written. */
const NEW_IN: Readonly<Record<string, RegExp>> = {
  "draft/2020-12": /"(?:prefixItems|\$dynamicRef)":/,
  "draft/2019-09":
    /"(?:unevaluated(?:Items|Properties)|dependent(?:Required|Schemas)|m(?:in|ax)Contains|\$recursiveRef)":/,
};

const compiled = new LRUCache<string, CompiledSchema>({ max: 1000 });

/** Throws if the schema is not valid. */
export function compileSchema(schema: JsonObject): CompiledSchema {
  const text = JSON.stringify(schema);
  const known = compiled.get(text);
  if (known) return known;
  const { $schema: declared, ...rest } = schema;
  // Such a validator returns a promise, which would read as "valid".
  if (rest.$async) throw badRequest("the schema is not valid: $async is not supported");
  let fault: string | undefined;
  for (const [draft, create] of Object.entries(DRAFTS)) {
    if (declared !== undefined && !JSON.stringify(declared).includes(`json-schema.org/${draft}/`)) continue;
    try {
      // A copy, so that a part which YAML shares by an alias has one place.
      const made = new CompiledSchema(create(), JSON.parse(JSON.stringify(rest)) as JsonObject);
      compiled.set(text, made);
      return made;
    } catch (error) {
      fault ??= messageOf(error);
      if (NEW_IN[draft]?.test(text)) break;
    }
  }
  throw badRequest(`the schema is not valid: ${fault ?? "its $schema is none of the drafts 4 to 2020-12"}`);
}

/** Why the schema does not allow these claims; undefined if it does. */
export function schemaObjection(schema: JsonObject, claims: Claims): string | undefined {
  try {
    const made = compileSchema(schema);
    const { validate } = made;
    if (!validate(claims)) return `claims${validate.errors![0]!.instancePath} ${validate.errors![0]!.message}`;
    const parts = [...alwaysApplied(schema, schema, new Set())];
    const unnamed = Object.keys(claims).find(
      (claim) => !parts.some((part) => "additionalProperties" in part || made.named(part, claim).length > 0),
    );
    if (unnamed !== undefined) return `the schema does not name the claim ${quote(unnamed)}`;
    return new StrictCheck(made).objection(claims) ?? scopeObjection(made, claims, JSON.stringify(schema));
  } catch (error) {
    return messageOf(error);
  }
}

/** A service reads `"read admin"` as two scopes. So each word must be allowed alone, unless the schema spells the text out. */
function scopeObjection({ validate }: CompiledSchema, claims: Claims, spelt: string): string | undefined {
  for (const [name, value] of Object.entries(claims)) {
    if (!isScopeClaim(name.toLowerCase()) || spelt.includes(JSON.stringify(value))) continue;
    const words = new Set(
      textsOf(value).flatMap((text) =>
        /\s/.test(text) && !spelt.includes(JSON.stringify(text)) ? text.split(/\s+/) : [],
      ),
    );
    const refused = [...words].find(
      (word) => word !== "" && !validate({ ...claims, [name]: Array.isArray(value) ? [word] : word }),
    );
    if (refused !== undefined) {
      return `claims/${name} holds the scope ${quote(refused)}, which the schema does not allow`;
    }
  }
  return undefined;
}

/** The schema and the parts of it that every instance must meet. A branch of `anyOf` might not have been. */
function alwaysApplied(part: unknown, root: JsonObject, found: Set<JsonObject>): Set<JsonObject> {
  if (!isObject(part) || found.has(part)) return found;
  found.add(part);
  const { allOf, $ref, $id = part.id } = part;
  for (const each of Array.isArray(allOf) ? allOf : []) {
    if ($id === undefined || part === root) alwaysApplied(each, root, found);
  }
  // Below an id of its own, "#" is no longer the root.
  if (typeof $ref !== "string" || !$ref.startsWith("#/") || ($id !== undefined && part !== root)) return found;
  return alwaysApplied(follow(root, $ref), root, found);
}
