import { lowerAscii } from "./caseless.ts";
import type { Claims } from "./claims.ts";

/**
 * When an issuer's `email` claim counts.
 * - With a `client`: if it is `verified`, or always (`trusted`). `email_domain` is then derived from it.
 * - Without: unless the token says that it is not verified (`unrefuted`), or always (`plain`).
 */
export type EmailPolicy = "verified" | "trusted" | "unrefuted" | "plain";

export function derivesDomain(policy: EmailPolicy): boolean {
  return policy === "verified" || policy === "trusted";
}

/** The claims without an address that the provider has not verified, since anyone can type one into a profile. */
export function vetEmail(claims: Claims, policy: EmailPolicy): Claims {
  const says = (verified: boolean): boolean =>
    claims.email_verified === verified || claims.email_verified === String(verified);
  if (policy === "plain" || (policy === "unrefuted" && !says(false))) return claims;
  const { email, email_domain: _given, ...rest } = claims;
  if (!(policy === "trusted" || says(true)) || typeof email !== "string") return rest;
  const domain = /^.+@([^@]+)$/s.exec(email)?.[1];
  return { ...rest, email, ...(domain !== undefined && { email_domain: lowerAscii(domain) }) };
}
