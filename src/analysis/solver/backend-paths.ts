// Paths as a backend sees them. Several hosts and routes can lead to one, through `stripPrefix` or a backend URL's path.
import { groupBy, memo } from "../../base/memo.ts";
import { Refusal } from "../../http/refusal.ts";
import { serverOf } from "../../policy/backend.ts";
import { decodePath, parseTarget } from "../../policy/path.ts";
import { type Backend, backendsOf, type Host, type Route, strippedBy, type Table } from "../../policy/table.ts";
import type { Outline, Segment } from "../request/outline.ts";
import { encodePath, plainPath, type Probe } from "./requests.ts";
import { matches, only, trackedBy } from "./cases.ts";
import { type Lens, lensOf, rerouted } from "./readings.ts";
import type { Condition, Site } from "./solve.ts";
import { applied, SAME } from "./transducers.ts";

/** One route's way to one of its backends. */
export interface Mapping {
  readonly host: Host;
  readonly route: Route;
  readonly backend: Backend;
  readonly server: string;
  /** How many leading segments are removed. */
  readonly strip: number;
  /** What the backend's URL puts in front. */
  readonly base: readonly Segment[];
}

/** A URL's path as a request's would be spelt, since a backend reads `/%61dmin` and `//admin` as `/admin`. */
function normalised(backend: Backend): Backend {
  const target = parseTarget(backend.basePath || "/");
  return target instanceof Refusal ? backend : { ...backend, basePath: target.path.replace(/\/$/, "") };
}

/** Whether every client that can connect to `other` can connect to `host`. */
export function admitsClientsOf(host: Host, other: Host): boolean {
  return host.clientCa === undefined || host.clientCa === other.clientCa;
}

const mappings = new WeakMap<Route, Mapping[]>();

export function mappingsOf(host: Host, route: Route): Mapping[] {
  return memo(mappings, route, () =>
    backendsOf(route).map((written) => {
      const backend = normalised(written);
      const texts = (decodePath(backend.basePath) ?? "").split("/").slice(1);
      return {
        host,
        route,
        backend,
        strip: strippedBy(route),
        server: serverOf(backend),
        base: texts.map((text) => ({ text, open: false })),
      };
    }),
  );
}

export function mappingsByServer({ hosts }: Table): Map<string, Mapping[]> {
  const all = [...hosts.values()].flatMap((host) => host.routes.flatMap((route) => mappingsOf(host, route)));
  return groupBy(all, ({ server }) => server);
}

/** Equal for mappings that turn a request's path into the same path of the same server. */
export function rewriteOf({ server, backend, strip }: Mapping): string {
  return `${server}${backend.basePath} ${strip}`;
}

/** The paths that the backend gets for these requests. */
export function atBackend({ base, strip }: Pick<Mapping, "base" | "strip">, { segments, exact }: Outline): Outline {
  return { segments: [...base, ...segments.slice(strip)], exact };
}

/** A way to make the request of a question on another site, such that the same backend gets the same path. */
export interface Detour {
  readonly site: Site;
  readonly lens: Lens;
  /** It leads only to the backend's `/`. */
  readonly isRootOnly?: boolean;
}

export function detoursOf(from: Mapping, to: Mapping, site: Site): Detour[] {
  const vias =
    rewriteOf(from) === rewriteOf(to) && to.strip === 0 ? [SAME] : rerouted(from, to, plainPath(to.route.path));
  return vias.map((via, at) => ({ site, lens: lensOf(from.route, via), isRootOnly: at > 0 }));
}

/** Undefined if this detour does not lead to that path. */
export function along({ site, lens }: Detour, { method, path }: Probe): Probe | undefined {
  const text = applied(lens.raw, decodePath(path)!);
  return text ? { method, host: site.name, path: encodePath(text) } : undefined;
}

/** The condition that the request, made that way, goes to this route. */
export function winning(detour: Detour, route: Route, method?: string): Condition {
  return {
    paths: only(matches(route.path, detour.lens.normal, trackedBy(route.access))),
    winner: { ...detour, route, method },
  };
}
