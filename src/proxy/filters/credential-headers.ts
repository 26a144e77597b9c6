// Which of a request's credentials go on to the backend.
import { basicPassword, bearerToken, carriesToken, cookieToken, headerToken } from "../../auth/extract.ts";
import { Session } from "../../auth/session/session.ts";
import { cookiesOf, passesFor } from "../../http/cookies.ts";
import { hasField, rewrite, withoutField } from "../../http/fields.ts";
import { withoutOwnCookies } from "../../http/own-cookies.ts";
import { SUBPROTOCOL_HEADER, subprotocolsOf } from "../../http/subprotocols.ts";
import type { Decision } from "../../policy/authorize.ts";
import { subjectOf } from "../../policy/claims.ts";
import { percentEncode } from "../../policy/path.ts";
import type { Host, TokenLocation } from "../../policy/table.ts";
import type { RequestContext } from "../request/context.ts";
import { withoutOwnCredentials } from "./own-credentials.ts";

export function withCredentials(given: string[], context: RequestContext): string[] {
  const { match, token, credential, decision } = context;
  const { own } = context.runtime.loaded.config.table;
  const { host, route } = match;
  const { tokenLocations: locations } = host;
  const withholdsToken = match.withholdsToken || route.isBystander;
  const isSession = credential instanceof Session;
  let headers = given;
  if (host.login.length > 0) {
    headers = rewrite(headers, (name, value) => (name === "cookie" ? withoutOwnCookies(value) : value));
  }
  if (locations.some(({ kind }) => kind === "subprotocol")) headers = withoutTokenSubprotocols(headers, locations);
  if (withholdsToken || isSession) headers = onlyToken(headers, undefined, host);
  else if (token !== undefined && (locations.length > 1 || locations[0]!.kind === "cookie")) {
    headers = onlyToken(headers, token, host);
  }
  if (locations.some(({ kind }) => kind === "basic")) {
    headers = rewrite(headers, (name, value) =>
      name === "authorization" ? vouchedBasic(value, token, decision!) : value,
    );
  }
  if (own) headers = withoutOwnCredentials(headers, context, own);
  if (!isSession || withholdsToken || route.filters.forwardToken !== true) return headers;
  return [
    ...withoutField(headers, "authorization"),
    "Authorization",
    `Bearer ${context.accessToken ?? credential.record.grant.accessToken}`,
  ];
}

/** A backend may believe a Basic user name. So it gets the token's subject there, or no Basic credentials at all. */
function vouchedBasic(value: string, token: string | undefined, { claims }: Decision): string | undefined {
  const password = basicPassword(value);
  if (password === undefined) return value;
  if (password !== token || claims === undefined) return undefined;
  const name = (subjectOf(claims) ?? "").replace(/[:%\p{Cc}]/gu, percentEncode);
  return `Basic ${Buffer.from(`${name}:${token}`).toString("base64")}`;
}

/** Removes tokens other than the one that was judged, since a backend may believe whichever it finds. */
function onlyToken(headers: readonly string[], token: string | undefined, { tokenLocations, login }: Host): string[] {
  const carries = (kind: TokenLocation["kind"], name: string): boolean =>
    tokenLocations.some((each) => each.kind === kind && each.name === name);
  return rewrite(headers, (name, value) => {
    const password = name === "authorization" && carries("basic", "") ? basicPassword(value) : undefined;
    if (password !== undefined) return password === token ? value : undefined;
    if (name !== "cookie") {
      // An application behind a login may have passwords of its own.
      const isBackends =
        name === "authorization" && bearerToken(value) === undefined && (login.length > 0 || token === undefined);
      return !carries("header", name) || isBackends || headerToken(name, value) === token ? value : undefined;
    }
    const cookies = cookiesOf(value);
    const kept = cookies.filter((cookie) =>
      carries("cookie", cookie.name)
        ? cookieToken(cookie.value) === token
        : !tokenLocations.some((each) => each.kind === "cookie" && passesFor(cookie, each.name)),
    );
    return kept.length === cookies.length ? value : kept.map(({ text }) => text).join("; ") || undefined;
  });
}

function withoutTokenSubprotocols(headers: readonly string[], locations: readonly TokenLocation[]): string[] {
  return rewrite(headers, (name, value) => {
    if (name !== SUBPROTOCOL_HEADER) return value;
    return (
      subprotocolsOf(value)
        .filter((each) => !carriesToken(each, locations))
        .join(", ") || undefined
    );
  });
}

/** For a 101. A client that offered subprotocols fails the handshake if none is chosen, and the backend never saw the token's. */
export function withSubprotocol(headers: readonly string[], { head, match }: RequestContext): readonly string[] {
  const offered = subprotocolsOf(head.get(SUBPROTOCOL_HEADER));
  const removed = offered.find((each) => carriesToken(each, match.host.tokenLocations));
  if (removed === undefined || hasField(headers, SUBPROTOCOL_HEADER)) return headers;
  return [...headers, "Sec-WebSocket-Protocol", removed];
}
