// What an OpenAPI 2.0, 3.0 or 3.1 file says of each operation: its method, its whole path, and who may call it.
import { catching, quote } from "../../base/errors.ts";
import { distinctBy, memo } from "../../base/memo.ts";
import { PathPattern } from "../../policy/path-pattern.ts";
import type { Place } from "../../yaml/source.ts";
import { nearest } from "../../yaml/suggest.ts";
import { Value } from "./document.ts";
import { bySpecificity, routePathOf } from "./paths.ts";
import { type Base, basesOf } from "./servers.ts";

export const MAX_OPERATIONS = 20_000;
const MAX_ALTERNATIVES = 100;
export const METHODS = ["head", "get", "post", "put", "patch", "delete", "options", "trace"];
const ANY_METHOD = "x-amazon-apigateway-any-method";
const OTHER_KEYS = /^(?:\$ref|summary|description|servers|parameters|x-.*)$/;

/** A token needs all the scopes of any one alternative. With none in it, any token will do. */
export type Security = "public" | readonly (readonly string[])[];

export interface Operation {
  readonly method: string;
  readonly path: PathPattern;
  /** Its paths at the other servers. */
  readonly elsewhere: readonly { readonly host: Base["host"]; readonly path: PathPattern }[];
  /** Its `operationId`, or else its method and path. */
  readonly name: string;
  readonly place: Place;
  readonly security: Security;
  /** Where jwtd can check less than the specification says of this operation. */
  readonly notes: readonly string[];
}

export interface Specification {
  readonly title: string | undefined;
  /** The narrower paths come first. */
  readonly operations: readonly Operation[];
  /** As an operation's, for what holds of many. */
  readonly notes: readonly string[];
}

export function readSpecification(file: string): Specification {
  const root = Value.read(file);
  const version = root.get("openapi") ?? root.get("swagger");
  if (version === undefined) {
    return root.fail('this is no OpenAPI file: it has neither "openapi" nor "swagger" at its top');
  }
  const number = version.text("the version");
  if (!(root.get("openapi") ? /^3\.[01](?:\.|$)/ : /^2(?:\.0)?$/).test(number)) {
    version.fail(`the version is ${quote(number)}, and jwtd reads OpenAPI 2.0, 3.0 and 3.1`);
  }
  root.checkReferences();
  return new Reader(root).read();
}

class Reader {
  readonly #root: Value;
  readonly #isSwagger: boolean;
  readonly #notes = new Set<string>();
  readonly #knownBases = new Map<string, readonly Base[]>();

  constructor(root: Value) {
    this.#root = root;
    this.#isSwagger = root.get("openapi") === undefined;
  }

  read(): Specification {
    const root = this.#root;
    refuseLookalikes(root, ["paths", "security", this.#isSwagger ? "basePath" : "servers"]);
    const stray = root.get(this.#isSwagger ? "servers" : "basePath");
    if (stray) stray.fail(`this version of OpenAPI has its base path in "${this.#isSwagger ? "basePath" : "servers"}"`);
    const operations: Operation[] = [];
    let count = 0;
    // Azure keeps the paths that differ only in their query under a key of its own.
    const lists = ["paths", "x-ms-paths"].flatMap((name) => root.get(name)?.chain() ?? []);
    for (const { name, key, value } of lists.flatMap((each) => each.entries('"paths"'))) {
      if (name.startsWith("x-") || name === "$ref") continue;
      if (!name.startsWith("/")) key.fail(`the path ${quote(name)} must begin with a slash`);
      for (const operation of this.#operationsAt(name, key, value)) {
        operations.push(operation);
        count += 1 + operation.elsewhere.length;
      }
      if (count > MAX_OPERATIONS) {
        key.fail(`there are more than ${MAX_OPERATIONS} operations, counting each below every base path`);
      }
    }
    if (operations.length === 0) (root.get("paths") ?? root).fail('there is no operation under "paths"');
    const title = root.get("info")?.get("title");
    return {
      title: title?.text("the title"),
      operations: operations.sort((a, b) => bySpecificity(a.path, b.path)),
      notes: [...this.#notes],
    };
  }

  #operationsAt(template: string, at: Value, item: Value): Operation[] {
    const entries = item.isNull ? [] : item.chain().flatMap((each) => each.entries(`the path ${quote(template)}`));
    const [plain = "", rest] = template.split(/([?#].*|\{[?&#].*)/s);
    const servers = entries.find(({ name }) => name === "servers")?.value;
    const foreign = /(?<=\/)(?::\w+|<[^/>]+>|\*+)(?=\/|$)/.exec(plain.replace(/\{[^{}]*\}/g, "{}"))?.[0];
    const patternOf = (base: string): PathPattern =>
      catching(
        () => new PathPattern(routePathOf(base + plain), true),
        (why) => at.fail(`the path ${quote(template)} cannot be served: ${why}`),
      )!;
    const isTaken = (method: string): boolean =>
      entries.some(({ name }) => name === method || (method === "head" && name === "get"));
    return entries.flatMap(({ name, key, value }) => {
      if (name !== ANY_METHOD && OTHER_KEYS.test(name)) return [];
      if (name !== ANY_METHOD && !METHODS.includes(name)) {
        key.fail(`a path has no key ${quote(name)}: its methods are ${METHODS.join(", ")}`);
      }
      const chain = value.chain();
      for (const each of chain) refuseLookalikes(each, ["security", "servers"]);
      const own = (field: string): Value | undefined => chain.map((each) => each.get(field)).find(Boolean);
      const [base, ...others] = this.#bases([own("servers"), servers]);
      const notes = [
        ...(rest === undefined ? [] : [`${rest} is not looked at`]),
        ...(foreign === undefined ? [] : [`${foreign} is plain text, since OpenAPI writes a variable as {name}`]),
      ];
      const operation = {
        path: patternOf(base!.path),
        elsewhere: others.map(({ host, path }) => ({ host, path: patternOf(path) })),
        name:
          own("operationId")?.text('"operationId"') ??
          `${name === ANY_METHOD ? "ANY" : name.toUpperCase()} ${template}`,
        place: key.place,
        security: this.#securityOf(own("security"), notes),
        notes,
      };
      const methods = name === ANY_METHOD ? METHODS.filter((method) => !isTaken(method)) : [name];
      return methods.map((method) => ({ ...operation, method: method.toUpperCase() }));
    });
  }

  #bases(nearest: readonly (Value | undefined)[]): readonly Base[] {
    if (this.#isSwagger) {
      const base = this.#root.get("basePath");
      const text = base?.text('"basePath"') ?? "";
      if (/^[^/]|\{/.test(text)) base!.fail(`the base path ${quote(text)} must be a plain path, such as /v1`);
      return [{ host: undefined, path: text.replace(/\/$/, "") }];
    }
    const list = [...nearest, this.#root.get("servers")].find(
      (each) => each && !each.isNull && each.items('"servers"').length > 0,
    );
    return memo(this.#knownBases, JSON.stringify(list?.place), () => {
      const bases = basesOf(list?.items('"servers"') ?? []);
      const [first, ...others] = new Set(bases.map(({ path }) => path || "/"));
      if (others.length > 0) {
        this.#notes.add(
          `The routes are below the first server's path, ${first}, and not below ${others.join(" or ")}.`,
        );
      }
      return bases;
    });
  }

  #securityOf(own: Value | undefined, notes: string[]): Security {
    const list = (own ?? this.#root.get("security"))?.items('"security"');
    if (list === undefined) {
      this.#notes.add(
        "An operation that says nothing of security takes any valid token. To make it public, give it security: [].",
      );
      return [[]];
    }
    const unchecked = new Set<string>();
    const alternatives = list.map((each) => {
      const schemes = each.entries("a security requirement");
      return schemes.length === 0
        ? undefined
        : schemes.flatMap(({ name, key, value }) => this.#scopesOf(name, key, value, unchecked));
    });
    if (list.length === 0 || alternatives.includes(undefined)) return "public";
    if (list.length > MAX_ALTERNATIVES) list[0]!.fail(`there are more than ${MAX_ALTERNATIVES} alternatives here`);
    if (unchecked.size > 0) {
      const note = `a valid token passes for ${[...unchecked].join(", ")}`;
      if (own) notes.push(note);
      else this.#notes.add(`Where an operation has no security of its own, ${note}.`);
    }
    return simplified(alternatives as string[][]);
  }

  #scopesOf(name: string, key: Value, value: Value, unchecked: Set<string>): string[] {
    const [where, schemes] = this.#isSwagger
      ? ["securityDefinitions", this.#root.get("securityDefinitions")]
      : ["components.securitySchemes", this.#root.get("components")?.chain().at(-1)!.get("securitySchemes")];
    const scheme =
      schemes?.chain().at(-1)!.get(name)?.chain().at(-1) ?? key.fail(`there is no scheme ${quote(name)} in ${where}`);
    const type = (scheme.get("type") ?? scheme.fail('this scheme has no "type"')).text('"type"');
    const words = value.isNull ? [] : value.items(`the scopes of ${quote(name)}`).map((each) => each.text("a scope"));
    if (/^(?:oauth2|openIdConnect)$/i.test(type)) return words;
    const kind = scheme.get("scheme")?.text('"scheme"') ?? type;
    if (words.length > 0) unchecked.add(`${name} with ${words.join(" and ")}`);
    else if (kind.toLowerCase() !== "bearer") unchecked.add(`${name} (${kind})`);
    return [];
  }
}

/** Without the alternatives that ask for more than another does. */
export function simplified(alternatives: readonly (readonly string[])[]): string[][] {
  const sets = distinctBy(
    alternatives.map((scopes) => [...new Set(scopes)].sort()),
    (scopes) => JSON.stringify(scopes),
  );
  return sets.filter((own) => !sets.some((other) => other !== own && other.every((scope) => own.includes(scope))));
}

/** `Security` would be taken for no security at all. */
function refuseLookalikes(value: Value, known: readonly string[]): void {
  for (const { name, key } of value.entries("this")) {
    const near = name.startsWith("x-") || known.includes(name) ? undefined : nearest(name.trim(), known);
    if (near && near.cost <= 1) key.fail(`OpenAPI has no key ${quote(name)}: write "${near.name}"`);
  }
}
