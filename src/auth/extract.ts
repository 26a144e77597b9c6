import { cookiesOf } from "../http/cookies.ts";
import { SESSION_COOKIE } from "../http/own-cookies.ts";
import { queryValues } from "../http/query.ts";
import { Refusal } from "../http/refusal.ts";
import { SUBPROTOCOL_HEADER, subprotocolsOf } from "../http/subprotocols.ts";
import { KEY_PREFIX } from "../policy/own-issuer.ts";
import { type Host, locationText, type TokenLocation } from "../policy/table.ts";

/** A request's headers, by lower-case name. */
export interface HeaderSource {
  get(name: string): string | undefined;
}

export interface Carried {
  readonly token: string;
  readonly location: TokenLocation;
  /** The other tokens in cookies of the same name. */
  readonly rivals: readonly string[];
}

/** Each may cost a signature check. */
const MAX_COOKIE_TOKENS = 8;

/** The token in an `Authorization` header (RFC 6750 §2.1). Another scheme carries none. */
export function bearerToken(authorization: string | undefined): string | undefined {
  if (authorization === undefined || !/^bearer\s+\S/i.test(authorization)) return undefined;
  return authorization.slice("bearer ".length).trim();
}

/** The password in an `Authorization` header (RFC 7617 §2): empty if it has none, and undefined for another scheme. */
export function basicPassword(authorization: string | undefined): string | undefined {
  if (authorization === undefined || !/^basic(?:\s|$)/i.test(authorization)) return undefined;
  const encoded = authorization.slice("basic".length).trim();
  // Decoders differ in what they make of other characters.
  const pair = /^[A-Za-z\d+/]+={0,2}$/.test(encoded) ? Buffer.from(encoded, "base64").toString("latin1") : "";
  return pair.includes(":") ? pair.slice(pair.indexOf(":") + 1) : "";
}

const IN_HEADER: TokenLocation = { kind: "header", name: "authorization" };
const IN_BASIC: TokenLocation = { kind: "basic", name: "" };

/** An API key that `Authorization` holds in one of these schemes. Its prefix tells it from an application's own secret. */
export function keyIn(authorization: string | undefined, schemes: Host["keySchemes"]): Carried | undefined {
  if (authorization === undefined || schemes.length === 0) return undefined;
  const password = schemes.includes("basic") ? basicPassword(authorization) : undefined;
  const token = password ?? /^token\s+(\S+)$/i.exec(authorization)?.[1];
  return token?.startsWith(KEY_PREFIX) ? { token, location: password ? IN_BASIC : IN_HEADER, rivals: [] } : undefined;
}

/** Whether a WebSocket subprotocol is one of those that carry a token. */
export function carriesToken(subprotocol: string, locations: readonly TokenLocation[]): boolean {
  return locations.some(({ kind, name }) => kind === "subprotocol" && subprotocol.startsWith(name));
}

/** The header that is read for a location, unless that is the cookies'. */
export function headerOf({ kind, name }: TokenLocation): string | undefined {
  if (kind === "header") return name;
  return kind === "basic" ? "authorization" : kind === "subprotocol" ? SUBPROTOCOL_HEADER : undefined;
}

/** The token in the first of the locations that carries one. */
export function extractToken(
  locations: readonly TokenLocation[],
  headers: HeaderSource,
  query: string,
): Carried | Refusal {
  for (const location of locations) {
    const [token, ...rivals] = tokensAt(location, headers, query);
    // The proxy and the backend might each pick another.
    if (rivals.length > 0 && location.kind !== "cookie") return twoTokens(location);
    if (rivals.length >= MAX_COOKIE_TOKENS) {
      return new Refusal(
        "bad_request",
        `the request has more than ${MAX_COOKIE_TOKENS} tokens in cookie:${location.name}`,
      );
    }
    if (token) return { token, location, rivals };
  }
  return new Refusal("token_missing", `this route needs a token, in ${locations.map(placeOf).join(" or ")}`);
}

function placeOf({ kind, name }: TokenLocation): string {
  if (kind === "session") return "a session";
  if (kind === "basic") return "a Basic password";
  if (kind === "subprotocol") return `a WebSocket subprotocol that starts with ${name}`;
  return name === "authorization" && kind === "header" ? "Authorization: Bearer" : `the ${kind} ${name}`;
}

/** One may be empty. */
export function tokensAt({ kind, name }: TokenLocation, headers: HeaderSource, query: string): string[] {
  if (kind === "header") return [headerToken(name, headers.get(name)) ?? ""];
  if (kind === "basic") return [basicPassword(headers.get("authorization")) ?? ""];
  if (kind === "subprotocol") {
    const offered = subprotocolsOf(headers.get(SUBPROTOCOL_HEADER)).filter((each) => each.startsWith(name));
    return [...new Set(offered.map((each) => each.slice(name.length)))];
  }
  if (kind === "query") return [...new Set(queryValues(query, name))];
  const cookies = cookiesOf(headers.get("cookie")).filter(
    (cookie) => cookie.name === (kind === "session" ? SESSION_COOKIE : name),
  );
  return [...new Set(cookies.map(({ value }) => cookieToken(value)))].filter((token) => token !== "");
}

export function twoTokens(location: TokenLocation): Refusal {
  return new Refusal("bad_request", `the request has two different tokens in ${locationText(location)}`);
}

/** The token in a cookie's value. Web frameworks store it after `Bearer` too, and percent-encode the space and any padding. */
export function cookieToken(value: string): string {
  return value.replace(/^bearer(?:\s|%20|\+)+/i, "").replace(/%3d/gi, "=");
}

export function headerToken(name: string, value: string | undefined): string | undefined {
  return bearerToken(value) ?? (name === "authorization" ? undefined : value);
}
