// How a host's routes get in each other's way.
import { memo } from "../../base/memo.ts";
import { accessText, isPublic } from "../../policy/access.ts";
import { PathPattern } from "../../policy/path-pattern.ts";
import { forwards, type Route, takesMethod } from "../../policy/table.ts";
import { byOutline } from "../outline-index.ts";
import { boundOf, keyOf, meet, type Outline } from "../request/outline.ts";
import { implies } from "../solver/callers.ts";
import { malformed, matches } from "../solver/cases.ts";
import { lensOf } from "../solver/readings.ts";
import { coversPath, encodePath, matchOf, methodsOf, type Probe, shortestPath } from "../solver/requests.ts";
import { SAME } from "../solver/transducers.ts";
import { type HostProber, named, type Warning, wayRound } from "./warning.ts";

const SAFE_METHODS = ["GET", "HEAD", "OPTIONS"];

export function neverWins(prober: HostProber, route: Route): Warning[] {
  const holes = isPublic(route.access) ? [] : takenByLaxer(prober, route);
  if (holes.length > 0 || prober.cells(route).length > 0) return holes;
  const path = shortestPath({ yes: [matches(route.path, SAME)], no: malformed(route) });
  const example = { method: methodsOf(prober.host, route)[0]!, host: prober.name, path: encodePath(path ?? "") };
  const winner = matchOf(prober.table, example)?.route;
  if (winner === undefined) return [];
  const message = `${route.path.source} can never win: ${named(winner)} comes first and takes its requests`;
  const fix = `move it above line ${winner.line}, or narrow that route with "exact" or "methods"`;
  return [{ code: "route_never_wins", subject: route, message, example, fix }];
}

function takenByLaxer(prober: HostProber, route: Route): Warning[] {
  // Public preflights reach nothing that a rule protects.
  const own = methodsOf(prober.host, route).filter((method) => method !== "OPTIONS");
  const found = prober.meeting(boundOf(route.path)).flatMap((winner) => {
    const methods = own.filter((method) => takesMethod(winner, method));
    if (
      winner.order >= route.order ||
      !forwards(winner) ||
      methods.length === 0 ||
      !isAsWide(winner.path, route.path)
    ) {
      return [];
    }
    // Some methods of the very same path are an exception that was written on purpose.
    if (methods.length < own.length && coversPath(route.path, winner.path)) return [];
    const answer = prober.solver.solve({
      site: prober,
      route: winner,
      methods,
      conditions: [prober.refusedBy(route, winner)],
    });
    const message = `${route.path.source} is not protected: ${named(winner)} comes first and takes its requests`;
    return wayRound(answer, route, {
      code: "route_never_wins",
      subject: route,
      isHole: true,
      message,
      fix: `move it above line ${winner.line}`,
    });
  });
  return gravest(found);
}

/** An exact `/files/<name>` counts as wider than `/files/secret`, though it leaves alone what is below that. */
function isAsWide(earlier: PathPattern, later: PathPattern): boolean {
  if (coversPath(earlier, later)) return true;
  const own = earlier.exact && earlier.names.length > 0 && later.source !== "/" && new PathPattern(later.source, true);
  return own && coversPath(earlier, own) && !coversPath(own, earlier);
}

export function gravest(warnings: readonly Warning[]): Warning[] {
  return [warnings.find(({ isHole }) => isHole) ?? warnings[0] ?? []].flat();
}

export function fallsThrough(prober: HostProber, route: Route): Warning[] {
  // To deny some methods is to leave the others open.
  if (isPublic(route.access) || route.access.deny || !route.methods) return [];
  const own = prober.won(route);
  const found = prober.meeting(boundOf(route.path)).flatMap((later) => {
    const methods = methodsOf(prober.host, later).filter((method) => !takesMethod(route, method));
    if (!own || later.order <= route.order || methods.length === 0) return [];
    // A route that has this path, or lists its methods, was written with this in mind: both, if it plainly asks for less.
    const isTwin = keyOf(later.path) === keyOf(route.path);
    const signs = Number(isTwin) + Number(later.methods !== undefined);
    const [theirs, mine] = [prober.alone(later), prober.alone(route, isTwin ? "" : "own")];
    if (signs === 2 || implies(theirs, mine) || (signs === 1 && !implies(mine, theirs))) return [];
    const condition = {
      ...prober.refusedBy(route, later),
      winner: { site: prober, lens: lensOf(later), route, method: own.probe.method },
    };
    const answer = prober.solver.solve({ site: prober, route: later, methods, conditions: [condition] });
    const writes = !later.methods || [...later.methods].some((method) => !SAFE_METHODS.includes(method));
    const isWider = !isTwin && coversPath(later.path, route.path);
    // A later route that takes only a part of this one's paths is an exception, unless it is public.
    const isHole = forwards(later) && (isPublic(later.access) || (isWider && writes));
    const message = `other methods on ${route.path.source} fall through to ${named(later)}, which needs only: ${accessText(later.access)}`;
    const fix = `remove its "methods", or right below it add a route with its path that lists the other methods which are meant, and then one with "deny: true"`;
    return wayRound(answer, route, { code: "method_falls_through", subject: route, message, fix, isHole });
  });
  return gravest(found);
}

/**
 * A stricter guard over a laxer route is the rule doing its job. It surprises where it covers the route's own path, or
 * where a request needs two unrelated rights at once.
 */
export function lookalikeGuard(prober: HostProber, route: Route): Warning[] {
  const own = prober.won(route);
  if (!own) return [];
  const warn = (guard: Route, example: Probe, fix: string): Warning[] => {
    const effect = guard.access.deny ? "are denied" : `also need ${accessText(guard.access)}`;
    const message = `${route.path.source} is harder to reach than it reads: paths that look like ${named(guard)} ${effect}`;
    return [{ code: "lookalike_guard", subject: route, message, example, fix }];
  };
  const mine = prober.alone(route, own.match.variables);
  const always = own.match.obligations.find(
    (each) => each.route !== route && !implies(mine, prober.alone(each.route, each.variables)),
  );
  if (always) return warn(always.route, own.probe, `move it above line ${always.route.line}`);
  const { segments } = boundOf(route.path);
  for (const guard of route.access.token && route.path.simple ? lookalikesNear(prober)(boundOf(route.path)) : []) {
    if (guard.order >= route.order) break;
    if (segments[boundOf(guard.path).segments.length - 1]?.open === false) continue;
    const example = continued(prober, route, guard);
    const match = matchOf(prober.table, example);
    const variables =
      match?.route === route ? match.obligations.find((each) => each.route === guard)?.variables : undefined;
    if (variables === undefined) continue;
    const [ours, theirs] = [prober.alone(route, match!.variables), prober.alone(guard, variables)];
    if (!implies(ours, theirs) && !implies(theirs, ours)) {
      return warn(guard, example, `add "lookalikes: segment" to the route on line ${guard.line}`);
    }
  }
  return [];
}

/** The paths that continue a route's last segment, as `/admins` does `/admin`. */
function continuationsOf({ path }: Route): Outline {
  const { segments } = boundOf(path);
  return { segments: segments.with(-1, { ...segments.at(-1)!, open: true }), exact: false };
}

function continued({ host, name }: HostProber, route: Route, guard: Route): Probe {
  const { segments } = meet(boundOf(route.path), continuationsOf(guard))!;
  const path = encodePath(segments.map(({ text, open }, at) => `/${text}${open ? `x${at + 1}` : ""}`).join(""));
  return {
    method: methodsOf(host, route).find((method) => takesMethod(guard, method)) ?? "GET",
    host: name,
    path: route.path.trailingSlash && route.path.source !== "/" ? `${path}/` : path,
  };
}

const finders = new WeakMap<HostProber, (outline: Outline) => Route[]>();

function lookalikesNear(prober: HostProber): (outline: Outline) => Route[] {
  const hasLookalikes = ({ access, path }: Route): boolean =>
    access.token !== undefined && boundOf(path).segments.at(-1)?.open === false;
  return memo(finders, prober, () => byOutline(prober.host.routes.filter(hasLookalikes), continuationsOf));
}
