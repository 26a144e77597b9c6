// Which requests an invariant is about.
import { findByHost } from "../../http/host-name.ts";
import { serverOf } from "../../policy/backend.ts";
import type { Invariant } from "../../policy/invariant.ts";
import { type Route, type Table, takesMethod } from "../../policy/table.ts";
import { type Mapping, mappingsOf } from "../solver/backend-paths.ts";
import { leadOf, mayResemble } from "../request/outline.ts";
import { methodKinds, nameFor, siteOf } from "../solver/requests.ts";
import { both, type Case, resembling, trackedBy } from "../solver/cases.ts";
import { lensOf, otherReadingsOf, toBackend } from "../solver/readings.ts";
import type { Site } from "../solver/solve.ts";
import { accessOf } from "./needs.ts";

/** The requests that one route wins on one site, and where they go if the invariant is about a backend. */
export interface Way {
  readonly site: Site;
  readonly route: Route;
  readonly methods: readonly string[];
  readonly mapping: Mapping | undefined;
}

/** It leaves out only routes of which no request can fit. */
export function* waysOf(table: Table, invariant: Invariant): Generator<Way> {
  const server = invariant.backend && serverOf(invariant.backend);
  for (const site of sitesOf(table, invariant.host)) {
    const all = methodKinds([
      ...site.host.routes,
      invariant,
      { methods: invariant.tool === undefined ? undefined : new Set(["POST"]) },
    ]);
    const kinds = all.filter((method) => invariant.methods?.has(method) ?? true);
    // A tool is called with POST, so an example should be too.
    if (invariant.tool !== undefined) kinds.sort((a, b) => Number(b === "POST") - Number(a === "POST"));
    for (const route of site.host.routes) {
      for (const mapping of server === undefined
        ? [undefined]
        : mappingsOf(site.host, route).filter((each) => each.server === server)) {
        const isMoved = mapping && (mapping.strip > 0 || mapping.base.length > 0);
        if (!isMoved && !mayResemble(leadOf(route.path), invariant.path)) continue;
        const methods = kinds.filter((method) => takesMethod(route, method));
        if (methods.length > 0) yield { site, route, methods, mapping };
      }
    }
  }
}

/** One name for each host of the table that serves a name of the pattern. */
function sitesOf(table: Table, pattern: string | undefined): Site[] {
  const names = new Set([...table.hosts.keys(), pattern ?? []].flat().map((each) => nameFor(each, [table])));
  return [...names].flatMap((name) => {
    const host = coversHost(pattern, name) ? findByHost(table.hosts, name) : undefined;
    return host ? [siteOf(table, host, name)] : [];
  });
}

export function coversHost(pattern: string | undefined, name: string): boolean {
  return pattern === undefined || findByHost(new Map([[pattern, true]]), name) === true;
}

/**
 * The cases in which a request fits. A path that fits as it stands gives the variables as a route's would. Any other
 * gives them once for each way in which a backend could read it as the invariant's path.
 */
export function* fitting({ path, needs }: Invariant, { route, mapping }: Way): Generator<Case> {
  const via = mapping && toBackend(mapping);
  const lens = lensOf(route, via);
  const tracked = trackedBy(accessOf(needs));
  const own = resembling(path, lens.normal, tracked);
  yield* own.yes;
  for (const reading of otherReadingsOf(lens, route.keepPath, path)) {
    for (const paths of resembling(path, reading, tracked).yes) {
      yield* own.no.map((otherwise) => both(paths, otherwise));
    }
  }
}
