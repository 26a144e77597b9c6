// Decisions for another proxy, which describes a request in X-Forwarded-Method, -Host and -Uri and forwards it itself.
import { basicPassword } from "../../auth/extract.ts";
import { fieldValue } from "../../http/fields.ts";
import { canonical, OVERRIDES } from "../../http/header-names.ts";
import { hostName } from "../../http/host-name.ts";
import { Refusal } from "../../http/refusal.ts";
import { RequestHead } from "../../http/request-head.ts";
import { asksForAddress } from "../../policy/authorize.ts";
import { tableHeaders } from "../../policy/identity.ts";
import { mcpObligation } from "../../policy/mcp.ts";
import { keptPath } from "../../policy/outgoing.ts";
import { type Route, unenforcedKey } from "../../policy/table.ts";
import type { RequestContext } from "../request/context.ts";
import { withCredentials } from "../filters/credential-headers.ts";
import type { Exchange } from "../listeners/exchange.ts";

const DESCRIPTION = ["x-forwarded-method", "x-forwarded-host", "x-forwarded-uri"];

const ORIGINAL_URL = "x-original-url";
const ASSERTION = "x-jwtd-assertion";

/** The outer proxy writes these itself, whatever the table's `setHeaders` say. */
const OUTER = /^x-(?:forwarded-(?:for|proto|host|method|uri|port|server|prefix)|real-ip|request-id)$/;

const bad = (fault: string): Refusal => new Refusal("bad_request", fault);

/** The request that is asked about. */
export function describedRequest({ headers }: Exchange): RequestHead {
  const own = new RequestHead("GET", "/", headers);
  const [method = "", host = "", uri = ""] = DESCRIPTION.map((name) =>
    own.isRepeated(name) ? undefined : own.get(name),
  );
  const rest = headers.filter((_item, at) => !["host", ":authority"].includes(own.names[at >> 1]!));
  return new RequestHead(method, uri, ["Host", host, ...rest]);
}

/** Refuses what cannot be judged or enforced from a description. */
export function screenDescribed({ head, trusted, found }: RequestContext): Refusal | undefined {
  const host = found?.host;
  if (!trusted) return new Refusal("origin_refused", "forward-auth serves only loopback and trustedProxies");
  if (!head.method || !head.authority || !head.target) {
    return bad("forward-auth needs one each of X-Forwarded-Method, X-Forwarded-Host and X-Forwarded-Uri");
  }
  if (host?.clientCa !== undefined) {
    return new Refusal("misdirected_request", "this host needs a client certificate, which forward-auth cannot see");
  }
  if (found?.route ? mcpObligation(found) : found?.metadata) {
    return new Refusal("not_enforceable", 'this route has "mcp", and forward-auth cannot see which tool is called');
  }
  if (found?.route && found.withholdsToken) {
    return new Refusal(
      "not_enforceable",
      'this route has "forwardToken: false", and forward-auth cannot withhold a token',
    );
  }
  if (found?.route && found.route.action.kind !== "forward") {
    return new Refusal(
      "not_enforceable",
      `this route has "${found.route.action.kind}", and forward-auth can only allow or refuse`,
    );
  }
  const unenforced = found?.route && unenforcedKey(found.route);
  if (unenforced) {
    return new Refusal(
      "not_enforceable",
      `this route has "${unenforced}", and forward-auth does not carry the request`,
    );
  }
  // The address would be the outer proxy's own, which is often in a listed network.
  if (found?.route && !head.get("x-forwarded-for") && asksForAddress(found)) {
    return new Refusal("not_enforceable", 'this route has "allowFrom", and the outer proxy sent no X-Forwarded-For');
  }
  // The outer proxy forwards the request as it came, so what this proxy would mend or drop must be refused.
  const isKept = found?.route?.keepPath && keptPath(found) === found.target.raw;
  if (!isKept && /\/\/|\/(?:\.|%2e){1,2}(?:\/|$)/i.test(head.target.split("?")[0]!)) {
    return bad("the request's path holds a dot segment or a doubled slash");
  }
  if (head.names.includes(ORIGINAL_URL) && !originalAgrees(head)) {
    return bad("X-Original-URL or X-Original-Method disagrees with X-Forwarded-Method, -Host and -Uri");
  }
  const misleading = head.names.find(
    (name) =>
      (OVERRIDES.has(canonical(name)) && name !== ORIGINAL_URL) ||
      (found?.route && isTables(canonical(name), found.route) && !OUTER.test(name)) ||
      (name !== ASSERTION && canonical(name) === ASSERTION) ||
      // Only a host with `assertion` answers with one, which the outer proxy puts in its place.
      (name === ASSERTION && !host?.assertion),
  );
  return misleading === undefined
    ? undefined
    : bad(`the request has the header ${misleading}, which could mislead the backend`);
}

/** The table fills or removes this header. The outer proxy may not have been told to copy it. */
function isTables(key: string, { ownedHeaders, filters }: Route): boolean {
  if (["host", "authorization", "cookie"].includes(key)) return false;
  return ownedHeaders.has(key) || filters.setHeaders.some((header) => header.key === key);
}

/** ingress-nginx describes the request a second time. If the two differ, a client may have written one of them. */
function originalAgrees(head: RequestHead): boolean {
  const original = new RequestHead(head.get("x-original-method") ?? head.method, head.get(ORIGINAL_URL)!, []);
  return (
    !head.isRepeated(ORIGINAL_URL) &&
    original.method === head.method &&
    original.target === head.target &&
    hostName(original.authority) === hostName(head.authority)
  );
}

/** The 200 has the request's credentials as the backend is to get them, and every name that the host's table fills. */
export function answerAuth(context: RequestContext): Refusal | undefined {
  const { match, head, token } = context;
  const carriers = match.host.tokenLocations.flatMap(({ kind, name }) => (kind === "header" ? name : []));
  const names = [...new Set(["cookie", "authorization", ...carriers])];
  const given = names.flatMap((name) => {
    const value = head.get(name);
    return value === undefined ? [] : [name, value];
  });
  const credentials = withCredentials(given, context);
  const [sent, vouched] = [head.get("authorization"), fieldValue(credentials, "authorization")];
  if (
    token !== undefined &&
    basicPassword(sent) === token &&
    vouched !== undefined &&
    vouched.slice(6) !== sent!.slice(6)
  ) {
    return bad("by forward-auth, a Basic user name must be the token's subject");
  }
  const values = new Map<string, readonly [string, string]>();
  for (const name of match.host.setHeaderNames) {
    const shared = !match.route.ownedHeaders.has(canonical(name.toLowerCase()));
    values.set(name.toLowerCase(), [name, (shared ? head.get(name.toLowerCase()) : undefined) ?? ""]);
  }
  for (const name of names) values.set(name, [name, fieldValue(credentials, name) ?? ""]);
  for (const [name, value = ""] of tableHeaders(match, context.decision!)) {
    values.set(name.toLowerCase(), [name, value]);
  }
  if (match.host.assertion) values.set(ASSERTION, ["X-Jwtd-Assertion", context.assertion ?? ""]);
  context.answer(200, undefined, [...[...values.values()].flat(), "Cache-Control", "no-store"], "0");
  context.exchange.end();
  return undefined;
}
