// What a new table may refuse for a reason that a log does not show, such as a body's size or where the token was.
import type { Config } from "../../config/config.ts";
import { issuersOf } from "../../policy/access.ts";
import { asksForAddress, asksForToken } from "../../policy/authorize.ts";
import type { Match } from "../../policy/match.ts";
import { FEATURES, mcpObligation } from "../../policy/mcp.ts";
import { type Host, isAmbient, type Issuer, locationText, unenforcedKey } from "../../policy/table.ts";
import type { Entry } from "./log-lines.ts";

/** A request as one table sees it. */
export interface Seen {
  readonly config: Config;
  readonly match: Match;
}

const differ = (a: unknown, b: unknown): boolean => JSON.stringify(a) !== JSON.stringify(b);

/** All of a line that `doubtOn` looks at, beside its routes. */
export function doubtKey({ method, issuer, credential, relayed, normalised, anonymous, tool }: Entry): string {
  return `${method} ${credential?.split(":")[0]} ${relayed} ${normalised} ${anonymous} ${tool === undefined} ${issuer}`;
}

export function doubtOn(entry: Entry, old: Seen, now: Seen): string | undefined {
  const [before, after] = [old.match, now.match];
  const [maxBefore = Infinity, maxAfter = Infinity] = [before, after].map(({ route }) => route.filters.maxBody);
  const [rateBefore, rateAfter] = [before, after].map(counterOf);
  const [mcpBefore, mcpAfter] = [before, after].map((match) => mcpObligation(match)?.route.access.mcp);
  const isOldLine = entry.issuer === undefined && entry.anonymous === undefined;
  if (after.host.clientCa !== undefined && after.host.clientCa !== before.host.clientCa) {
    return "it needs another client certificate";
  }
  if (maxAfter < maxBefore && !["GET", "HEAD"].includes(entry.method)) return "its body may be over maxBody";
  if (rateAfter && differ(rateBefore, rateAfter)) return "it may be over the new rateLimit";
  const mayBeRelayed = entry.relayed ?? (isOldLine && !asksForAddress(before));
  if (asksForAddress(after) && (mayBeRelayed || trustsOthers(old.config, now.config))) {
    return "it may have come through a proxy, whose address does not count";
  }
  const lostProxy = old.config.trustedProxies.some((network) => !now.config.trustedProxies.includes(network));
  if (isEnforceable(old) && (lostProxy || !isEnforceable(now))) {
    return "it may have come by forward-auth, which would no longer serve it";
  }
  if ((entry.normalised ?? isOldLine) && before.route.keepPath !== after.route.keepPath) {
    return "the log has only the normal form of its path, and keepPath judges the path as it came";
  }
  if (mcpAfter && !mcpBefore) return "an MCP route looks at its body and headers";
  if (isOldLine && entry.tool === undefined && Object.values(FEATURES).some((name) => mcpAfter?.tools[name])) {
    return "it may have used a resource or a prompt";
  }
  const lostOrigin = [...(before.host.cors?.origins ?? [])].some((origin) => !after.host.cors?.origins.has(origin));
  const mindsOrigin = mcpAfter !== undefined || (asksForToken(after) && after.host.tokenLocations.some(isAmbient));
  if (mindsOrigin && (lostOrigin || (before.host.cors?.credentials && !after.host.cors?.credentials))) {
    return "it may have come from a site that cors no longer lists";
  }
  return asksForToken(before) && asksForToken(after) ? doubtOnToken(entry, old, now) : undefined;
}

/** The new table may then take another address for the client's. */
export function trustsOthers(old: Config, now: Config): boolean {
  return differ(old.trustedProxies, now.trustedProxies);
}

/** Whether an OPTIONS request may fare otherwise as a preflight, which `cors` answers before any route. */
export function doubtOnPreflight({ cors: before }: Host, host: Host | undefined): string | undefined {
  const origins = host?.cors?.origins;
  if (before === undefined) return origins && "it may be a preflight, which cors answers for its origins alone";
  return origins?.has("*") || [...before.origins].every((origin) => origins?.has(origin))
    ? undefined
    : "it may be a preflight from a site that cors no longer lists";
}

/** A route's own limit has a count for that route alone. */
function counterOf({ route: { filters, path, methods = new Set() }, host }: Match): unknown {
  const limit = filters.rateLimit ?? host.rateLimit;
  return limit === host.rateLimit ? limit : [limit, path.source, path.exact, [...methods]];
}

/** Whether forward-auth would decide on it. See `screenDescribed`. */
function isEnforceable({ config, match }: Seen): boolean {
  const { host, route, withholdsToken } = match;
  return (
    config.startup.forwardAuth !== undefined &&
    route.action.kind === "forward" &&
    !(withholdsToken || host.clientCa || mcpObligation(match) || unenforcedKey(route))
  );
}

function doubtOnToken({ issuer: name, credential }: Entry, old: Seen, now: Seen): string | undefined {
  const [placesBefore = [], placesAfter = []] = [old, now].map(({ match }) =>
    match.host.tokenLocations.map(locationText),
  );
  const isSession = credential?.startsWith("session");
  const used = placesBefore.filter((place) => isSession === undefined || isSession === (place === "session"));
  const lostScheme =
    !isSession && old.match.host.keySchemes.some((scheme) => !now.match.host.keySchemes.includes(scheme));
  if (lostScheme || used.some((place) => !placesAfter.includes(place))) {
    return "its token may be in a place that no longer counts";
  }
  // The first place that holds anything decides.
  const comesFirst = (other: string, place: string, places: readonly string[]): boolean =>
    places.slice(0, places.indexOf(place)).includes(other);
  if (
    used.some((place) =>
      placesAfter.some((other) => comesFirst(other, place, placesAfter) && !comesFirst(other, place, placesBefore)),
    )
  ) {
    return "it may hold another token, in a place that now comes first";
  }
  const [limitsBefore, limitsAfter] = [old.config.written.sessions, now.config.written.sessions];
  if (isSession && (limitsAfter.max < limitsBefore.max || limitsAfter.idle < limitsBefore.idle)) {
    return "its session may be over the new limits";
  }
  if (
    isSession !== false &&
    old.match.host.login.some((login) => !now.match.host.login.some((each) => each.name === login.name))
  ) {
    return `its session may be from a provider that "login" no longer names`;
  }
  if (now.config.table.leeway < old.config.table.leeway && !isSession) {
    return "its token may have needed the old leeway";
  }
  const [signers = [], takers = []] = [old, now].map(({ match }) =>
    match.obligations.flatMap(({ route }) => issuersOf(route.access)),
  );
  for (const signer of signers.filter((each) => name === undefined || each.name === name)) {
    const same = takers.filter(({ keySource, name: own }) => keySource === signer.keySource || own === signer.name);
    if (same.some((each) => differ(checksOf(old, signer), checksOf(now, each)))) {
      return `the issuer ${signer.name} has other keys or checks`;
    }
  }
  return undefined;
}

function checksOf({ config }: Seen, issuer: Issuer): unknown[] {
  const { keySource, typ, maxAge, decrypts, introspect, clientId, email } = issuer;
  const { revocations, secondFactor } = config.issuers.find((each) => each.issuer === issuer)!.written;
  return [keySource, typ, maxAge, decrypts, introspect, clientId, email, secondFactor, revocations !== undefined];
}
