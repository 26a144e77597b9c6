import type { PathPattern } from "./path-pattern.ts";
import type { RouteIndex } from "./route-index.ts";
import type { Rule } from "./rule.ts";

/** The route table, compiled. Nothing changes it: a reload builds another. Times are in milliseconds. */
export interface Table {
  /** By name or `*.domain`, in file order. */
  readonly hosts: ReadonlyMap<string, Host>;
  readonly leeway: number;
}

export interface Host {
  readonly name: string;
  readonly line: number;
  readonly routes: readonly Route[];
  readonly index: RouteIndex<Route>;
  readonly cors: Cors | undefined;
}

export interface Route {
  /** Its place among the host's routes. */
  readonly order: number;
  readonly line: number;
  readonly column: number;
  readonly path: PathPattern;
  /** Undefined for every method. */
  readonly methods: ReadonlySet<string> | undefined;
  /** Undefined for a public route. */
  readonly rule: Rule | undefined;
  /** Whose tokens count. */
  readonly issuers: readonly Issuer[];
  readonly allowEncodedSlash: boolean;
  /** How many leading segments `stripPrefix` removes. */
  readonly strip: number;
  readonly upstream: Upstream;
}

export interface Issuer {
  readonly name: string;
}

/** Where allowed requests go. */
export interface Upstream {
  readonly backends: readonly Backend[];
}

export interface Backend {
  /** Scheme, host and port. */
  readonly origin: string;
  /** Put in front of the forwarded path. It has no trailing slash. */
  readonly basePath: string;
}

export interface Cors {
  readonly origins: ReadonlySet<string>;
  /** Undefined for whichever method is asked for. */
  readonly methods: readonly string[] | undefined;
  readonly headers: readonly string[];
  readonly expose: readonly string[];
  readonly credentials: boolean;
  readonly maxAge: number;
}

export function takesMethod({ methods }: Route, method: string): boolean {
  return methods === undefined || methods.has(method);
}
