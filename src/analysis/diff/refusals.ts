// The ways in which a site can refuse a request that another site's route takes. Each is a condition for the solver.
import { isPublic } from "../../policy/access.ts";
import type { Match } from "../../policy/match.ts";
import type { Variables } from "../../policy/path-pattern.ts";
import { forwards, hides, type Route } from "../../policy/table.ts";
import { type Detour, winning } from "../solver/backend-paths.ts";
import { alone } from "../solver/callers.ts";
import { ALL_PATHS, both, guarding, only, refusedBy } from "../solver/cases.ts";
import type { Side } from "../solver/formula.ts";
import type { Condition } from "../solver/solve.ts";

/** To be let in to a redirect or a fixed answer is less than to reach a backend. A hidden lookalike is nothing. */
export function givesAsMuch(strict: Match | undefined, open: Route): strict is Match {
  return (
    strict?.route.path.match(strict.target) !== undefined && (!forwards(open) || strict.route.action.kind === "forward")
  );
}

/** No route takes the request. */
export function missing(detour: Detour): Condition {
  return { paths: ALL_PATHS, winner: { ...detour, route: undefined } };
}

/** `former` takes the request, and refuses it or the caller by itself. Without `leads`, it refuses by taking it at all. */
export function refusalsBy(detour: Detour, former: Route, leads: boolean): Condition[] {
  const won = winning(detour, former);
  if (!leads) return [won];
  const { table, name } = detour.site;
  const own = { ...won, fails: (variables: Variables): Side => alone(table, name, former, variables) };
  const malformed = refusedBy(former, detour.lens).map((test) => ({ ...won, paths: both(won.paths, only(test)) }));
  return [...(isPublic(former.access) ? [] : [own]), ...malformed];
}

/** `former` takes the request, and this earlier route guards it. With `refuses`, it also turns the caller away. */
export function guardedBy(detour: Detour, former: Route, guard: Route, refuses = true): Condition[] {
  const won = winning(detour, former);
  const { table, name } = detour.site;
  const fails =
    refuses && !(hides(guard) && forwards(former))
      ? (variables: Variables): Side => alone(table, name, guard, variables)
      : undefined;
  return guarding(guard, former, detour.lens).map((paths) => ({ ...won, paths: both(paths, won.paths), fails }));
}

export function canRefuse(guard: Route, former: Route): boolean {
  return guard.order < former.order && (!isPublic(guard.access) || (hides(guard) && forwards(former)));
}
