import { headerOf } from "../../auth/extract.ts";
import { rewrite } from "../../http/fields.ts";
import {
  canonical,
  connectionOptions,
  HOP_BY_HOP,
  isForwarding,
  OVERRIDES,
  PROXY_WRITES,
} from "../../http/header-names.ts";
import { tableHeaders } from "../../policy/identity.ts";
import type { Match } from "../../policy/match.ts";
import type { Host } from "../../policy/table.ts";
import type { RequestContext } from "../request/context.ts";
import { withBackendTags } from "./compression.ts";
import { withCredentials } from "./credential-headers.ts";

const DROPPED = new Set([...HOP_BY_HOP, ...OVERRIDES, ...PROXY_WRITES]);
/** A client may not strip these by naming them in `Connection`. */
const END_TO_END = new Set(["authorization", "content-length"]);

/** The headers that the backend receives. */
export function requestHeaders(context: RequestContext, match: Match): string[] {
  const { head, exchange, trusted, id } = context;
  const { host, route } = match;
  let headers = ["Host", head.authority];
  const options = connectionOptions(head.get("connection"));
  let sentCookies = false;
  for (let at = 0; at < head.names.length; at++) {
    const name = head.names[at]!;
    if (name.startsWith(":")) continue;
    const meaning = canonical(name);
    if (DROPPED.has(meaning) || route.ownedHeaders.has(meaning)) continue;
    if (meaning !== name && (END_TO_END.has(meaning) || isForwarding(meaning) || aliasesToken(name, host))) continue;
    if ((!trusted && isForwarding(name)) || (options.has(name) && !END_TO_END.has(name))) continue;
    if (name !== "cookie") headers.push(head.raw[2 * at]!, head.raw[2 * at + 1]!);
    else if (!sentCookies) headers.push(head.raw[2 * at]!, head.get("cookie")!);
    sentCookies ||= name === "cookie";
  }

  const { address } = exchange.peer;
  const chain = trusted ? head.get("x-forwarded-for") : undefined;
  headers.push("X-Request-Id", id);
  headers.push("X-Forwarded-For", chain ? `${chain}, ${address}` : address);
  headers.push("X-Forwarded-Proto", context.scheme);
  headers.push("X-Forwarded-Host", (trusted && head.get("x-forwarded-host")) || head.authority);

  headers = withCredentials(headers, context);
  if (route.filters.compress) headers = withBackendTags(headers);
  if (context.adapter) headers = context.adapter.requestHeaders(headers);
  if (context.assertion !== undefined) headers.push("X-Jwtd-Assertion", context.assertion);
  if (route.filters.setHeaders.length > 0) {
    headers = rewrite(headers, (name, value) =>
      route.filters.setHeaders.some(({ key }) => key === canonical(name)) ? undefined : value,
    );
  }
  for (const [name, value] of tableHeaders(match, context.decision!)) {
    if (value !== undefined) headers.push(name, value);
  }
  return headers;
}

/** Fields that frame a request or say who sent it. Only its head was judged, and a backend may merge trailers into that. */
const HEAD_ONLY = new Set([...DROPPED, ...END_TO_END, "cookie", "trailer"]);

/** The trailers that the backend receives. */
export function requestTrailers({ exchange }: RequestContext, { host, route }: Match): string[] {
  return rewrite(exchange.trailers, (name, value) => {
    const meaning = canonical(name);
    const isReserved =
      HEAD_ONLY.has(meaning) ||
      isForwarding(meaning) ||
      route.ownedHeaders.has(meaning) ||
      host.tokenLocations.some((each) => canonical(headerOf(each) ?? "") === meaning) ||
      route.filters.setHeaders.some(({ key }) => key === meaning);
    return isReserved ? undefined : value;
  });
}

function aliasesToken(name: string, { tokenLocations }: Host): boolean {
  return tokenLocations.some((each) => headerOf(each) !== name && canonical(headerOf(each) ?? "") === canonical(name));
}
