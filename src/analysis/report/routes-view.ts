// What really happens on each route, from the solver's cells, as plain data.
import { groupBy } from "../../base/memo.ts";
import type { Config } from "../../config/config.ts";
import { isPublic } from "../../policy/access.ts";
import { asksForAddress } from "../../policy/authorize.ts";
import { serverOf } from "../../policy/backend.ts";
import type { Match } from "../../policy/match.ts";
import { toolsOf } from "../../policy/mcp.ts";
import { requirementsOf } from "../../policy/rule.ts";
import { backendsOf, type Route, takesMethod } from "../../policy/table.ts";
import type { TokenRule } from "../../policy/token-rule.ts";
import { probersOf, waysRound } from "../check/check.ts";
import type { HostProber } from "../check/warning.ts";
import { circumstancesFor } from "../request/circumstances.ts";
import { boundOf } from "../request/outline.ts";
import { leastGuarded, matchOf, methodsOf, requestText } from "../solver/requests.ts";
import { matches, only } from "../solver/cases.ts";
import { lensOf } from "../solver/readings.ts";
import type { Witness } from "../solver/solve.ts";
import { callerWords, type Level, LEVELS, needsOf, outcomeOf, requestWords, toolNeeds } from "./plain-words.ts";

/** More earlier routes than this are counted, and not named. */
const MAX_NAMED = 8;

export interface RouteView {
  /** Through all hosts, from 1. */
  readonly number: number;
  readonly host: string;
  readonly path: string;
  readonly methods: string;
  readonly requests: string;
  readonly level: Level;
  /** Some tools need more than the level says. */
  readonly hasToolRules: boolean;
  readonly needs: readonly string[];
  /** Requests that get round it. */
  readonly gaps: readonly string[];
  readonly tools: readonly { readonly name: string; readonly needs: string }[];
  /** One name for each server, however the table spells it. */
  readonly backends: readonly string[];
  readonly outcome: string;
}

export function routeViews(config: Config): Map<Route, RouteView> {
  const probers = probersOf(config);
  const routes = probers.flatMap(({ host }) => host.routes);
  const numbers = new Map(routes.map((route, at) => [route, at + 1]));
  const servers = groupBy(routes.flatMap(backendsOf), serverOf);
  const ways = groupBy(waysRound(config, probers), ({ roundOf }) => roundOf!.route);

  const view = (prober: HostProber, route: Route): RouteView => {
    const gaps = (ways.get(route) ?? []).map(({ example, roundOf }) => {
      const taker = numbers.get(matchOf(config.table, example!)!.route)!;
      return `${callerWords(roundOf!.caller)} gets round it with ${requestText(example!)}, by route ${taker}.`;
    });
    const { level, guards } = leastAsked(prober, route);
    const earlier = takersOf(prober, route).map((each) => numbers.get(each)!);
    const named =
      earlier.length > MAX_NAMED
        ? `${earlier.length} earlier routes`
        : `${earlier.length > 1 ? "Routes" : "Route"} ${earlier.join(", ")}`;
    const tools = route.access.mcp ? toolsOf(route.access.mcp) : [];
    return {
      number: numbers.get(route)!,
      host: prober.host.name,
      path: route.path.source,
      methods: [...(route.methods ?? [])].join(","),
      requests: requestWords(route),
      level: gaps.length > 0 ? "round" : level,
      hasToolRules: tools.some(({ access }) => !isPublic(access)),
      needs: [
        ...(level === "unused" && gaps.length === 0 ? [] : needsOf(prober.host, route)),
        ...(route.access.deny ? [] : guards).map(
          (guard) =>
            `As its path looks like that of route ${numbers.get(guard)!}, ${guard.access.deny ? "it is closed too" : "all that that route needs"}.`,
        ),
        ...(earlier.length > 0
          ? [
              `${named} ${earlier.length > 1 ? "take" : "takes"} ${level === "unused" ? "all" : "some"} of its requests first.`,
            ]
          : []),
      ],
      gaps,
      tools: tools.map(({ name, access }) => ({ name, needs: toolNeeds(name, access) })),
      backends:
        route.access.deny || level === "unused"
          ? []
          : [...new Set(backendsOf(route).map((each) => servers.get(serverOf(each))![0]!.origin))],
      outcome: level === "unused" ? "Nowhere" : outcomeOf(route),
    };
  };
  return new Map(probers.flatMap((prober) => prober.host.routes.map((route) => [route, view(prober, route)] as const)));
}

/** The least that any request of the route needs, with the guards that such a request meets. */
function leastAsked(site: HostProber, route: Route): { level: Level; guards: Route[] } {
  const methods = methodsOf(site.host, route);
  const found = methods.map((method) => leastGuarded(site.solver, site, route, [method]));
  if (found.includes("undecided")) return { level: "unknown", guards: [] };
  const order = Object.keys(LEVELS);
  const [least] = (found.flat() as Witness[])
    .map(({ match }) => ({
      level: levelOf(match),
      guards: [...new Set(match.obligations.map((each) => each.route))].filter((each) => each !== route),
    }))
    .sort((a, b) => order.indexOf(a.level) - order.indexOf(b.level) || a.guards.length - b.guards.length);
  if (least === undefined) return { level: "unused", guards: [] };
  return site.solver.solve({ site, route, methods, tools: [undefined] }) ? least : { ...least, level: "closed" };
}

function levelOf(match: Match): Level {
  const tokens = match.obligations.flatMap(({ route }) => route.access.token ?? []);
  const asksMore = ({ rule, required, issuers, refusesSessions }: TokenRule): boolean =>
    requirementsOf(rule).length + required.length > 0 || refusesSessions || issuers.every(({ issuer }) => issuer.rule);
  const isPlaced = asksForAddress(match);
  if (circumstancesFor(match).length === 0) return "closed";
  if (tokens.length > 0) {
    return isPlaced || match.host.clientCa !== undefined || tokens.some(asksMore) ? "rights" : "known";
  }
  if (match.host.clientCa === undefined) return isPlaced ? "network" : "open";
  return isPlaced ? "rights" : "certificate";
}

/** The earlier routes that win some request with this one's path and methods. */
function takersOf(site: HostProber, route: Route): Route[] {
  return site.meeting(boundOf(route.path)).filter((taker) => {
    if (taker.order >= route.order) return false;
    const methods = methodsOf(site.host, route).filter((method) => takesMethod(taker, method));
    const conditions = [{ paths: only(matches(route.path, lensOf(taker).normal)) }];
    return typeof site.solver.solve({ site, route: taker, methods, conditions, anyCaller: true }) === "object";
  });
}
