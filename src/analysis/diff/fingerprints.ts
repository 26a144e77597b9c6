// An example is one request of many, so an id hashes all that decides how many there are. Lines and comments are no part of it.
import { createHash } from "node:crypto";
import { memo } from "../../base/memo.ts";
import type { Config } from "../../config/config.ts";
import { issuersOf } from "../../policy/access.ts";
import { isObject } from "../../policy/claims.ts";
import { isGuard } from "../../policy/match.ts";
import type { PathPattern } from "../../policy/path-pattern.ts";
import { type Host, type Issuer, type Route, takesMethod } from "../../policy/table.ts";
import { atBackend, type Mapping, mappingsByServer, mappingsOf, rewriteOf } from "../solver/backend-paths.ts";
import { boundOf, byLead, keyOf, meet, type Outline } from "../request/outline.ts";
import { coversPath } from "../solver/requests.ts";

/** Long enough that nobody can search for a larger gain with the same id. */
export const ID_LENGTH = 32;

/** Lists whose order has no meaning. */
const UNORDERED = new Set(["requirements", "values", "anyOf", "allowFrom", "audience"]);

export function fingerprint(...parts: unknown[]): string {
  return createHash("sha256").update(canonical(parts)).digest("hex").slice(0, ID_LENGTH);
}

function canonical(value: unknown, isUnordered = false): string {
  if (value instanceof Set || value instanceof Map) return canonical([...value], true);
  if (Array.isArray(value)) {
    const items = value.map((item) => canonical(item));
    return `[${(isUnordered ? items.sort() : items).join()}]`;
  }
  if (!isObject(value)) return typeof value === "bigint" ? String(value) : (JSON.stringify(value) ?? "null");
  const entries = Object.entries(value).filter(([, each]) => each !== undefined);
  const texts = entries.map(([key, each]) => `${JSON.stringify(key)}:${canonical(each, UNORDERED.has(key))}`);
  return `{${texts.sort().join()}}`;
}

function remembered<Key>(make: (key: Key) => string): (key: Key) => string {
  const known = new Map<Key, string>();
  return (key) => memo(known, key, () => make(key));
}

/** Whether `outer` matches every request that `inner` does. */
function takesAll(outer: Route, inner: Route): boolean {
  const methods = inner.methods ? [...inner.methods].every((method) => takesMethod(outer, method)) : !outer.methods;
  return methods && coversPath(outer.path, inner.path);
}

/** Fingerprints of the parts of one table. */
export class Fingerprints {
  readonly #config: Config;
  readonly #near = new Map<Host, (path: PathPattern) => readonly Route[]>();
  #mappings: ReadonlyMap<string, readonly Mapping[]> | undefined;

  constructor(config: Config) {
    this.#config = config;
  }

  readonly issuer = remembered((issuer: Issuer) => {
    const { revocations, maxStale, client } = this.#config.issuers.find((each) => each.issuer === issuer)!.written;
    return fingerprint(issuer, revocations, maxStale, client?.id);
  });

  /** Who can connect to a host, and how they show who they are. A wildcard has the names that no other host has. */
  readonly host = remembered(({ name, clientCa, tokenLocations, login, cors }: Host) => {
    const names = name.startsWith("*") ? [...this.#config.table.hosts.keys()] : [];
    const taken = new Set(names.filter((each) => each.endsWith(name.slice(1))));
    const origins = cors && [cors.origins, cors.methods, cors.credentials];
    return fingerprint(name, taken, clientCa, tokenLocations, login.map(this.issuer), origins);
  });

  /** Which requests a route takes, and whom it lets make them. */
  readonly #access = remembered(({ path, methods, allowEncodedSlash, keepPath, access, filters }: Route) => {
    const issuers = issuersOf(access).map(this.issuer);
    const paths = [keyOf(path), path.names, allowEncodedSlash, keepPath];
    return fingerprint(paths, methods, access, issuers, filters.forwardToken);
  });

  /** A route with all that it does for a request. A secret's `${VARIABLE}` is not read. */
  #route(host: Host, route: Route): string {
    const { identity, setHeaders, closeOnExpiry } = route.filters;
    const headers = setHeaders.map(({ key, value }) => [key, value]);
    const ways = mappingsOf(host, route).map(rewriteOf);
    return fingerprint(
      this.#access(route),
      route.action.kind,
      new Set(ways),
      new Set(identity),
      new Set(headers),
      closeOnExpiry,
    );
  }

  /** The routes of a host that could win or guard a request which `route`, of any table, takes. */
  #touching(host: Host, route: Route, before = Infinity): Route[] {
    return memo(this.#near, host, () => byLead(host.routes))(route.path).filter((other) => {
      if (other.order >= before) return false;
      if (route.methods && ![...route.methods].some((method) => takesMethod(other, method))) return false;
      return isGuard(other, route) || meet(boundOf(route.path), boundOf(other.path)) !== undefined;
    });
  }

  /** All that a route lets in: without an earlier route, it would win more requests, or meet fewer guards. */
  opened(host: Host, route: Route): string {
    const earlier = new Set(this.#touching(host, route, route.order).map(this.#access));
    return fingerprint(this.host(host), this.#route(host, route), earlier);
  }

  /** How this table treats the requests of another table's route. */
  treatment(host: Host | undefined, route: Route): string {
    if (host === undefined) return "";
    const routes = this.#touching(host, route);
    const last = routes.findIndex((each) => takesAll(each, route));
    const reached = last < 0 ? routes : routes.slice(0, last + 1);
    return fingerprint(this.host(host), ...reached.map((each) => this.#route(host, each)));
  }

  /** This table's ways to the paths of a backend that another table's route leads to. */
  waysTo(mapping: Mapping): string {
    this.#mappings ??= mappingsByServer(this.#config.table);
    const seen = (each: Mapping): Outline => atBackend(each, boundOf(each.route.path));
    const ways = this.#mappings.get(mapping.server)?.filter((each) => meet(seen(each), seen(mapping)));
    return fingerprint(new Set(ways?.map(({ host, route }) => this.host(host) + this.#access(route))));
  }

  whole(): string {
    const { hosts, issuers } = this.#config.table;
    const routes = (host: Host): string[] => host.routes.map((route) => this.#route(host, route));
    return fingerprint(
      new Set([...hosts.values()].map((host) => [this.host(host), routes(host)])),
      issuers.map(this.issuer),
    );
  }
}
