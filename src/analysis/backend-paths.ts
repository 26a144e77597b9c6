// Paths as a backend sees them. Several hosts and routes can lead to one, through `stripPrefix` or a backend URL's path.
import { Refusal } from "../http/refusal.ts";
import { serverOf } from "../policy/backend.ts";
import { decodePath, parseTarget } from "../policy/path.ts";
import { type Backend, backendsOf, type Host, type Route, strippedBy, type Table } from "../policy/table.ts";
import { meet, type Outline, type Segment } from "./outline.ts";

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

export function mappingsOf(host: Host, route: Route): Mapping[] {
  return backendsOf(route).map((written) => {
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
  });
}

export function mappingsByServer({ hosts }: Table): Map<string, Mapping[]> {
  const found = new Map<string, Mapping[]>();
  for (const host of hosts.values()) {
    for (const mapping of host.routes.flatMap((route) => mappingsOf(host, route))) {
      (found.get(mapping.server) ?? found.set(mapping.server, []).get(mapping.server)!).push(mapping);
    }
  }
  return found;
}

/** Equal for mappings that turn a request's path into the same path of the same server. */
export function rewriteOf({ server, backend, strip }: Mapping): string {
  return `${server}${backend.basePath} ${strip}`;
}

/** The paths that the backend gets for these requests. */
export function atBackend({ base, strip }: Pick<Mapping, "base" | "strip">, { segments, exact }: Outline): Outline {
  return { segments: [...base, ...segments.slice(strip)], exact };
}

/** The requests that start as those of `own` do, and for which the backend gets one of the paths `seen`. */
export function atClient({ base, strip }: Mapping, own: Outline, seen: Outline): Outline | undefined {
  const below = meet({ segments: base, exact: false }, seen);
  return (
    below && {
      segments: [...own.segments.slice(0, strip), ...below.segments.slice(base.length)],
      exact: seen.exact,
    }
  );
}
