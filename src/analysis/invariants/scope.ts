// Which requests an invariant is about.
import { findByHost } from "../../http/host-name.ts";
import { Refusal } from "../../http/refusal.ts";
import { serverOf } from "../../policy/backend.ts";
import type { Invariant } from "../../policy/invariant.ts";
import type { Match } from "../../policy/match.ts";
import { outgoingTarget } from "../../policy/outgoing.ts";
import type { Variables } from "../../policy/path-pattern.ts";
import { keptReadings, otherReadings, parseTarget } from "../../policy/path.ts";
import type { Host, Route, Table } from "../../policy/table.ts";
import { type Mapping, mappingsOf } from "../backend-paths.ts";
import { nameFor, type Probes } from "../probes.ts";

/** The requests that one route wins on one host, and how their paths become those that the invariant speaks of. */
export interface Way extends Pick<Mapping, "host" | "route" | "strip" | "base"> {
  readonly hostName: string;
  readonly methods: readonly string[];
  /** Undefined if the invariant speaks of the client's path. */
  readonly backend: Mapping["backend"] | undefined;
}

export function* waysOf(table: Table, invariant: Invariant, probes: Probes): Generator<Way> {
  const server = invariant.backend && serverOf(invariant.backend);
  for (const [hostName, host] of hostsOf(table, invariant.host)) {
    for (const route of host.routes) {
      const methods = probes.methodsOf(route).filter((method) => invariant.methods?.has(method) ?? true);
      if (methods.length === 0) continue;
      // A tool is called with POST, so an example should be too.
      if (invariant.tool !== undefined) methods.sort((a, b) => Number(b === "POST") - Number(a === "POST"));
      if (server === undefined) yield { host, route, hostName, methods, strip: 0, base: [], backend: undefined };
      else for (const each of mappings(host, route)) if (each.server === server) yield { ...each, hostName, methods };
    }
  }
}

const known = new WeakMap<Route, Mapping[]>();

function mappings(host: Host, route: Route): Mapping[] {
  return known.get(route) ?? known.set(route, mappingsOf(host, route)).get(route)!;
}

/** One request's host for each host of the table that serves a name of the pattern. */
function hostsOf(table: Table, pattern: string | undefined): [string, Host][] {
  const names = new Set([...table.hosts.keys(), pattern ?? []].flat().map((each) => nameFor(each, [table])));
  return [...names].flatMap((name) => {
    const host = coversHost(pattern, name) ? findByHost(table.hosts, name) : undefined;
    return host ? [[name, host]] : [];
  });
}

export function coversHost(pattern: string | undefined, name: string): boolean {
  return pattern === undefined || findByHost(new Map([[pattern, true]]), name) === true;
}

/**
 * The values of the invariant's variables, if the request fits it. A path that fits as it stands gives them as a
 * route's would. Any other gives them once for each way in which a backend could read it as the invariant's path.
 */
export function bindingsOf({ path }: Invariant, { backend }: Way, match: Match): Variables[] {
  const target = backend ? parseTarget(outgoingTarget(match, backend), true) : match.target;
  if (target instanceof Refusal) return [];
  const own = path.resembles(target);
  if (own) return [own];
  const readings = match.route.keepPath ? keptReadings(target.raw) : otherReadings(target);
  if (readings instanceof Refusal) return [];
  return readings.flatMap((view) => (path.simple && view.text.includes("//") ? [] : (path.resembles(view) ?? [])));
}
