import { Refusal } from "../../http/refusal.ts";
import { logIn, type LoginParts } from "../go-api/token-api.ts";
import { type Endpoint, endpoints, jsonBody } from "../http/call.ts";
import { optional, required } from "../http/fields.ts";
import { ApiError, loginRefused } from "../model/api-error.ts";
import { lifetimeOf } from "../tokens/lifetime.ts";

/** Clients believe these of a provider's tokens, so a login may not choose them. */
export const PROVIDER_CLAIMS = "scope scp groups client_id azp nonce sid token_use preferred_username".split(" ");
/** And these, of a store that holds people's addresses. */
export const PROFILE_CLAIMS = ["email", "email_verified", "email_domain", "name"];

/** `reserved` is what no login may ask for, whatever its schema says. */
export function authyLoginApi(parts: LoginParts, maxLifetime: number, reserved: readonly string[]): Endpoint[] {
  return endpoints(false, {
    "POST /api/v1/login": (call) => {
      const body = jsonBody(call);
      const claims = optional(body, "claims", "object") ?? {};
      // A service in Go reads `Groups` as `groups`.
      const asked = new Set(Object.keys(claims).map((name) => name.toUpperCase()));
      const refused = [...reserved, "amr"].find((name) => asked.has(name.toUpperCase()));
      if (refused !== undefined) throw loginRefused(`the issuer alone sets the claim "${refused}"`);
      const requested = {
        user: required(body, "id", "text"),
        claims,
        bySchema: true,
        lifetime: lifetimeOf(undefined, maxLifetime),
      };
      return logIn(parts, call, requested, body).then((issued) => ({ body: issued.token }));
    },
    "POST /api/v1/verify": async ({ body }) => {
      const verified = await parts.tokens.verify(body.toString().trim());
      if (verified instanceof Refusal) throw new ApiError("token_invalid", verified.message);
      return { body: verified.claims };
    },
  });
}
