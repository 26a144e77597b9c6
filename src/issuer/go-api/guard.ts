import { bearerToken } from "../../auth/extract.ts";
import { quote } from "../../base/errors.ts";
import { Refusal } from "../../http/refusal.ts";
import { NO_TOKEN } from "../../policy/authorize.ts";
import { type Claims, labelValues } from "../../policy/claims.ts";
import { checkAudience } from "../../policy/validity.ts";
import type { Issuance } from "../tokens/issuance.ts";

/** What an admin's token must hold. */
export interface AdminRule {
  readonly service: string;
  readonly labels: Readonly<Record<string, string>>;
}

export async function checkAdmin(
  tokens: Issuance,
  rule: AdminRule,
  authorization: string | undefined,
): Promise<{ claims: Claims } | Refusal> {
  const token = bearerToken(authorization);
  const verified = token === undefined ? NO_TOKEN : await tokens.verify(token);
  if (verified instanceof Refusal) return verified;
  const lacking = Object.entries(rule.labels).find(
    ([key, value]) => !labelValues(verified.claims, key).includes(value),
  );
  return (
    checkAudience(verified.claims, rule.service) ??
    (lacking
      ? new Refusal("insufficient_scope", `the token lacks label ${lacking[0]} = ${quote(lacking[1])}`)
      : verified)
  );
}
