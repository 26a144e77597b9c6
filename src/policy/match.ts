import { METHODS } from "node:http";
import { findByHost, hostName } from "../http/host-name.ts";
import { methodOverrides } from "../http/query.ts";
import { Refusal } from "../http/refusal.ts";
import { isPublic } from "./access.ts";
import { backendReadings } from "./backend-readings.ts";
import { serversOf } from "./backend.ts";
import { guardBindings, sameValues } from "./lookalikes.ts";
import { metadataAt } from "./mcp.ts";
import { isIssuerPath } from "./own-issuer.ts";
import type { Variables } from "./path-pattern.ts";
import { BACKSLASH, ENCODED_SLASH, otherReadings, parseTarget, type Target, type View } from "./path.ts";
import { forwards, hasOwnPaths, hides, type Host, type Route, type Table, takesMethod } from "./table.ts";

/** A route whose access the request must satisfy: the one that won, or one that guards the path. */
export interface Obligation {
  readonly route: Route;
  readonly variables: Variables;
  /** Present if this is a tool's rule. `closed` is the refusal that no token could lift. */
  readonly call?: { readonly tool: string; readonly route: Route; readonly closed: Refusal | undefined };
}

/** All that deciding on a request needs from the table. */
export interface Demand {
  readonly hostName: string;
  /** The port that clients see, from a running proxy: the table may leave it to the system. */
  readonly publicPort?: number;
  /** Empty when anyone may pass. */
  readonly obligations: readonly Obligation[];
}

/** A request that has found its route. */
export interface Match extends Demand {
  readonly refusal: undefined;
  readonly host: Host;
  readonly target: Target;
  readonly route: Route;
  readonly variables: Variables;
  /** The route, or one that guards the path, has `forwardToken: false`. A bystander's backend gets no token either. */
  readonly withholdsToken: boolean;
  /** The method that the query names, as which the request must pass too. */
  readonly override?: string;
}

/** A request that has not, and as much as was learnt about it. */
export interface Miss {
  readonly refusal: Refusal;
  readonly hostName?: string;
  readonly host?: Host;
  readonly target?: Target;
  readonly route?: undefined;
  /** The path is that of this MCP route's metadata. The refusal is for the methods that cannot read it. */
  readonly metadata?: Obligation;
  /** The path is one that the table's own issuer answers. */
  readonly isIssuers?: true;
}

/** HTTP/2 takes any word for a method, and many backends would read `delete` as DELETE. */
export const KNOWN_METHODS: ReadonlySet<string> = new Set(METHODS.filter((method) => method !== "CONNECT"));
const UNKNOWN_METHOD = new Refusal("bad_request", "the request's method is unknown, or not in capitals");
const TWO_METHODS = new Refusal("bad_request", "the request's query names two methods in _method");
const NOT_FORWARDED = new Refusal("denied", "the method that _method names does not reach this backend");

export const OWN_PATHS = "/.jwtd/";
const OWN_PATH = new Refusal("no_route", `the paths under ${OWN_PATHS} belong to the proxy on this host`);
const ISSUERS_PATH = new Refusal("no_route", "this path belongs to the table's own issuer, which answers it by itself");
const ONLY_GET = new Refusal("method_not_allowed", "an MCP server's metadata can only be read", {
  headers: ["Allow", "GET, HEAD"],
});

/** Finds what a request must satisfy. The token plays no part yet. */
export function matchRequest(table: Table, method: string, authority: string, rawTarget: string): Match | Miss {
  const name = hostName(authority);
  if (name === undefined) return { refusal: new Refusal("bad_request", "the request names no valid host") };
  const host = findByHost(table.hosts, name);
  const target = parseTarget(rawTarget);
  if (target === BACKSLASH && host && KNOWN_METHODS.has(method)) return matchBackslash(host, name, method, rawTarget);
  if (target instanceof Refusal) return { refusal: target, hostName: name, host };
  if (!KNOWN_METHODS.has(method)) return { refusal: UNKNOWN_METHOD, hostName: name, host };
  if (host === undefined) {
    return { refusal: new Refusal("unknown_host", `no host ${name} is served here`), hostName: name, target };
  }
  if (isIssuerPath(host, target.path)) return { refusal: ISSUERS_PATH, hostName: name, host, target, isIssuers: true };
  if (isOwnPath(host, target)) {
    return { refusal: OWN_PATH, hostName: name, host, target };
  }
  const metadata = metadataAt(host, target.text);
  return metadata
    ? { refusal: ONLY_GET, hostName: name, host, target, metadata }
    : matchMethods(host, name, method, target);
}

/** Only a route with `keepPath` takes a `%5C`. */
function matchBackslash(host: Host, name: string, method: string, rawTarget: string): Match | Miss {
  const target = parseTarget(rawTarget, true);
  const found =
    target instanceof Refusal || isOwnPath(host, target) ? undefined : matchMethods(host, name, method, target);
  return found?.route?.keepPath ? found : { refusal: BACKSLASH, hostName: name, host };
}

function isOwnPath(host: Host, { path }: Target): boolean {
  return (hasOwnPaths(host) && path.startsWith(OWN_PATHS)) || isIssuerPath(host, path);
}

/** Rails, Laravel, Spring and Express act on a `_method` in the query, so the request must pass as that method too. */
function matchMethods(host: Host, name: string, method: string, target: Target): Match | Miss {
  const own = matchRoute(host, name, method, target);
  const [other, second] = target.query === "" ? [] : methodOverrides(target.query);
  if (other === undefined || own.refusal) return own;
  if (own.route.action.kind !== "forward") return { ...own, override: other };
  if (second !== undefined) return { refusal: TWO_METHODS, hostName: name, host, target };
  const also = matchRoute(host, name, other, target);
  if (also.refusal) return also;
  const reached = serversOf(also.route);
  if (also.route.action.kind !== "forward" || !serversOf(own.route).every((server) => reached.includes(server))) {
    return { refusal: NOT_FORWARDED, hostName: name, host, target };
  }
  const isNew = (each: Obligation): boolean =>
    !own.obligations.some(({ route, variables }) => route === each.route && sameValues(variables, each.variables));
  return {
    ...own,
    override: other,
    obligations: [...own.obligations, ...also.obligations.filter(isNew)],
    withholdsToken: own.withholdsToken || also.withholdsToken,
  };
}

function matchRoute(host: Host, name: string, method: string, target: Target): Match | Miss {
  const readings = [target, ...otherReadings(target)];
  const candidates = host.index.candidates(readings);
  const encodedSlash = target.text.includes(ENCODED_SLASH);
  for (const route of candidates) {
    const variables = takesMethod(route, method) ? route.path.match(target) : undefined;
    if (variables === undefined) continue;
    if (encodedSlash && !route.allowEncodedSlash) break;
    const guarded = backendReadings(route, target, readings);
    if (guarded instanceof Refusal) return { refusal: guarded, hostName: name, host, target };
    const guards = guardsOf(route, guarded === readings ? candidates : host.index.candidates(guarded), method, guarded);
    const hider = forwards(route) ? guards.findIndex((guard) => hides(guard.route)) : -1;
    const bound = hider < 0 ? [{ route, variables }, ...guards] : [guards[hider]!, ...guards.slice(0, hider)];
    return {
      refusal: undefined,
      hostName: name,
      host,
      target,
      route: bound[0]!.route,
      variables: bound[0]!.variables,
      obligations: bound.filter((each) => !isPublic(each.route.access)),
      withholdsToken: bound.some((each) => each.route.filters.forwardToken === false),
    };
  }
  const refusal = encodedSlash
    ? new Refusal("bad_request", "the request's path holds %2F, and no route with allowEncodedSlash takes it")
    : unrouted(candidates, method, target);
  return { refusal, hostName: name, host, target };
}

/** Whether an earlier route has a say in the requests that only look like its own. */
export function isGuard(route: Route, winner: Route): boolean {
  return !isPublic(route.access) || route.filters.forwardToken === false || (hides(route) && forwards(winner));
}

function guardsOf(
  winner: Route,
  candidates: readonly Route[],
  method: string,
  readings: readonly View[],
): Obligation[] {
  const guards: Obligation[] = [];
  for (const route of candidates) {
    if (route.order >= winner.order) break;
    if (!isGuard(route, winner) || !takesMethod(route, method)) continue;
    for (const variables of guardBindings(route.path, winner.path, readings)) guards.push({ route, variables });
  }
  return guards;
}

function unrouted(candidates: readonly Route[], method: string, target: Target): Refusal {
  const methods = new Set(candidates.flatMap((route) => (route.path.match(target) ? [...(route.methods ?? [])] : [])));
  if (methods.size === 0) return new Refusal("no_route", "no route covers this path");
  const allow = [...methods].join(", ");
  return new Refusal("method_not_allowed", `this path takes ${allow}, not ${method}`, { headers: ["Allow", allow] });
}
