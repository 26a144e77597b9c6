import { fold, type View, viewOf } from "./path.ts";
import type { PathPattern, Variables } from "./path-pattern.ts";

/** In a route's own spelling, a variable: text that no literal equals. */
const SOMETHING = "\u0002";

/**
 * The bindings under which an earlier route guards this request: one for each reading of the path that resembles it.
 * `readings[0]` is the path as it was matched.
 */
export function guardBindings(guard: PathPattern, winner: PathPattern, readings: readonly View[]): Variables[] {
  const bindings: Variables[] = [];
  for (const reading of readings) {
    const variables = guard.resembles(reading);
    // Only a pattern can tell a doubled slash from a single one, as `<url:https://.*>` does.
    if (variables === undefined || (guard.simple && reading.text.includes("//"))) continue;
    // The winner excuses only what it spells out, and not a reading that `;` or `%2F` shifted onto the guard's path.
    const excused =
      winner.match(reading) && !guard.match(reading) && spellsOut(winner, guard, guard.resemblesClosely(reading));
    if (!excused && !bindings.some((known) => sameValues(known, variables))) bindings.push(variables);
  }
  return bindings;
}

/**
 * Whether `route`'s own path is a lookalike of `guard`'s, as `/users` is of `/user`: then it was meant. A request that
 * resembles the guard `closely` was only meant by a route that does so too.
 */
export function spellsOut(route: PathPattern, guard: PathPattern, closely: boolean): boolean {
  const plain = viewOf(spelling(route, () => SOMETHING));
  if (guard.match(plain)) return false;
  if (closely ? guard.resemblesClosely(plain) : guard.resembles(plain)) return true;
  if (guard.exact || guard.simple) return false;
  // No placeholder meets a pattern, so the two are compared as they are written.
  const [own = "", guarded = ""] = [route, guard].map((path) =>
    spelling(path, (pattern) => `${SOMETHING}${pattern}\u0003`),
  );
  return (
    own !== guarded &&
    fold(own).startsWith(fold(guarded)) &&
    (!closely || /^(?:[/.;]|$)/.test(own.slice(guarded.length)))
  );
}

function spelling({ stem, trailingSlash }: PathPattern, variable: (pattern: string) => string): string {
  const text = stem.map((part) => (typeof part === "string" ? part : variable(part.pattern ?? ""))).join("");
  return trailingSlash ? `${text}/` : text;
}

export function sameValues(a: Variables, b: Variables): boolean {
  return [...a].every(([name, value]) => b.get(name) === value);
}
