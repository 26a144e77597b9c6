import type { Claims } from "./claims.ts";
import { Refusal } from "./refusal.ts";

export const DEFAULT_LEEWAY = 5000;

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
export function checkValidity(claims: Claims, now: number, leeway: number): Refusal | undefined {
  const expires = instant(claims.exp);
  const starts = claims.nbf === undefined ? -Infinity : instant(claims.nbf);
  if (expires === undefined) return new Refusal("token_invalid", "the token has no readable expiry (exp)");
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

/** Why this token is not meant for the host that the request names. */
export function checkAudience({ service, aud }: Claims, hostName: string): Refusal | undefined {
  if (service === hostName || aud === hostName || (Array.isArray(aud) && aud.includes(hostName))) return undefined;
  return new Refusal("wrong_audience", `the token is not for ${hostName}: neither its service nor its aud names it`);
}

function seconds(milliseconds: number): string {
  return `${Math.round(milliseconds / 1000)}s`;
}
