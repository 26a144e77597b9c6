import { RE2JS } from "re2js";
import { groupBy } from "../../base/memo.ts";
import { urlAt } from "../../policy/backend.ts";
import { outgoingTarget } from "../../policy/outgoing.ts";
import { type Route, type Table, takesMethod } from "../../policy/table.ts";
import { boundOf, leadOf, mayResemble, meet, type Outline } from "../request/outline.ts";
import type { Caller } from "../request/simulate.ts";
import {
  admitsClientsOf,
  along,
  atBackend,
  type Detour,
  detoursOf,
  type Mapping,
  mappingsByServer,
  rewriteOf,
  winning,
} from "../solver/backend-paths.ts";
import { passesAs } from "../solver/callers.ts";
import { not, regexTest } from "../solver/cases.ts";
import { lensOf, toBackend } from "../solver/readings.ts";
import { matchOf, methodKinds, plainPath, type Probe, siteOf } from "../solver/requests.ts";
import type { Condition, Site, Solver } from "../solver/solve.ts";
import { canRefuse, givesAsMuch, guardedBy, missing, refusalsBy } from "./refusals.ts";

/** How many questions are asked about one route's moved requests. */
const MAX_QUESTIONS = 5000;

export interface BackendGain {
  readonly probe: Probe;
  readonly token: Caller;
  /** What the backend is asked for. */
  readonly url: string;
  /** The requests that led there in the old table. */
  readonly formerly: readonly Probe[];
  /** Those all needed a client certificate, which this one does not. */
  readonly neededCertificate: boolean;
}

/** One host's routes that strip the same prefix, and lead to the same place. */
interface OldWay extends Detour {
  readonly mappings: readonly Mapping[];
}

/**
 * Finds the requests that reach a path of a backend which the old table kept their caller from, by any host and route.
 * Where a request goes to the same place as before, the search at the host has the answer; this is for those that moved.
 */
export class BackendSearch {
  readonly #solver: Solver;
  readonly #before: Table;
  readonly #mappings: ReadonlyMap<string, readonly Mapping[]>;

  constructor(solver: Solver, before: Table) {
    this.#solver = solver;
    this.#before = before;
    this.#mappings = mappingsByServer(before);
  }

  /** The old routes that may have led to the same paths. Undefined if the old table knew nothing of that place. */
  peersOf(mapping: Mapping): Mapping[] | undefined {
    const all = this.#mappings.get(mapping.server) ?? [];
    const peers = all.filter((old) => meet(seenBy(old), seenBy(mapping)));
    return peers.length > 0 || this.#isNamed(mapping) ? peers : undefined;
  }

  /** A URL that the old table never named is a new backend, but for the paths of it that the old table did lead to. */
  #isNamed({ server, backend: { basePath } }: Mapping): boolean {
    return (
      this.#mappings.get(server)?.some(({ backend }) => `${backend.basePath}/`.startsWith(`${basePath}/`)) ?? false
    );
  }

  /** Searches the requests that `former` had on the site `old`, and that now go by `mapping`. */
  search(
    site: Site,
    mapping: Mapping,
    old: Site,
    former: Route,
    peers: readonly Mapping[],
  ): BackendGain | "undecided" | undefined {
    const { route } = mapping;
    const groups = groupBy(peers, (peer) => `${peer.host.name} ${rewriteOf(peer)} ${prefixOf(peer)}`);
    const all = [...groups.values()].flatMap((mappings): OldWay[] => {
      const { host } = mappings[0]!;
      const there = host === old.host ? old : siteOf(this.#before, host);
      return detoursOf(mapping, mappings[0]!, there).map((detour) => ({ ...detour, mappings }));
    });
    const methods = methodKinds([
      route,
      former,
      ...[site, ...all.map((way) => way.site)].flatMap(({ host }) => host.routes),
    ]);
    let left = MAX_QUESTIONS;
    /** Looks for a request that every way refuses, and learns which ways matter from those that one of them admits. */
    const explore = (
      method: string,
      conditions: readonly Condition[],
      ways: readonly OldWay[],
    ): BackendGain | "undecided" | undefined => {
      const answer = left-- > 0 ? this.#solver.solve({ site, route, methods: [method], conditions }) : "undecided";
      if (typeof answer !== "object") return answer;
      const {
        probe,
        match,
        callers: [token],
      } = answer;
      const issuer = site.table.issuers.find(({ name }) => name === token!.issuer);
      const entries = all.flatMap((way) => {
        const there = along(way, probe);
        const demand = there && matchOf(this.#before, there);
        return givesAsMuch(demand, route) && way.mappings.some((each) => each.route === demand.route)
          ? [{ way, there: there!, demand }]
          : [];
      });
      const open = entries.filter(({ way }) => admitsClientsOf(way.site.host, site.host));
      const admitting = open.find(({ demand }) => passesAs({ table: this.#before, demand }, token!, issuer))?.way;
      if (admitting === undefined) {
        const url = urlAt(mapping.backend, outgoingTarget(match, mapping.backend));
        const neededCertificate = open.length === 0 && entries.length > 0;
        return {
          probe,
          token: token!,
          url,
          formerly: (neededCertificate ? entries : open).map(({ there }) => there),
          neededCertificate,
        };
      }
      if (!ways.includes(admitting)) return "undecided";
      let outcome: "undecided" | undefined;
      for (const refusal of refusalsOn(admitting, mapping, method)) {
        const found = explore(
          method,
          [...conditions, refusal],
          ways.filter((way) => way !== admitting),
        );
        if (typeof found === "object") return found;
        outcome ??= found;
      }
      return outcome;
    };
    const moved = [winning({ site: old, lens: lensOf(route) }, former)];
    const found = methods
      .filter((method) => takesMethod(route, method) && takesMethod(former, method))
      .map((method) => explore(method, moved, all));
    return found.find((each) => typeof each === "object") ?? found.find(Boolean);
  }
}

function seenBy(mapping: Mapping): Outline {
  return atBackend(mapping, boundOf(mapping.route.path));
}

function prefixOf({ route, strip }: Mapping): string {
  return plainPath(route.path)
    .split("/", strip + 1)
    .join("/");
}

function* refusalsOn(way: OldWay, mapping: Mapping, method: string): Generator<Condition> {
  const [first] = way.mappings as [Mapping];
  const leads = way.isRootOnly ? "/$" : `${RE2JS.quote(first.base.map(({ text }) => `/${text}`).join(""))}(?:/|$)`;
  yield { paths: not(regexTest(leads, toBackend(mapping))) };
  yield missing(way);
  const routes = way.site.host.routes.filter((route) => takesMethod(route, method));
  // With a prefix or a URL's path in between, outlines do not line up, and every route is asked about.
  const isPlain = first.strip === 0 && first.base.length === 0;
  for (const former of routes.filter(({ path }) => !isPlain || meet(boundOf(path), seenBy(mapping)))) {
    const isWay = way.mappings.some(({ route }) => route === former);
    yield* refusalsBy(way, former, isWay);
    for (const guard of isWay ? routes : []) {
      if (canRefuse(guard, former) && mayResemble(leadOf(former.path), guard.path)) {
        yield* guardedBy(way, former, guard);
      }
    }
  }
}
