import { memo, RecentMap } from "../../base/memo.ts";
import { sameValues } from "../../policy/lookalikes.ts";
import { KNOWN_METHODS, type Match, matchRequest } from "../../policy/match.ts";
import { type PathPattern, NO_VARIABLES, type Variables } from "../../policy/path-pattern.ts";
import { ENCODED_SLASH, percentEncode, viewOf } from "../../policy/path.ts";
import { type Host, type Route, type Table, takesMethod } from "../../policy/table.ts";
import { keyOf } from "../request/outline.ts";
import { withinBudget } from "./budget.ts";
import { type Case, malformed, matches, only, regexTest } from "./cases.ts";
import { type Cell, cells } from "./cells.ts";
import type { Solver, Site, Witness } from "./solve.ts";
import { SAME } from "./transducers.ts";

const USUAL = ["GET", "POST", "PUT", "PATCH", "DELETE"];

/** A request, as far as the table looks at it. */
export interface Probe {
  readonly method: string;
  readonly host: string;
  /** Percent-encoded. */
  readonly path: string;
}

export function urlOf({ host, path }: Probe): string {
  return `https://${host}${path}`;
}

export function requestText(probe: Probe): string {
  return `${probe.method} ${urlOf(probe)}`;
}

export function matchOf(table: Table, { method, host, path }: Probe): Match | undefined {
  const found = matchRequest(table, method, host, path);
  return found.refusal ? undefined : found;
}

/** A decoded path, as a client would send it. */
export function encodePath(text: string): string {
  return text.replace(/[^\w/.~;:@!$&'()*+,=-]/gu, (character) =>
    character === ENCODED_SLASH ? "%2F" : percentEncode(character),
  );
}

/** A request's host that this host's name stands for, and no exact name does. */
export function nameFor(pattern: string, tables: readonly Table[]): string {
  for (let n = 0; ; n++) {
    const name = pattern.replace("*", `any${n || ""}`);
    if (name === pattern || !tables.some(({ hosts }) => hosts.has(name))) return name;
  }
}

export function siteOf(table: Table, host: Host, name = nameFor(host.name, [table])): Site {
  return { table, host, name };
}

/** The methods that these routes name, and last one that stands for all others. */
export function methodKinds(routes: readonly Pick<Route, "methods">[]): string[] {
  const named = new Set(routes.flatMap(({ methods }) => [...(methods ?? [])]));
  const known = [...new Set([...USUAL, ...KNOWN_METHODS])];
  return [...known.filter((method) => named.has(method)), ...known.filter((method) => !named.has(method)).slice(0, 1)];
}

const kinds = new WeakMap<Host, string[]>();

/** One of each kind that the route takes. */
export function methodsOf(host: Host, route: Route): string[] {
  return memo(kinds, host, () => methodKinds(host.routes)).filter((method) => takesMethod(route, method));
}

const shortest = new RecentMap<string, string | undefined>();

/** A decoded path that the route's own would match in most cases, with these values and ordinary ones. It is a guess, to be checked. */
export function plainPath({ stem, trailingSlash }: PathPattern, values: Variables = NO_VARIABLES): string {
  const texts = stem.map((part, at) => {
    if (typeof part === "string") return part;
    const { name, pattern } = part;
    if (pattern === undefined) return values.get(name)?.replaceAll("/", ENCODED_SLASH) ?? `x${(at + 1) >> 1}`;
    return (
      values.get(name) ?? memo(shortest, pattern, () => shortestPath(only(regexTest(`(?:${pattern})$`, SAME)))) ?? ""
    );
  });
  return texts.join("") + (trailingSlash ? "/" : "");
}

export function shortestPath(paths: Case): string | undefined {
  const cell = withinBudget((budget) => cells(paths, [], [], budget).next().value as Cell | undefined);
  return typeof cell === "object" ? cell.path : undefined;
}

/** Whether `outer` is proved to match every path that `inner` does. */
export function coversPath(outer: PathPattern, inner: PathPattern): boolean {
  if (keyOf(outer) === keyOf(inner)) return true;
  const example = viewOf(plainPath(inner));
  if (inner.match(example) && !outer.match(example)) return false;
  const paths = { yes: [matches(inner, SAME)], no: [matches(outer, SAME), ...malformed({ keepPath: false })] };
  return withinBudget((budget) => cells(paths, [], [], budget).next().done) === true;
}

/** How many sets of guards are looked for on one route. */
const MAX_CELLS = 16;

/**
 * Requests that the route wins with these values, one for each smallest set of guards. Whoever passes none of them
 * passes no such request. Most routes have one, with no guard.
 */
export function leastGuarded(
  solver: Solver,
  site: Site,
  route: Route,
  methods: readonly string[],
  values = NO_VARIABLES,
): Witness[] | "undecided" {
  const probe = { method: methods[0]!, host: site.name, path: encodePath(plainPath(route.path, values)) };
  const match = matchOf(site.table, probe);
  const guardsOf = (each: Match): Route[] =>
    each.obligations.map((obligation) => obligation.route).filter((other) => other !== route);
  const isPlain = match?.route === route && route.path.match(match.target) && sameValues(values, match.variables);
  const found: Witness[] = isPlain ? [{ probe, match, callers: [], variables: [] }] : [];
  if (isPlain && guardsOf(match).length === 0) return found;
  const queue: Route[][] = [[]];
  for (const avoided of queue) {
    const known = found.find((each) => !guardsOf(each.match).some((guard) => avoided.includes(guard)));
    const answer =
      known ??
      solver.solve({ site, route, methods, values, anyCaller: true, avoids: (guard) => avoided.includes(guard) });
    if (answer === "undecided" || queue.length > MAX_CELLS) return found.length > 0 ? found : "undecided";
    if (answer === undefined) continue;
    if (!known) found.push(answer);
    queue.push(...guardsOf(answer.match).map((guard) => [...avoided, guard]));
  }
  return found.sort((a, b) => a.match.obligations.length - b.match.obligations.length);
}
