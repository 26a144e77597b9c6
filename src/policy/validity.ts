import { quote } from "../base/errors.ts";
import { type Claims, findClaim, textsOf } from "./claims.ts";
import { Refusal } from "../http/refusal.ts";

export const DEFAULT_LEEWAY = 5000;
export const MAX_REVOCATION_LEEWAY = 10 * 60_000;
/** An answer that states no length may be a download, or a watch that never ends. It gets this long past its token's expiry. */
export const MAX_OVERTIME = 3_600_000;
/** Leeway and overtime let a token act after its `exp`, so the issuer keeps what could revoke it for this much longer. */
export const KEEP_EXPIRED = MAX_REVOCATION_LEEWAY + MAX_OVERTIME;
/** In an issuer's name, stands for the token's `tid`. */
export const TENANT = "{tenantid}";

/** As seconds, this is in the year 33658. As milliseconds it was in 2001. */
const MILLISECONDS = 1e12;
/** How many of a token's audiences a message names. */
const MAX_NAMED = 5;

const RFC_3339 = /^(\d{4}-\d\d-\d\d)T(?:[01]\d|2[0-3]):\d\d:\d\d(?:\.\d+)?(?:Z|[+-]\d\d:\d\d)$/i;

/** A time claim in milliseconds: seconds since 1970 (RFC 7519 §2), or RFC 3339 text as the Go issuer writes. */
export function instant(claim: unknown): number | undefined {
  if (typeof claim === "number") return Number.isFinite(claim) ? claim * 1000 : undefined;
  const day = typeof claim === "string" ? RFC_3339.exec(claim)?.[1] : undefined;
  if (day === undefined) return undefined;
  const time = Date.parse(claim as string);
  // Date.parse rolls 30 February over into March.
  return Number.isNaN(time) || !new Date(day).toISOString().startsWith(day) ? undefined : time;
}

/** Why these claims are not usable at the time `now`, whoever signed them. */
export function checkValidity(claims: Claims, now: number, leeway: number, needsNoExpiry = false): Refusal | undefined {
  const expires = needsNoExpiry && claims.exp === undefined ? Infinity : instant(claims.exp);
  const starts = claims.nbf === undefined ? -Infinity : instant(claims.nbf);
  if (expires === undefined) return new Refusal("token_invalid", "the token has no readable expiry (exp)");
  if (typeof claims.exp === "number" && claims.exp >= MILLISECONDS) {
    return new Refusal("token_invalid", "the token's exp is in milliseconds, and must be in seconds");
  }
  if (starts === undefined) return new Refusal("token_invalid", "the token's nbf is not a time");
  // RFC 7800: such a token is only good with a proof of its key.
  if (claims.cnf !== undefined) {
    return new Refusal("token_invalid", "the token is bound to a key (cnf), which cannot be checked here");
  }
  if (now >= expires + leeway) return new Refusal("token_expired", `the token expired ${seconds(now - expires)} ago`);
  if (now < starts - leeway) {
    return new Refusal("token_not_yet_valid", `the token only becomes valid in ${seconds(starts - now)}`);
  }
  return undefined;
}

/** Why a token is too old for its issuer's `maxAge`, or cannot show that it is not. */
export function checkAge({ iat }: Claims, now: number, leeway: number, maxAge: number): Refusal | undefined {
  const issued = instant(iat);
  if (issued === undefined) return new Refusal("token_invalid", "the token has no readable time of issue (iat)");
  if (issued > now + leeway) {
    return new Refusal("token_not_yet_valid", `the token says that it was issued ${seconds(issued - now)} from now`);
  }
  if (now < issued + maxAge + leeway) return undefined;
  return new Refusal(
    "token_expired",
    `the token was issued ${seconds(now - issued)} ago, and ${seconds(maxAge)} is the most`,
  );
}

/** RFC 7515 §4.1.9: a `typ` is a media type, whose "application/" may be left out. */
export function mediaType(typ: string): string {
  return typ
    .split(";", 1)[0]!
    .trim()
    .toLowerCase()
    .replace(/^application\//, "");
}

/**
 * Why this token is not meant for here. With no `audience`, it must name the request's host.
 * At a provider that is found by discovery, `service` may be any user's attribute, so it cannot overrule an `aud`.
 */
export function checkAudience(
  claims: Claims,
  hostName: string,
  audience?: readonly string[],
  { audienceClaim: claim, discovered } = { audienceClaim: "aud", discovered: false },
  asUrls = false,
): Refusal | undefined {
  const readsService = audience === undefined && !(discovered && claims.aud !== undefined);
  if (readsService && claims.service === hostName) return undefined;
  const held = textsOf(findClaim(claims, claim.split(".")));
  if (held.some((name) => (audience ? audience.includes(name) : name === hostName))) return undefined;
  if (asUrls && held.some((name) => audience?.includes(plainUrl(name)))) return undefined;
  const message = readsService
    ? `the token is not for ${hostName}: neither its service nor its ${claim} names it`
    : `the token's ${claim} does not name ${audience?.join(" or ") ?? hostName}`;
  const seen = [...new Set([...held, ...(readsService ? textsOf(claims.service) : [])])];
  const names = seen.slice(0, MAX_NAMED).map(quote).join(", ") + (seen.length > MAX_NAMED ? " and more" : "");
  return new Refusal(
    "wrong_audience",
    `${message}; ${seen.length > 0 ? `it is for ${names}` : "it names no audience"}`,
  );
}

/** An https URL without a default port, a trailing slash, or capitals before its path. Other text is left alone. */
export function plainUrl(text: string): string {
  const [, origin, path] = /^(https:\/\/[\w.:[\]-]+)(\/.*)?$/i.exec(text) ?? [];
  return origin === undefined ? text : origin.toLowerCase().replace(/:443$/, "") + (path ?? "").replace(/\/$/, "");
}

/** Whether the token's `iss` is the expected one, if one is expected. */
export function namesIssuer({ iss, tid }: Claims, expected: string | undefined): boolean {
  if (expected === undefined) return true;
  if (!expected.includes(TENANT)) return iss === expected;
  return typeof tid === "string" && /^[\w-]+$/.test(tid) && iss === expected.replaceAll(TENANT, tid);
}

function seconds(milliseconds: number): string {
  return `${Math.round(milliseconds / 1000)}s`;
}
