// Warnings about how a host's routes get in each other's way.
import { Refusal } from "../../http/refusal.ts";
import { accessText, isPublic, tokenRuleOf } from "../../policy/access.ts";
import { parseTarget } from "../../policy/path.ts";
import { forwards, type Route, takesMethod } from "../../policy/table.ts";
import { alone, findGain } from "../compare.ts";
import { contains, factsOf, meet, type Outline } from "../outline.ts";
import { matchOf, type Probe } from "../probes.ts";
import { type HostProber, named, type Region, type Warning } from "./warning.ts";

export function neverWins(prober: HostProber, route: Route): Warning[] {
  const hole = isPublic(route.access) ? undefined : takenByLaxer(prober, route);
  if (hole) return [hole];
  if (prober.won(route)) return [];
  const own = factsOf(route.path);
  const requests = [...prober.probes.requests(route, prober.name)].filter(({ path }) => takes(route, path));
  const winners = requests.map((probe) => matchOf(prober.table, probe)?.route);
  // Samples say nothing about a pattern, on either side.
  const isSure = (winner: Route | undefined): boolean => {
    if (winner === undefined) return false;
    const { key, plain, bound } = factsOf(winner.path);
    const covers = contains(bound, own.bound);
    return (
      key === own.key ||
      (plain ? own.plain || covers : covers && isCatchAll(winner) && own.bound.segments.length > bound.segments.length)
    );
  };
  const [winner] = winners;
  if (winner === undefined || !winners.every(isSure)) return [];
  const message = `${route.path.source} can never win: ${named(winner)} comes first and takes its requests`;
  const fix = `move it above line ${winner.line}, or narrow that route with "exact" or "methods"`;
  return [{ code: "route_never_wins", subject: route, message, example: requests[0], fix }];
}

function takenByLaxer({ table, probes, name }: HostProber, route: Route): Warning | undefined {
  const own = factsOf(route.path);
  for (const example of probes.requests(route, name)) {
    const match = matchOf(table, example);
    const variables = match && route.path.match(match.target);
    if (!variables || match.route.order >= route.order || !forwards(match.route) || example.method === "OPTIONS") {
      continue;
    }
    const winner = match.route;
    const { key, plain, bound } = factsOf(winner.path);
    const isWider =
      key !== own.key && (plain || isCatchAll(winner)) && contains(bound, own.bound) && !contains(own.bound, bound);
    const takesAll =
      !winner.methods || (route.methods !== undefined && [...route.methods].every((each) => takesMethod(winner, each)));
    if (!isWider && !(key === own.key && takesAll)) continue;
    if (typeof findGain({ table, demand: match }, { table, demand: alone(name, route, variables) }) !== "object") {
      continue;
    }
    const message = `${route.path.source} is not protected: ${named(winner)} comes first and takes its requests`;
    return {
      code: "route_never_wins",
      subject: route,
      isHole: true,
      message,
      example,
      fix: `move it above line ${winner.line}`,
    };
  }
  return undefined;
}

/** Such as `/files/<rest:.*>`. */
function isCatchAll({ path }: Route): boolean {
  return (
    /^[^;%]*\/[<{][\w-]+:\.[*+][>}]$/.test(path.source) &&
    factsOf(path).bound.segments.length === path.source.split("/").length - 2
  );
}

function takes(route: Route, path: string): boolean {
  const target = parseTarget(path);
  return !(target instanceof Refusal) && route.path.match(target) !== undefined;
}

export function fallsThrough(prober: HostProber, route: Route): Warning[] {
  // To deny some methods is to leave the others open.
  if (isPublic(route.access) || route.access.deny || !route.methods) return [];
  const { table, probes } = prober;
  const { examples, key } = factsOf(route.path);
  const later = (own: Outline): Region[] =>
    prober.examplesMeeting(own).filter((each) => each.route.order > route.order);
  const paths = new Set(
    examples
      .flatMap((own) => [own, ...later(own).map(({ outline }) => meet(own, outline)!)])
      .flatMap((region) => probes.paths(region)),
  );
  const found: Warning[] = [];
  for (const path of paths) {
    const own = prober.won(route, prober.requests(route, [path]));
    for (const method of own ? probes.methods.filter((each) => !takesMethod(route, each)) : []) {
      const example = { ...own!.probe, method };
      const match = matchOf(table, example);
      if (!match || match.route.order < route.order) continue;
      const [theirs, mine] = [
        { table, demand: match },
        { table, demand: alone(prober.name, route, own!.match.variables) },
      ];
      // A route that has this path, or lists its methods, was written with this in mind: both, if it plainly asks for less.
      const signs = Number(factsOf(match.route.path).key === key) + Number(match.route.methods !== undefined);
      if (signs === 2 || !findGain(theirs, mine) || (signs === 1 && findGain(mine, theirs))) continue;
      const message = `other methods on ${route.path.source} fall through to ${named(match.route)}, which needs only: ${accessText(match.route.access)}`;
      const fix = 'right below this route, add one with its path for the other "methods"';
      const writes = [...(match.route.methods ?? ["POST"])].some((each) => !["GET", "HEAD", "OPTIONS"].includes(each));
      const isWider =
        factsOf(match.route.path).key !== key && contains(factsOf(match.route.path).bound, factsOf(route.path).bound);
      const isHole = forwards(match.route) && (isPublic(match.route.access) || (isWider && writes));
      found.push({ code: "method_falls_through", subject: route, message, example, fix, isHole });
      if (isHole) return found.slice(-1);
    }
  }
  return found.slice(0, 1);
}

/**
 * A stricter guard over a laxer route is the rule doing its job. It surprises where it covers the route's own path, or
 * where a request needs two unrelated rights at once.
 */
export function lookalikeGuard(prober: HostProber, route: Route): Warning[] {
  const { table, probes } = prober;
  const own = prober.won(route);
  if (!own) return [];
  const { bound, plain } = factsOf(route.path);
  const candidates: Probe[] = [own.probe];
  for (const { route: guard, outline } of tokenRuleOf(route.access) && plain ? prober.lookalikesMeeting(bound) : []) {
    if (guard.order >= route.order) break;
    if (!tokenRuleOf(guard.access) || bound.segments[outline.segments.length - 1]?.open === false) continue;
    candidates.push(...prober.requests(route, probes.paths(meet(bound, outline)!)));
  }
  for (const example of candidates) {
    const match = matchOf(table, example);
    if (match?.route !== route) continue;
    for (const { route: guard, variables } of match.obligations.filter((each) => each.route !== route)) {
      const [mine, theirs] = [
        { table, demand: alone(prober.name, route, match.variables) },
        { table, demand: alone(prober.name, guard, variables) },
      ];
      if (!findGain(mine, theirs) || (example !== own.probe && !findGain(theirs, mine))) continue;
      const effect = guard.access.deny ? "are denied" : `also need ${accessText(guard.access)}`;
      const message = `${route.path.source} is harder to reach than it reads: paths that look like ${named(guard)} ${effect}`;
      const fix =
        example === own.probe
          ? `move it above line ${guard.line}`
          : `add "lookalikes: segment" to the route on line ${guard.line}`;
      return [{ code: "lookalike_guard", subject: route, message, example, fix }];
    }
  }
  return [];
}
