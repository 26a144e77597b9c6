import type { Claims } from "../policy/claims.ts";
import { derivesDomain, type EmailPolicy, vetEmail } from "../policy/email.ts";
import type { Issuer } from "../policy/table.ts";

const vetted: Partial<Record<EmailPolicy, WeakMap<Claims, Claims>>> = {};

/** A token's `Credential.claimsFor`. A known token's claims are vetted once, and not for each request. */
export function claimsFor(this: { readonly claims: Claims }, { email }: Issuer): Claims {
  const { claims } = this;
  if (!derivesDomain(email) && claims.email_verified === undefined) return claims;
  const known = (vetted[email] ??= new WeakMap());
  return known.get(claims) ?? known.set(claims, vetEmail(claims, email)).get(claims)!;
}
