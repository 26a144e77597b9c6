// Warnings about how a host's routes get in each other's way.
import { parseTarget } from "../../policy/path.ts";
import { Refusal } from "../../policy/refusal.ts";
import { type Route, takesMethod } from "../../policy/table.ts";
import { alone, findGain } from "../compare.ts";
import { contains, factsOf, meet } from "../outline.ts";
import { matchOf, type Probe } from "../probes.ts";
import { ruleText } from "../words.ts";
import { named, type Survey, type Warning } from "./warning.ts";

export function neverWins(survey: Survey, route: Route): Warning[] {
  if (survey.won(route)) return [];
  const own = factsOf(route.path);
  // An earlier pattern might take the ordinary words of a probe, and still not these.
  const odd = own.examples.flatMap(({ segments, exact }) =>
    survey.probes.endings(
      [...segments.map(({ text, open }) => (open ? `${text}~É 0` : text)), ...(exact ? [] : ["~É 0"])],
      exact,
    ),
  );
  if (survey.won(route, survey.requests(route, odd))) return [];
  const example = [...survey.probes.requests(route, survey.name)].find(({ path }) => takes(route, path));
  const winner = example && matchOf(survey.table, example)?.route;
  if (
    !winner ||
    !(own.plain || factsOf(winner.path).key === own.key || contains(factsOf(winner.path).bound, own.bound))
  )
    return [];
  const message = `${route.path.source} can never win: ${named(winner)} comes first and takes its requests`;
  return [
    {
      code: "route_never_wins",
      subject: route,
      message,
      example,
      fix: `move it above line ${winner.line}, or narrow that route with "exact" or "methods"`,
    },
  ];
}

function takes(route: Route, path: string): boolean {
  const target = parseTarget(path);
  return !(target instanceof Refusal) && route.path.match(target) !== undefined;
}

export function fallsThrough(survey: Survey, route: Route): Warning[] {
  const own = route.rule && route.methods && survey.won(route);
  if (!own) return [];
  const { table } = survey;
  for (const method of survey.probes.methods.filter((each) => !takesMethod(route, each))) {
    const example = { ...own.probe, method };
    const match = matchOf(table, example);
    if (!match || match.route.order < route.order) continue;
    // A route for the same path that lists its methods was written with this in mind.
    if (match.route.methods && factsOf(match.route.path).key === factsOf(route.path).key) continue;
    if (!findGain({ table, match }, { table, match: alone(own.match, route) })) continue;
    const message = `other methods on ${route.path.source} fall through to ${named(match.route)}, which is weaker: ${ruleText(match.route.rule)}`;
    return [
      {
        code: "method_falls_through",
        subject: route,
        message,
        example,
        fix: 'remove "methods", or add a route for this path that lists the other methods',
      },
    ];
  }
  return [];
}

/**
 * A stricter guard over a laxer route is the rule doing its job. It surprises where it covers the route's own path, or
 * where a request needs two unrelated rights at once.
 */
export function lookalikeGuard(survey: Survey, route: Route): Warning[] {
  const { table, probes, host } = survey;
  const own = survey.won(route);
  if (!own) return [];
  const { bound, plain } = factsOf(route.path);
  const candidates: Probe[] = [own.probe];
  for (const guard of route.rule && plain ? host.routes : []) {
    if (guard === route) break;
    const { segments } = factsOf(guard.path).bound;
    const last = segments.at(-1);
    if (!guard.rule || !last || last.open || bound.segments[segments.length - 1]?.open === false) continue;
    const region = meet(bound, { segments: segments.with(-1, { ...last, open: true }), exact: false });
    if (region) candidates.push(...survey.requests(route, probes.paths(region)));
  }
  for (const example of candidates) {
    const match = matchOf(table, example);
    if (match?.route !== route) continue;
    for (const { route: guard, variables } of match.obligations.filter((each) => each.route !== route)) {
      const [mine, theirs] = [
        { table, match: alone(match, route) },
        { table, match: alone(match, guard, variables) },
      ];
      if (!findGain(mine, theirs) || (example !== own.probe && !findGain(theirs, mine))) continue;
      const message = `${route.path.source} is harder to reach than it reads: paths that look like ${named(guard)} also need ${ruleText(guard.rule)}`;
      const fix =
        example === own.probe
          ? `move it above line ${guard.line}`
          : `add "lookalikes: segment" to the route on line ${guard.line}`;
      return [{ code: "lookalike_guard", subject: route, message, example, fix }];
    }
  }
  return [];
}
