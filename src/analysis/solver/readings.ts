// The ways in which a path is read, as transducers. `policy/backend-readings.ts` is the same for one path, and a test holds the two together.
import type { PathPattern } from "../../policy/path-pattern.ts";
import { ENCODED_SLASH } from "../../policy/path.ts";
import { type Route, strippedBy } from "../../policy/table.ts";
import { templateText } from "../../policy/template.ts";
import type { Mapping } from "./backend-paths.ts";
import {
  asSlash,
  below,
  chain,
  merging,
  OR_ROOT,
  prefixed,
  replacing,
  RESOLVED,
  ROOT_ONLY,
  SAME,
  splitAt,
  type Transducer,
  WITHOUT_PARAMETERS,
} from "./transducers.ts";

/** Where some route's requests are, relative to the request that a question is about. */
export interface Lens {
  /** The path as it came. Only with `keepPath` does it differ from the normal form. */
  readonly raw: Transducer;
  readonly normal: Transducer;
}

const [SPLIT, BACKSLASHES] = [asSlash(ENCODED_SLASH), asSlash("\\")];
const OTHER_READINGS = [[WITHOUT_PARAMETERS], [SPLIT], [WITHOUT_PARAMETERS, SPLIT], [SPLIT, WITHOUT_PARAMETERS]].map(
  (steps) => chain(...steps, RESOLVED),
);
const SLASHES = [[], [SPLIT], [BACKSLASHES], [SPLIT, BACKSLASHES]];
/** Each kind of slash is taken for one before the parameters are dropped, or after that, or not at all. */
const KEPT_READINGS = SLASHES.flatMap((first) => [
  chain(...first),
  ...SLASHES.filter((later) => !later.some((each) => first.includes(each))).map((later) =>
    chain(...first, WITHOUT_PARAMETERS, ...later),
  ),
]);

/** For the requests of the route that a question is about, or for where `via` leads them. */
export function lensOf({ keepPath }: Route, via = SAME): Lens {
  return { raw: via, normal: keepPath ? chain(via, RESOLVED) : via };
}

/** Beside the normal form. Only a path that has a pattern can tell a doubled slash from a single one. */
export function otherReadingsOf({ raw, normal }: Lens, isKept: boolean, path: PathPattern): Transducer[] {
  if (!isKept) return OTHER_READINGS.map((reading) => chain(normal, reading));
  return keptFor(path).map((reading) => chain(raw, reading));
}

function keptFor({ simple }: PathPattern): Transducer[] {
  return [...KEPT_READINGS.map((reading) => chain(reading, RESOLVED, OR_ROOT)), ...(simple ? [] : KEPT_READINGS)];
}

/** The paths that a guard is tested on, once this route has won. */
export function guardReadings(lens: Lens, winner: Route, guard: PathPattern): Transducer[] {
  const [strip, { keepPath }] = [strippedBy(winner), winner];
  const whole = [lens.normal, ...otherReadingsOf(lens, keepPath, guard)];
  if (strip === 0 && (!keepPath || guard.simple)) return [...new Set(whole)];
  const tails = keepPath
    ? keptFor(guard).flatMap((each) => (guard.simple ? [each] : [each, chain(merging(1), each)]))
    : OTHER_READINGS;
  return [...new Set([...whole, ...tails.map((tail) => chain(forwarded(lens, winner), splitAt(strip, SAME, tail)))])];
}

function forwarded({ raw, normal }: Lens, route: Route): Transducer {
  return route.keepPath ? chain(raw, merging(Math.max(route.path.fixedDepth, strippedBy(route), 1))) : normal;
}

function baseText({ base }: Mapping): string {
  return base.map(({ text }) => `/${text}`).join("");
}

/** From a request that goes this way to the path that its backend gets. */
export function toBackend(mapping: Mapping): Transducer {
  const { route, strip } = mapping;
  const rest = splitAt(strip, replacing([]), SAME);
  return chain(
    forwarded(lensOf(route), route),
    rest,
    prefixed(baseText(mapping)),
    strip > 0 ? OR_ROOT : SAME,
    route.keepPath ? merging(1) : SAME,
  );
}

/**
 * From a request that goes by `from` to those that would get the same path to the backend by `to`. What `to` strips is
 * spelt as `example` has it, but its variables hold what `from` strips, as far as that has any.
 */
export function rerouted(from: Mapping, to: Mapping, example: string): Transducer[] {
  const variablesIn = ({ route, strip }: Mapping): number[] =>
    templateText(route.path.stem)
      .split("/")
      .slice(1, strip + 1)
      .flatMap((text, at) => (text.includes("<") ? at : []));
  const [own, theirs] = [variablesIn(from), variablesIn(to)];
  const prefix = example
    .split("/")
    .slice(1, to.strip + 1)
    .map((text, at) => own[theirs.indexOf(at)] ?? text);
  const rest = chain(prefixed(baseText(from)), OR_ROOT, below(baseText(to)));
  // The backend gets "/" for a prefix with a slash after it, and for one without.
  const tails = to.strip > 0 && to.base.length === 0 ? [rest, chain(rest, ROOT_ONLY)] : [rest];
  return tails.map((tail) =>
    chain(forwarded(lensOf(from.route), from.route), splitAt(from.strip, replacing(prefix), tail)),
  );
}
