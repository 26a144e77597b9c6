import { groupBy, memo } from "../../base/memo.ts";
import { isPublic } from "../../policy/access.ts";
import { spellsOut } from "../../policy/lookalikes.ts";
import { writtenRoute } from "../../policy/mcp.ts";
import type { PathPattern } from "../../policy/path-pattern.ts";
import { forwards, hides, type Route, strippedBy, takesMethod } from "../../policy/table.ts";
import { byOutline } from "../outline-index.ts";
import { boundOf, byLead, keyOf, leadOf, mayResemble, type Outline } from "../request/outline.ts";
import { type Caller, simulate } from "../request/simulate.ts";
import { type Detour, winning } from "../solver/backend-paths.ts";
import { alone, counterpart, implies } from "../solver/callers.ts";
import { lensOf } from "../solver/readings.ts";
import { matchOf, methodKinds, type Probe } from "../solver/requests.ts";
import type { Condition, Site, Solver } from "../solver/solve.ts";
import { canRefuse, givesAsMuch, guardedBy, missing, refusalsBy } from "./refusals.ts";

export interface Gain {
  readonly probe: Probe;
  readonly token: Caller;
  /** The route that lets it in. */
  readonly route: Route;
  /** The route whose rule refused it, if one did. */
  readonly cause?: Route | undefined;
}

/**
 * What one table lets in on a host and another does not. Such a request is won by some open route, and the strict table
 * refuses it for one of few reasons: see `refusals.ts`. The solver is asked about each, unless the two routes, or two
 * guards, have the very same path. Then they take the same requests with the same variables, and only their rules matter.
 */
export class GainSearch {
  readonly gains: Gain[] = [];
  /** Every request that was found, since a person may gain by one of them alone. */
  readonly probes: Probe[] = [];
  readonly undecided = new Set<Route>();
  /** For each open route, the strict ones that had some of its requests, or may have. */
  readonly predecessors = new Map<Route, Set<Route>>();
  readonly #solver: Solver;
  readonly #open: Site;
  readonly #strict: Site;
  readonly #methods: readonly string[];
  readonly #meeting: (outline: Outline) => Route[];
  readonly #near: (path: PathPattern) => readonly Route[];
  readonly #twins: { readonly open: Map<string, Route[]>; readonly strict: Map<string, Route[]> };
  readonly #implied = new Map<string, boolean>();
  readonly #heirs = new Map<Route, Route[]>();
  /** For each strict guard, the place after which an open route has it for all of its methods. */
  readonly #keptAfter: number[] = [];

  constructor(solver: Solver, open: Site, strict: Site) {
    [this.#solver, this.#open, this.#strict] = [solver, open, strict];
    const byPath = ({ host }: Site): Map<string, Route[]> => groupBy(host.routes, ({ path }) => keyOf(path));
    this.#twins = { open: byPath(open), strict: byPath(strict) };
    this.#methods = methodKinds([...open.host.routes, ...strict.host.routes]);
    this.#meeting = byOutline(strict.host.routes, ({ path }) => boundOf(path));
    this.#near = byLead(strict.host.routes);
    for (const route of open.host.routes) this.#search(route);
  }

  /** Whether an open route takes a request that `former` had and a route like `guard` guarded, and none like it does now. */
  losesGuard(
    route: Route,
    former: Route,
    isLike: (guard: Route) => boolean,
    guards: readonly Route[],
  ): Route | undefined {
    return guards.find((guard) => {
      if (guard.order >= former.order || !mayResemble(leadOf(route.path), guard.path)) return false;
      const heirs = readsAlike(route, former, guard)
        ? (this.#twins.open.get(keyOf(guard.path)) ?? []).filter(isLike)
        : [];
      const methods = this.#methods.filter(
        (method) =>
          [route, former, guard].every((each) => takesMethod(each, method)) && !isTakenBefore(route, heirs, method),
      );
      const conditions = methods.length === 0 ? [] : guardedBy(this.#detour(route), former, guard, false);
      return this.#solver.first(
        conditions.map((each) => ({
          site: this.#open,
          route,
          methods,
          conditions: [each],
          anyCaller: true,
          avoids: isLike,
        })),
      );
    });
  }

  #detour(route: Route): Detour {
    return { site: this.#strict, lens: lensOf(route) };
  }

  #search(route: Route): void {
    if (route.access.deny) return;
    const own = this.#methods.filter(
      (method) => takesMethod(route, method) && !isTakenBefore(route, this.#twins.open.get(keyOf(route.path))!, method),
    );
    const twins = this.#twins.strict.get(keyOf(route.path)) ?? [];
    const detour = this.#detour(route);
    this.#ask(
      route,
      own.filter((method) => !twins.some((twin) => takesMethod(twin, method))),
      [missing(detour)],
    );
    for (const former of this.#meeting(boundOf(route.path))) {
      const heirs = this.#twins.open.get(keyOf(former.path)) ?? [];
      const methods = own.filter(
        (method) =>
          takesMethod(former, method) && !isTakenBefore(former, twins, method) && !isTakenBefore(route, heirs, method),
      );
      if (methods.length === 0) continue;
      const isTwin = twins.includes(former);
      if (
        !isTwin &&
        !this.#solver.solve({
          site: this.#open,
          route,
          methods,
          anyCaller: true,
          conditions: [winning(detour, former)],
        })
      ) {
        continue;
      }
      memo(this.predecessors, route, () => new Set()).add(former);
      const leads = !forwards(route) || former.action.kind === "forward";
      const isImplied = this.#implies(route, former, isTwin);
      const takesAsMuch = former.keepPath === route.keepPath && (former.allowEncodedSlash || !route.allowEncodedSlash);
      for (const condition of leads && isImplied && takesAsMuch ? [] : refusalsBy(detour, former, leads)) {
        if (!(condition.fails ? isImplied : leads && takesAsMuch)) this.#ask(route, methods, [condition]);
      }
      if (leads) this.#searchGuards(route, former, methods);
    }
  }

  #searchGuards(route: Route, former: Route, methods: readonly string[]): void {
    const isTwin = readsAlike(route, former);
    for (const guard of this.#near(route.path)) {
      if (guard.order >= former.order) break;
      if (!canRefuse(guard, former) || (isTwin && !hides(guard) && this.#keptFrom(guard) < route.order)) continue;
      const isHiding = hides(guard) && forwards(former);
      const heirs = readsAlike(route, former, guard)
        ? this.#heirsOf(guard).filter((heir) => !isHiding || (hides(heir) && forwards(route)))
        : [];
      const lost = methods.filter((method) => takesMethod(guard, method) && !isTakenBefore(route, heirs, method));
      if (lost.length === 0 || (!isHiding && this.#implies(route, guard, false))) continue;
      this.#ask(route, lost, guardedBy(this.#detour(route), former, guard));
    }
  }

  /** The open routes that have a guard's path and ask for no less. */
  #heirsOf(guard: Route): Route[] {
    return memo(this.#heirs, guard, () =>
      (this.#twins.open.get(keyOf(guard.path)) ?? []).filter((heir) => this.#implies(heir, guard, true)),
    );
  }

  #keptFrom(guard: Route): number {
    return (this.#keptAfter[guard.order] ??= Math.max(
      ...this.#methods
        .filter((method) => takesMethod(guard, method))
        .map((method) => this.#heirsOf(guard).find((heir) => takesMethod(heir, method))?.order ?? Infinity),
    ));
  }

  /** By their rules alone. Routes with the same path have the same variables, and any others have unrelated ones. */
  #implies(open: Route, strict: Route, samePath: boolean): boolean {
    if (isPublic(strict.access)) return true;
    return memo(this.#implied, `${samePath} ${kindOf(open)} ${kindOf(strict)}`, () =>
      implies(
        alone(this.#open.table, this.#open.name, open),
        alone(this.#strict.table, this.#strict.name, strict, samePath ? "" : "other"),
      ),
    );
  }

  #ask(route: Route, methods: readonly string[], anyOf: readonly Condition[]): void {
    if (methods.length === 0) return;
    const answer = this.#solver.first(
      anyOf.map((condition) => ({ site: this.#open, route, methods, conditions: [condition] })),
    );
    if (answer === "undecided") this.undecided.add(route);
    if (typeof answer !== "object") return;
    const { probe } = answer;
    const { table } = this.#strict;
    const before = matchOf(table, probe);
    this.probes.push(probe);
    for (const token of answer.callers) {
      const issuer = this.#open.table.issuers.find(({ name }) => name === token.issuer);
      const decision = givesAsMuch(before, route)
        ? simulate(table, before, { ...token, issuer: issuer && counterpart(table, issuer).name })
        : undefined;
      if (decision && !decision.refusal) this.undecided.add(route);
      else this.#report({ probe, token, route, cause: decision?.failed && writtenRoute(decision.failed.obligation) });
    }
  }

  /** One example is enough for each pair of what lets in and what refused, and each tool. */
  #report(gain: Gain): void {
    const isSame = ({ route, cause, token }: Gain): boolean =>
      route === gain.route && cause === gain.cause && token.tool === gain.token.tool;
    if (!this.gains.slice(this.gains.findLastIndex(({ route }) => route !== gain.route) + 1).some(isSame)) {
      this.gains.push(gain);
    }
  }
}

function isTakenBefore(route: Route, others: readonly Route[], method: string): boolean {
  return others.some((other) => other.order < route.order && takesMethod(other, method));
}

/** Whether a guard that applies where `former` has won also applies where `route` has. With no guard named, whether all do. */
function readsAlike(route: Route, former: Route, guard?: Route): boolean {
  const isTwin = keyOf(route.path) === keyOf(former.path);
  if (route.keepPath !== former.keepPath || strippedBy(route) !== strippedBy(former)) return false;
  return (
    isTwin ||
    (guard !== undefined &&
      !route.keepPath &&
      ![true, false].some((closely) => spellsOut(route.path, guard.path, closely)))
  );
}

const kinds = new WeakMap<Route, number>();
const numbers = new Map<string, number>();

/** The same for routes that ask the same of a caller. */
export function kindOf(route: Route): number {
  return memo(kinds, route, () => memo(numbers, JSON.stringify([route.access, route.path.names]), () => numbers.size));
}
