import { RE2JS } from "re2js";
import { groupBy, memo } from "../../base/memo.ts";
import { maySpanSegments } from "../../config/strip-prefix.ts";
import type { PathPattern } from "../../policy/path-pattern.ts";
import { fold } from "../../policy/path.ts";

/** Fixed text; if `open`, followed by anything that is not empty. */
export interface Segment {
  readonly text: string;
  readonly open: boolean;
}

/** A set of paths: these segments and, unless `exact`, all below them. */
export interface Outline {
  readonly segments: readonly Segment[];
  readonly exact: boolean;
}

const VARIABLE = "\0";

const keys = new WeakMap<PathPattern, string>();
const bounds = new WeakMap<PathPattern, Outline>();

/** The same for paths that match and guard alike, whatever their variables are called. */
export function keyOf(path: PathPattern): string {
  const { stem, trailingSlash, exact, lookalikes } = path;
  return memo(keys, path, () =>
    JSON.stringify([
      stem.map((part) => (typeof part === "string" ? part : [part.pattern])),
      trailingSlash,
      exact,
      lookalikes,
    ]),
  );
}

/** All the paths that it matches, and perhaps more. An outline only narrows down which routes the solver is asked about. */
export function boundOf(path: PathPattern): Outline {
  return memo(bounds, path, () => {
    const spanning = path.stem.findIndex(
      (part) => typeof part !== "string" && part.pattern !== undefined && !staysInSegment(part.pattern),
    );
    const parts = spanning < 0 ? path.stem : path.stem.slice(0, spanning);
    const texts = parts
      .map((part) => (typeof part === "string" ? part : VARIABLE))
      .join("")
      .split("/")
      .slice(1);
    const segments = texts.map((text) => ({ text: text.split(VARIABLE)[0]!, open: text.includes(VARIABLE) }));
    return spanning < 0 ? { segments, exact: path.exact } : { segments: segments.slice(0, -1), exact: false };
  });
}

/** It takes one character at least, and no slash. */
function staysInSegment(pattern: string): boolean {
  return !maySpanSegments(pattern) && !RE2JS.matches(pattern, "") && !/\\[bB]/.test(pattern);
}

/** How every reading of its requests begins, without letter case. After a variable or a `;`, a reading may be anything. */
export function leadOf({ stem: [first] }: PathPattern): string {
  return typeof first === "string"
    ? fold(first)
        .split(/[;\x01]/)[0]!
        .replace(/\/\.?$/, "")
    : "";
}

/** False if no reading of a path that begins so can resemble the other. */
export function mayResemble(lead: string, guard: PathPattern): boolean {
  const other = leadOf(guard);
  return lead.startsWith(other) || other.startsWith(lead);
}

/** The paths that are in both; undefined if there are none. */
export function meet(a: Outline, b: Outline): Outline | undefined {
  const [short, long] = a.segments.length <= b.segments.length ? [a, b] : [b, a];
  if (short.exact && short.segments.length < long.segments.length) return undefined;
  if (!short.segments.every((segment, at) => narrower(segment, long.segments[at]!))) return undefined;
  return {
    segments: long.segments.map((segment, at) => narrower(short.segments[at] ?? segment, segment)!),
    exact: a.exact || b.exact,
  };
}

function narrower(a: Segment, b: Segment): Segment | undefined {
  if (includes(a, b)) return b;
  return includes(b, a) ? a : undefined;
}

function includes(outer: Segment, inner: Segment): boolean {
  if (!outer.open) return !inner.open && outer.text === inner.text;
  return inner.text.startsWith(outer.text) && (inner.open || inner.text !== outer.text);
}

/** Narrows a list of routes to those that could take or guard a request of a path. They keep their order. */
export function byLead<T extends { readonly path: PathPattern }>(
  routes: readonly T[],
): (path: PathPattern) => readonly T[] {
  const places = [...routes.keys()].sort((a, b) => compareText(leadOf(routes[a]!.path), leadOf(routes[b]!.path)));
  const [leads, exactly] = [
    places.map((at) => leadOf(routes[at]!.path)),
    groupBy(places, (at) => leadOf(routes[at]!.path)),
  ];
  const found = new Map<string, T[]>();
  return (path) => {
    const lead = leadOf(path);
    return memo(found, lead, () => {
      const near = Array.from({ length: lead.length }, (_, end) => exactly.get(lead.slice(0, end)) ?? []).flat();
      let [low, high] = [0, leads.length];
      while (low < high) {
        if (leads[(low + high) >> 1]! < lead) low = ((low + high) >> 1) + 1;
        else high = (low + high) >> 1;
      }
      while (leads[low]?.startsWith(lead)) near.push(places[low++]!);
      return near.sort((a, b) => a - b).map((at) => routes[at]!);
    });
  };
}

export function compareText(a: string, b: string): number {
  return Number(a > b) - Number(a < b);
}
