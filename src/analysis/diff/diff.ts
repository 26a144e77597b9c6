import type { Config } from "../../config/config.ts";
import { selectingKeys } from "../../config/keys/route.ts";
import { findByHost } from "../../http/host-name.ts";
import { accessText } from "../../policy/access.ts";
import { urlAt } from "../../policy/backend.ts";
import { RouteIndex } from "../../policy/route-index.ts";
import { forwards, type Host, type Route } from "../../policy/table.ts";
import type { Example } from "../example.ts";
import { keyOf } from "../request/outline.ts";
import { movedIssuerDoubts } from "../request/token-checks.ts";
import { mappingsOf, rewriteOf } from "../solver/backend-paths.ts";
import { nameFor, siteOf } from "../solver/requests.ts";
import { Solver } from "../solver/solve.ts";
import { answerText, methodsText } from "../words.ts";
import { untrustedProxyDoubts } from "./addresses.ts";
import { BackendSearch } from "./backend-gains.ts";
import { type Change, ChangeList, pairUp } from "./changes.ts";
import { backendExample, type Difference, exampleOf } from "./example.ts";
import { fingerprint, Fingerprints } from "./fingerprints.ts";
import { FixedHeaders } from "./fixed-headers.ts";
import { GainSearch } from "./gains.ts";
import { headerDoubts, type RouteOn } from "./headers.ts";
import { ignoreDoubts } from "./ignores.ts";
import { invariantDoubts, invariantsExtent } from "./invariants.ts";
import { compareIssuers } from "./issuers.ts";
import { credentialDoubts, expiryDoubts, forwardingDoubts, sessionTokenDoubts } from "./login.ts";
import { lostMcpDoubts, mcpHostDoubts, mcpOriginDoubts } from "./mcp.ts";
import { originDoubts } from "./origins.ts";
import type { PeopleChanges } from "./people-changes.ts";

/** What makes `diff` fail, unless it is accepted. */
export interface Identified {
  /** It changes if the gain grows. */
  readonly id: string;
  /** Present with a list of accepted ids. */
  readonly accepted?: boolean;
}

export interface Diff {
  readonly widened: readonly (Example & Identified)[];
  readonly narrowed: readonly Example[];
  readonly unknown: readonly ({ readonly reason: string } & Identified)[];
  readonly changed: readonly Change[];
  /** With a store. */
  readonly people?: PeopleChanges;
  /** The accepted ids that match nothing. */
  readonly unmatched?: readonly { readonly id: string; readonly line: number }[];
}

/** `differences` is filled with every kind of request by which a person may gain or lose, and not only with the examples. */
export function diff(before: Config, after: Config, differences?: Difference[]): Diff {
  return new Comparison(before, after, differences).run();
}

function withoutRoutes(host: Host): Host {
  return { ...host, routes: [], index: new RouteIndex([]) };
}

function routeText(route: Route): string {
  return [accessText(route.access), answerText(route)].filter(Boolean).join(", ");
}

/** Who may newly pass, though the rules are the same. `from` is the old way, on this host or on another. */
function callerDoubts(where: string, from: RouteOn, to: RouteOn): string[] {
  return [...movedIssuerDoubts(where, from.route, to.route), ...credentialDoubts(where, from, to)];
}

/** What a backend may no longer rely on, of the requests that it got by `from`. */
function backendDoubts(where: string, from: RouteOn, to: RouteOn, search?: GainSearch): string[] {
  return [
    ...headerDoubts(where, from, to),
    ...lostMcpDoubts(where, from, to, search),
    ...forwardingDoubts(where, from, to, search),
    ...expiryDoubts(where, from, to),
  ];
}

/** One host, or one wildcard, as both tables serve it. */
interface HostPair {
  readonly pattern: string;
  /** A request's host that the pattern stands for. */
  readonly name: string;
  readonly old: Host;
  readonly now: Host;
  readonly search: GainSearch;
}

class Comparison {
  readonly #before: Config;
  readonly #after: Config;
  readonly #solver = new Solver();
  readonly #backends: BackendSearch;
  readonly #fixedHeaders: FixedHeaders;
  readonly #prints: { readonly before: Fingerprints; readonly after: Fingerprints };
  readonly #extents = new Map<string, string>();
  readonly #differences: Difference[] | undefined;
  readonly #widened: (Example & Identified)[] = [];
  readonly #narrowed: Example[] = [];
  readonly #list = new ChangeList();

  constructor(before: Config, after: Config, differences: Difference[] | undefined) {
    this.#differences = differences;
    this.#prints = { before: new Fingerprints(before), after: new Fingerprints(after) };
    this.#before = before;
    this.#after = after;
    this.#backends = new BackendSearch(this.#solver, before.table);
    this.#fixedHeaders = new FixedHeaders(before.table, after.table);
  }

  run(): Diff {
    const [before, after, list] = [this.#before, this.#after, this.#list];
    list.compare("the table", before.written, after.written);
    list.doubt(untrustedProxyDoubts(before, after));
    compareIssuers(before, after, list);
    list.doubt(invariantDoubts(before, after), () => invariantsExtent(before, after));
    list.doubt(ignoreDoubts(before, after));
    for (const pattern of new Set([...after.table.hosts.keys(), ...before.table.hosts.keys()])) {
      const [was, is] = [before, after].map(({ table }) => (table.hosts.has(pattern) ? "declared" : undefined));
      if (was !== is) list.add("the table", `host ${pattern}`, was, is);
      this.#compareHost(pattern);
    }
    const unknown = [...list.unknown].map(([reason, extents]) => {
      const whole = extents.has(undefined) && [this.#prints.before.whole(), this.#prints.after.whole()];
      return { reason, id: fingerprint(reason.replace(/ \(line \d+\)/g, ""), extents, whole) };
    });
    return { widened: this.#widened, narrowed: this.#narrowed, unknown, changed: list.changes };
  }

  #compareHost(pattern: string): void {
    const [{ table: before }, { table: after }] = [this.#before, this.#after];
    const name = nameFor(pattern, [before, after]);
    const [old, now] = [before, after].map(({ hosts }) => findByHost(hosts, name));
    // A host that is not served refuses as one with no route does.
    const [was, is] = [
      siteOf(before, old ?? withoutRoutes(now!), name),
      siteOf(after, now ?? withoutRoutes(old!), name),
    ];
    const losses = new GainSearch(this.#solver, was, is);
    for (const gain of losses.gains) this.#narrowed.push(exampleOf(gain, after));
    this.#record("loss", losses);
    if (now === undefined) return;

    const search = new GainSearch(this.#solver, is, was);
    const { gains, undecided, predecessors } = search;
    const extentOf = (route: Route): string => this.#extent({ pattern, old, now }, route);
    for (const gain of gains) {
      const cause = gain.cause && [keyOf(gain.cause.path), gain.cause.methods];
      this.#widened.push({ ...exampleOf(gain, before), id: fingerprint(extentOf(gain.route), cause, gain.token.tool) });
    }
    this.#record("gain", search);

    const gaining = new Set(gains.map(({ route }) => route));
    for (const route of undecided) {
      if (!gaining.has(route)) this.#doubt(pattern, route, "more than the solver can work out", () => extentOf(route));
    }
    if (old === undefined) return;
    this.#list.doubt(
      originDoubts(pattern, old, now),
      () => this.#prints.before.host(old) + this.#prints.after.host(now),
    );
    const whole = (): string => fingerprint(new Set(now.routes.map(extentOf)));
    this.#list.doubt(mcpHostDoubts(this.#solver, pattern, is, old), whole);
    this.#compareRoutes({ pattern, name, old, now, search }, predecessors);
  }

  /** Each route is compared with its former self, and with those that had its requests before, whatever their paths. */
  #compareRoutes(hosts: HostPair, predecessors: ReadonlyMap<Route, ReadonlySet<Route>>): void {
    const { pattern, old, now } = hosts;
    const [{ settings: before }, { settings: after }, list] = [this.#before, this.#after, this.#list];
    const selves = pairUp(
      old.routes,
      now.routes,
      ({ path, methods }) => keyOf(path) + methodsText(methods),
      ({ path }) => keyOf(path),
      ({ path }) => path.source,
    );
    const listed = new Set<string>();
    for (const route of now.routes) {
      const where = pattern + route.path.source;
      const self = selves.get(route);
      const extent = (): string => this.#extent(hosts, route);
      if (self === undefined) list.add(where, "route", undefined, routeText(route));
      if (!self && !predecessors.has(route)) list.doubt(sessionTokenDoubts(pattern, { host: now, route }), extent);
      for (const former of new Set([...(self ? [self] : []), ...(predecessors.get(route) ?? [])])) {
        // Two routes' paths and rules differ as a matter of course, and the search tells what comes of that.
        const skip = (what: string): boolean => former !== self && what in selectingKeys;
        for (const what of list.compare(where, before.get(former)!, after.get(route)!, skip, extent)) listed.add(what);
        this.#compareDestinations(hosts, former, route);
      }
    }
    const kept = new Set(selves.values());
    for (const route of old.routes) {
      if (!kept.has(route)) list.add(pattern + route.path.source, "route", routeText(route), undefined);
    }
    // What the routes inherit has been listed with them.
    list.compare(pattern, before.get(old)!, after.get(now)!, (what) => listed.has(what));
  }

  /** What the backend receives for the requests that `former` had: which backend, which path, which headers, and for how long. */
  #compareDestinations(hosts: HostPair, former: Route, route: Route): void {
    const { pattern, name, old, now, search } = hosts;
    const extent = (): string => this.#extent(hosts, route);
    const [from, to] = [
      { host: old, route: former },
      { host: now, route },
    ];
    this.#list.doubt(callerDoubts(pattern, from, to), extent);
    // Where only the new route forwards, the search has found that as a gain.
    if (!forwards(former) || !forwards(route)) return;
    this.#list.doubt(
      [...backendDoubts(pattern, from, to, search), ...this.#fixedHeaders.doubts(pattern, name, from, to)],
      extent,
    );
    for (const mapping of mappingsOf(now, route)) {
      if (mappingsOf(old, former).some((each) => rewriteOf(each) === rewriteOf(mapping))) continue;
      const peers = this.#backends.peersOf(mapping);
      if (peers === undefined) {
        const url = urlAt(mapping.backend, mapping.backend.basePath);
        this.#list.doubt(
          [`${pattern}${route.path.source} now leads to ${url}, which the old table never named`],
          extent,
        );
        continue;
      }
      const [was, is] = [siteOf(this.#before.table, old, name), siteOf(this.#after.table, now, name)];
      const gain = this.#backends.search(is, mapping, was, former, peers);
      const atBackend = (): string =>
        fingerprint(extent(), keyOf(former.path), former.methods, mapping.server, this.#prints.before.waysTo(mapping));
      for (const peer of peers) {
        this.#list.doubt(
          [
            ...callerDoubts(pattern, peer, mapping),
            ...backendDoubts(pattern, peer, mapping),
            ...(peer.host === old ? [] : [originDoubts, mcpOriginDoubts].flatMap((of) => of(pattern, peer.host, now))),
          ],
          atBackend,
        );
      }
      if (gain === "undecided") {
        this.#doubt(pattern, route, `who could reach its paths of ${mapping.backend.origin} before`, atBackend);
      } else if (gain) {
        this.#addOnce({ ...backendExample(gain, route, this.#before.table), id: atBackend() });
        this.#differences?.push({
          kind: "gain",
          probe: gain.probe,
          formerly: gain.neededCertificate ? [] : gain.formerly,
        });
      }
    }
  }

  /** A fingerprint of all that either table says about the requests which a new route wins. */
  #extent({ pattern, old, now }: { pattern: string; old: Host | undefined; now: Host }, route: Route): string {
    const { before, after } = this.#prints;
    const key = `${pattern} ${route.order}`;
    if (!this.#extents.has(key)) {
      this.#extents.set(key, fingerprint(pattern, after.opened(now, route), before.treatment(old, route)));
    }
    return this.#extents.get(key)!;
  }

  #record(kind: Difference["kind"], search: GainSearch): void {
    if (this.#differences) for (const probe of search.probes) this.#differences.push({ kind, probe });
  }

  #addOnce(example: Example & Identified): void {
    const isKnown = this.#widened.some(({ method, url }) => method === example.method && url === example.url);
    if (!isKnown) this.#widened.push(example);
  }

  #doubt(pattern: string, { path, line }: Route, cause: string, extent: () => string): void {
    this.#list.doubt([`whether anyone gains on ${pattern}${path.source} (line ${line}) depends on ${cause}`], extent);
  }
}
