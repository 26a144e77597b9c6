/** These describe one connection, and end with it (RFC 9110 §7.6.1). */
export const HOP_BY_HOP: ReadonlySet<string> = new Set([
  "connection",
  "http2-settings",
  "keep-alive",
  "proxy-authenticate",
  "proxy-authorization",
  "proxy-connection",
  "te",
  "transfer-encoding",
  "upgrade",
]);

/** These make a backend act on another path or method than the one that was authorised. `Proxy` redirects CGI. */
export const OVERRIDES: ReadonlySet<string> = new Set([
  "proxy",
  "x-http-method",
  "x-http-method-override",
  "x-method-override",
  "x-original-url",
  "x-rewrite-url",
]);

/** The proxy writes these itself, or acts on them. */
export const PROXY_WRITES = [
  "host",
  "expect",
  "x-request-id",
  "x-jwtd-assertion",
  "x-forwarded-for",
  "x-forwarded-proto",
  "x-forwarded-host",
];

/** Whether a header tells where the request came from. */
export function isForwarding(name: string): boolean {
  return name.startsWith("x-forwarded-") || name === "forwarded" || name === "x-real-ip";
}

/** Whether a header, in any spelling, shows that a proxy passed the request on for someone else. */
export function namesClient(given: string): boolean {
  // This is asked of every header of every request, so most are ruled out by their first letter.
  if (!"xftcv".includes(given[0]!)) return false;
  const name = canonical(given);
  return isForwarding(name) || /^(?:(?:x|true|fastly|x-cluster)-client-ip|cf-connecting-ip|via)$/.test(name);
}

/** A lower-case name as CGI, PHP and WSGI see it: to them `x_user`, `x.user` and `x-user` are one header. */
export function canonical(name: string): string {
  return /[^a-z0-9-]/.test(name) ? name.replace(/[^a-z0-9]/g, "-") : name;
}

const NONE: ReadonlySet<string> = new Set();

/** The further headers that a `Connection` header marks as hop-by-hop. */
export function connectionOptions(value: string | undefined): ReadonlySet<string> {
  if (value === undefined || value === "keep-alive") return NONE;
  return new Set(value.split(",").map((name) => name.trim().toLowerCase()));
}
