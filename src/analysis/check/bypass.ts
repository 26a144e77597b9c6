import { decodePath } from "../../policy/path.ts";
import type { Backend, Route } from "../../policy/table.ts";
import { findGain } from "../compare.ts";
import { factsOf, meet, type Outline } from "../outline.ts";
import { named, type Survey, type Warning } from "./warning.ts";

/** A route's way to one backend. */
interface Way {
  readonly survey: Survey;
  readonly route: Route;
  readonly backend: Backend;
  readonly own: Outline;
  /** How many segments the backend's URL puts in front. */
  readonly based: number;
  /** The paths that the backend gets. */
  readonly seen: Outline;
}

/** Routes that reach, by another spelling, a backend's path which a stricter route protects. */
export function stripPrefixBypasses(surveys: readonly Survey[]): Warning[] {
  const ways = surveys.flatMap((survey) => survey.host.routes.flatMap((route) => waysOf(survey, route)));
  const guarded = ways.filter(({ route }) => route.rule);
  const isRewritten = ({ route, based }: Way): boolean => route.strip > 0 || based > 0;
  const rewritten = guarded.filter(isRewritten);
  const warnings = new Map<Route, Warning>();
  for (const way of ways) {
    for (const other of isRewritten(way) ? guarded : rewritten) {
      if (warnings.has(way.route)) break;
      const warning =
        way.backend.origin === other.backend.origin && way.route !== other.route ? bypass(way, other) : undefined;
      if (warning) warnings.set(way.route, warning);
    }
  }
  return [...warnings.values()];
}

function waysOf(survey: Survey, route: Route): Way[] {
  return route.upstream.backends.flatMap((backend) => {
    const base = (decodePath(backend.basePath) ?? "")
      .split("/")
      .slice(1)
      .map((text) => ({ text, open: false }));
    return factsOf(route.path).examples.map((own) => {
      const seen = { segments: [...base, ...own.segments.slice(route.strip)], exact: own.exact };
      return { survey, route, backend, own, based: base.length, seen };
    });
  });
}

function bypass(way: Way, other: Way): Warning | undefined {
  const shared = meet(way.seen, other.seen);
  if (shared === undefined) return undefined;
  const { probes, table } = way.survey;
  const [first, second] = [way, other].map(({ survey, route, own, based }) => {
    const segments = [...probes.fill(own).slice(0, route.strip), ...probes.fill(shared).slice(based)];
    const requests = survey.requests(route, probes.endings(segments, shared.exact));
    return survey.won(
      route,
      requests.filter(({ method }) => [way, other].every((each) => each.route.methods?.has(method) ?? true)),
    );
  });
  if (!first || !second) return undefined;
  // The two may be on different hosts, and only their rules are at issue.
  const strict = { ...second.match, host: first.match.host, hostName: first.match.hostName };
  if (!findGain({ table, match: first.match }, { table, match: strict })) return undefined;
  return {
    code: "strip_prefix_bypass",
    subject: way.route,
    message: `${way.route.path.source} reaches a path of ${way.backend.origin} that ${named(other.route)} protects`,
    example: first.probe,
    fix: "protect the example's path with a route above this one, or give this route a backend URL with a path of its own",
  };
}
