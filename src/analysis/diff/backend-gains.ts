import { findByHost } from "../../http/host-name.ts";
import { isPublic } from "../../policy/access.ts";
import type { Match } from "../../policy/match.ts";
import { outgoingTarget } from "../../policy/outgoing.ts";
import type { Route, Table } from "../../policy/table.ts";
import {
  admitsClientsOf,
  atBackend,
  atClient,
  type Mapping,
  mappingsByServer,
  mappingsOf,
  rewriteOf,
} from "../backend-paths.ts";
import { findGain, type Side } from "../compare.ts";
import { byFirstSegment, factsOf, meet, type Outline } from "../outline.ts";
import { encodePath, matchOf, nameFor, type Probe, Probes } from "../probes.ts";
import type { Caller } from "../simulate.ts";
import { disguises, encodedPaths, layouts, MAX_LAYOUTS } from "./lookalike-paths.ts";
import { urlAt } from "../../policy/backend.ts";

export interface BackendGain {
  readonly probe: Probe;
  readonly token: Caller;
  /** What the backend is asked for. */
  readonly url: string;
  /** One request that led there in the old table, if any did. */
  readonly formerly: Probe | undefined;
  /** That request needed a client certificate, which this one does not. */
  readonly neededCertificate: boolean;
}

export interface Outcome {
  readonly gain: BackendGain | "undecided" | undefined;
  /** The old routes that led to the same paths. */
  readonly peers: ReadonlySet<Mapping>;
}

/** A request of the old table that leads to a given path of a backend. */
interface Entry extends Side {
  readonly probe: Probe;
  readonly mapping: Mapping;
  /** The same for entries that differ only in what the backend gets. */
  readonly prefix: string;
}

/** All that the old table says about one server. */
interface Server {
  readonly mappings: readonly Mapping[];
  /** Where, among the backend's paths, the old table's answer can change: at each route of each host that leads there. */
  readonly near: (seen: Outline) => readonly { readonly route: Route; readonly seen: Outline }[];
}

/**
 * Finds the requests that reach a path of a backend which the old table kept their token from, by any host and route.
 * Where a request goes to the same place as before, the search at the host has the answer; this is for those that moved.
 */
export class BackendSearch {
  readonly #before: Table;
  readonly #after: Table;
  readonly #mappings: ReadonlyMap<string, readonly Mapping[]>;
  readonly #servers = new Map<string, Server>();
  #allProbes: Probes | undefined;

  constructor(before: Table, after: Table) {
    this.#before = before;
    this.#after = after;
    this.#mappings = mappingsByServer(before);
  }

  get #probes(): Probes {
    return (this.#allProbes ??= new Probes([...this.#before.hosts.values(), ...this.#after.hosts.values()]));
  }

  wasNamed({ server, backend }: Mapping): boolean {
    const isNear = (a: string, b: string): boolean => `${a}/`.startsWith(`${b}/`) || `${b}/`.startsWith(`${a}/`);
    return this.#mappings.get(server)?.some((old) => isNear(old.backend.basePath, backend.basePath)) ?? false;
  }

  /** Searches the requests of the host `name` that `former` had, and that now go by `mapping`. */
  search(name: string, mapping: Mapping, former: Route): Outcome {
    const peers = new Set<Mapping>();
    const hasMoved = !mappingsOf(mapping.host, former).some((old) => rewriteOf(old) === rewriteOf(mapping));
    if (!hasMoved || !this.#mappings.has(mapping.server)) return { gain: undefined, peers };
    const server = this.#server(mapping.server);
    // A URL that the old table never named is a new backend, but for the paths of it that the old table did lead to.
    const isNamed = server.mappings.some(({ backend }) =>
      `${backend.basePath}/`.startsWith(`${mapping.backend.basePath}/`),
    );
    const { paths, isComplete } = this.#candidates(mapping, former, server);
    // Samples speak for the whole only if one way in covered them all: the gaps of two might meet between samples.
    let covering: string[] | undefined;
    let isDecided = isComplete;
    for (const path of paths) {
      for (const method of this.#probes.methodsOf(mapping.route)) {
        const probe = { method, host: name, path };
        const match = matchOf(this.#after, probe);
        if (match?.route !== mapping.route || matchOf(this.#before, probe)?.route !== former) continue;
        const target = outgoingTarget(match, mapping.backend);
        const ways = server.mappings.flatMap((old) => this.#entries(old, target, method, match));
        if (ways.length === 0 && !isNamed) continue;
        for (const way of ways) peers.add(way.mapping);
        const entries = ways.filter((way) => admitsClientsOf(way.mapping.host, mapping.host));
        const open = { table: this.#after, demand: match };
        const token = findGain(open, ...entries);
        if (typeof token === "object") {
          const [url, formerly] = [urlAt(mapping.backend, target), (entries[0] ?? ways[0])?.probe];
          const neededCertificate = entries.length === 0 && ways.length > 0;
          return { gain: { probe, token, url, formerly, neededCertificate }, peers };
        }
        const enough = entries.filter((entry) => !findGain(open, entry)).map(({ prefix }) => prefix);
        covering = covering?.filter((prefix) => enough.includes(prefix)) ?? enough;
        if (token === "undecided" || covering.length === 0) isDecided = false;
      }
    }
    return { gain: isDecided ? undefined : "undecided", peers };
  }

  #server(name: string): Server {
    if (this.#servers.has(name)) return this.#servers.get(name)!;
    const mappings = this.#mappings.get(name)!;
    const rewrites = new Map(mappings.map((mapping) => [`${mapping.host.name} ${rewriteOf(mapping)}`, mapping]));
    const marks = [...rewrites.values()].flatMap((mapping) =>
      mapping.host.routes.flatMap((route) => {
        const { bound, examples } = factsOf(route.path);
        return [...new Set([bound, ...examples])].map((outline) => ({ route, seen: atBackend(mapping, outline) }));
      }),
    );
    return this.#servers.set(name, { mappings, near: byFirstSegment(marks, ({ seen }) => seen) }).get(name)!;
  }

  /** The moved requests' ordinary paths, alone and with each old route and guard laid over what the backend gets. */
  #candidates(mapping: Mapping, former: Route, server: Server): { paths: Set<string>; isComplete: boolean } {
    const { path, allowEncodedSlash: splits } = mapping.route;
    const paths = new Set<string>();
    let isComplete = factsOf(path).plain && factsOf(former.path).plain;
    const regions = factsOf(path).examples.flatMap((own) =>
      factsOf(former.path).examples.flatMap((old) => meet(own, old) ?? []),
    );
    for (const region of regions) {
      for (const each of [...this.#probes.paths(region), ...encodedPaths(region, mapping.route, this.#probes)]) {
        paths.add(each);
      }
      for (const { route, seen } of server.near(atBackend(mapping, region))) {
        const outline = atClient(mapping, region, seen);
        const shared = outline && meet(region, outline);
        for (const each of shared ? this.#probes.paths(shared) : []) paths.add(each);
        let count = 0;
        for (const layout of outline && !isPublic(route.access) ? layouts(region, outline, splits) : []) {
          if (++count > MAX_LAYOUTS) break;
          for (const each of disguises(layout, region.exact, splits, this.#probes)) paths.add(each);
        }
        if (count > MAX_LAYOUTS || ((shared || count > 0) && !factsOf(route.path).plain)) isComplete = false;
      }
    }
    return { paths, isComplete };
  }

  /** The old requests that go by `old` and come out as `target`. What is stripped may hold any value of the new request. */
  #entries(old: Mapping, target: string, method: string, now: Match): Entry[] {
    const { host, route, backend } = old;
    if (!`${target}/`.startsWith(`${backend.basePath}/`)) return [];
    const rest = target.slice(backend.basePath.length);
    const name =
      findByHost(this.#before.hosts, now.hostName) === host ? now.hostName : nameFor(host.name, [this.#before]);
    const own = now.target.text.split("/").slice(1);
    const fillings = [(at: number) => own[at], ...[...now.variables.values()].map((value) => () => value)];
    const prefixes = factsOf(route.path).examples.flatMap(({ segments }) =>
      fillings.map((valueAt) =>
        segments
          .slice(0, old.strip)
          .map(
            ({ text, open }, at) =>
              `/${open ? (valueAt(at)?.startsWith(text) ? valueAt(at) : text + (valueAt(at) || this.#probes.word(0))) : text}`,
          )
          .join(""),
      ),
    );
    return [...new Set(prefixes)].flatMap((prefix, variant) =>
      [rest, ...(rest === "/" ? [""] : [])].flatMap((end) => {
        const probe = { method, host: name, path: encodePath(prefix) + end || "/" };
        const match = matchOf(this.#before, probe);
        if (match?.route !== route || outgoingTarget(match, backend) !== target) return [];
        const start = JSON.stringify([
          name,
          variant,
          rewriteOf(old),
          factsOf(route.path).bound.segments.slice(0, old.strip),
        ]);
        return [{ table: this.#before, demand: match, probe, mapping: old, prefix: start }];
      }),
    );
  }
}
