// How a key of the route table is declared. The loader, the JSON Schema, the docs' tables, the restart notice and
// `diff` all read these declarations.
import { parseYaml } from "../../yaml/parse.ts";
import { type Fields, type Read, record, type Shape } from "../../yaml/shape.ts";
import { Source } from "../../yaml/source.ts";

/**
 * What `diff` makes of a change, beyond listing it, which it does for every key.
 * - "reasoned": the key is compiled into what the search for gains looks at.
 * - "listed": it has no say in who gets in, or in what a backend can trust.
 * - `unknown`: says why someone may gain, if this change could do that.
 */
export type DiffClass<T> =
  "reasoned" | "listed" | { unknown(old: T | undefined, now: T | undefined, where: string): string | undefined };

export interface Declaration<T> {
  /** One or two sentences, in Markdown. */
  readonly doc: string;
  readonly diff: DiffClass<T>;
  /** The default value, written as YAML. */
  readonly default?: string;
  /** For a key with no default: what holds without it, in words. */
  readonly unset?: string;
  readonly required?: true;
  /** A reload does not change it. */
  readonly restart?: true;
  /** A route without this key takes its host's: always, `unless` it has another key, or to `merge` with its own. */
  readonly inherit?: true | { readonly unless: string } | { merge(host: T, own: T): T };
  /** The lines that `diff` lists it as, by their names, if that is not one line under its own. */
  lines?(value: T): Readonly<Record<string, string | undefined>>;
}

export interface Key<T = unknown> extends Declaration<T> {
  readonly shape: Shape<T>;
}

export type Keys = Readonly<Record<string, Key>>;

export function key<T, const D extends string | undefined = undefined, const R extends true | undefined = undefined>(
  shape: Shape<T>,
  declaration: Declaration<NoInfer<T>> & { readonly default?: D; readonly restart?: R },
): Key<T> & NoInfer<{ readonly default: D; readonly restart: R }> {
  return { ...declaration, shape } as Key<T> & { default: D; restart: R };
}

/** The values of one mapping of the table, which know how they were declared. */
export interface Settings {
  readonly declared: Keys;
  readonly keys: object;
}

export type Values<K extends Keys> = Fields<{ [N in keyof K]: K[N]["shape"] }> & {
  readonly [N in keyof K as K[N] extends { default: string } ? N : never]: Read<K[N]["shape"]>;
} & { readonly declared: Keys };

export function isSettings(value: unknown): value is Settings {
  return typeof value === "object" && value !== null && "declared" in value;
}

export function valueOf(settings: Settings | undefined, name: string): unknown {
  return (settings as Readonly<Record<string, unknown>> | undefined)?.[name];
}

/** Every section, by the schema of its keys. The reference in the docs finds nested ones through this. */
export const SECTIONS = new Map<unknown, Keys>();

/** A mapping of declared keys. Reading it fills in their defaults. `advise` may say what to do about an unknown key. */
export function section<K extends Keys>(
  expected: string,
  declared: K,
  advise?: (unknownKey: string) => string | undefined,
): Shape<Values<K>> {
  const entries = Object.entries(declared);
  const shapes = entries.map(([name, each]) => [name, { ...each.shape, schema: schemaOf(each) }] as const);
  const required = entries.filter(([, each]) => each.required).map(([name]) => name);
  const shape = record(
    expected,
    Object.fromEntries(shapes),
    required,
    (name) => adviceFor(name, declared) ?? advise?.(name),
  );
  const defaults = entries.flatMap(([name, each]) =>
    each.default === undefined ? [] : [[name, defaultOf(each)] as const],
  );
  SECTIONS.set(shape.schema.properties, declared);
  return {
    ...shape,
    read(node, context) {
      const values: Record<string, unknown> | undefined = shape.read(node, context);
      if (values) for (const [name, value] of defaults) values[name] ??= value;
      return values && Object.assign(values, { declared });
    },
  } as Shape<Values<K>>;
}

/** Other proxies have a key for what is a rule here. */
function adviceFor(unknownKey: string, declared: Keys): string | undefined {
  if ("claims" in declared && "require" in declared && /^(?:groups?|roles?|scopes?|email|sub)$/.test(unknownKey)) {
    return `to ask for a claim, write "claims: {${unknownKey}: …}"; for a label, "require: {${unknownKey}: …}"`;
  }
  const isPublic = /^(?:public|open|anonymous|(?:allow|no|skip)[_-]?(?:anonymous|auth))$/i.test(unknownKey);
  return isPublic && ("path" in declared ? "require" : "routes") in declared
    ? 'a route is public if it says "public: true"'
    : undefined;
}

function schemaOf({ doc, shape, default: fallback }: Key): Shape<unknown>["schema"] {
  return { description: fallback === undefined ? doc : `${doc} Default: \`${fallback}\`.`, ...shape.schema };
}

function defaultOf({ shape, default: text }: Key): unknown {
  const source = new Source("a default", text!);
  return shape.read(parseYaml(source)!, { source, env: {} });
}

/** A route's values, with those that it takes from its host. `keys` still holds only what the route itself wrote. */
export function inherit<S extends Settings>(own: S, host: Settings): S {
  const values = { ...own } as Record<string, unknown>;
  for (const [name, { inherit: how }] of Object.entries(own.declared)) {
    const inherited = how && valueOf(host, name);
    if (how === undefined || inherited === undefined) continue;
    if (how !== true && "merge" in how && values[name] !== undefined) values[name] = how.merge(inherited, values[name]);
    else if (!(name in own.keys || (how !== true && "unless" in how && how.unless in own.keys))) {
      values[name] = inherited;
    }
  }
  return values as S;
}
