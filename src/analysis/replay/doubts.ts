// What a new table may refuse for a reason that a log does not show, such as a body's size or where the token was.
import type { Config } from "../../config/config.ts";
import { issuersOf } from "../../policy/access.ts";
import { asksForAddress, asksForToken } from "../../policy/authorize.ts";
import type { Match } from "../../policy/match.ts";
import { FEATURES, mcpObligation } from "../../policy/mcp.ts";
import { isAmbient, type Issuer, locationText } from "../../policy/table.ts";
import type { Entry } from "./log-lines.ts";

/** A request as one table sees it. */
export interface Seen {
  readonly config: Config;
  readonly match: Match;
}

const differ = (a: unknown, b: unknown): boolean => JSON.stringify(a) !== JSON.stringify(b);

/** All of a line that `doubtOn` looks at, beside its routes. */
export function doubtKey({ method, issuer, credential, relayed, anonymous, tool }: Entry): string {
  return `${method} ${credential?.split(":")[0]} ${relayed} ${anonymous} ${tool === undefined} ${issuer}`;
}

export function doubtOn(entry: Entry, old: Seen, now: Seen): string | undefined {
  const [before, after] = [old.match, now.match];
  const [maxBefore = Infinity, maxAfter = Infinity] = [before, after].map(({ route }) => route.filters.maxBody);
  const [rateBefore, rateAfter] = [before, after].map(({ route, host }) => route.filters.rateLimit ?? host.rateLimit);
  const [mcpBefore, mcpAfter] = [before, after].map((match) => mcpObligation(match)?.route.access.mcp);
  if (after.host.clientCa !== undefined && after.host.clientCa !== before.host.clientCa) {
    return "it needs another client certificate";
  }
  if (maxAfter < maxBefore && !["GET", "HEAD"].includes(entry.method)) return "its body may be over maxBody";
  if (rateAfter && differ(rateBefore, rateAfter)) return "it may be over the new rateLimit";
  if (asksForAddress(after) && (entry.relayed || differ(old.config.trustedProxies, now.config.trustedProxies))) {
    return "it came through a proxy, so its address may not count";
  }
  if (mcpAfter && !mcpBefore) return "an MCP route looks at its body and headers";
  const isOldLine = entry.issuer === undefined && entry.anonymous === undefined;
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
  const { revocations } = config.issuers.find((each) => each.issuer === issuer)!.written;
  return [keySource, typ, maxAge, decrypts, introspect, clientId, email, revocations !== undefined];
}
