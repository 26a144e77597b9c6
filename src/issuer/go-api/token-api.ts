import { pastedToken } from "../../auth/pasted-token.ts";
import type { PasswordGate } from "../credentials/password-gate.ts";
import { significantPart } from "../credentials/passwords.ts";
import type { Store } from "../db/store.ts";
import { rightsOf } from "../directory/read.ts";
import { type Call, type Endpoint, endpoints, jsonBody, type Reply } from "../http/call.ts";
import { caseless, optional, required } from "../http/fields.ts";
import type { JsonObject, TokenRequest } from "../model/model.ts";
import { literalLabels } from "../model/rights.ts";
import type { Issuance, Issued } from "../tokens/issuance.ts";
import { lifetimeOf } from "../tokens/lifetime.ts";
import { checkRequestSize, type Signer } from "../tokens/signer.ts";

/** Times are in milliseconds. */
export interface TokenSettings {
  readonly maxLifetime: number;
  readonly refreshLifetime: number;
  readonly tokenFormat: "bare" | "json";
}

export interface LoginParts {
  readonly store: Store;
  readonly signer: Signer;
  readonly gate: PasswordGate;
  readonly tokens: Issuance;
}

const NOTHING_REVOKED = "nothing was revoked: this is no token that the issuer knows";

/** With `allOn`, the token has every label that the user holds on that service. It lets go of the body, since the wait may be long. */
export function logIn(
  { store, gate, tokens }: LoginParts,
  call: Call,
  requested: TokenRequest,
  body: JsonObject,
  asked: { refreshFor?: number; allOn?: string } = {},
): Promise<Issued> {
  checkRequestSize(requested);
  const password = significantPart(required(body, "password", "text"));
  call.body = Buffer.alloc(0);
  return gate.checkUser(call, { name: requested.user, password, requested }).then(async (user) => {
    const all = asked.allOn !== undefined && { labels: literalLabels(await rightsOf(store, user), asked.allOn) };
    return tokens.issue(user, { ...requested, claims: { ...requested.claims, ...all } }, asked.refreshFor, call.client);
  });
}

/** The calls that need no admin. */
export function tokenApi(parts: LoginParts, settings: TokenSettings): Endpoint[] {
  const { signer, tokens } = parts;
  function token(call: Call): Promise<Reply> {
    const body = caseless(jsonBody(call));
    const service = required(body, "service", "text");
    const allOn = body.labels === "all" ? service : undefined;
    const requested = {
      user: required(body, "username", "text"),
      claims: { service, aud: service, labels: (allOn ? undefined : optional(body, "labels", "labels")) ?? {} },
      bySchema: false,
      lifetime: lifetimeOf(optional(body, "lifetime", "text"), settings.maxLifetime),
    };
    const refreshFor = optional(body, "refresh", "flag") ? settings.refreshLifetime : undefined;
    return logIn(parts, call, requested, body, { refreshFor, allOn }).then((issued) => {
      if (refreshFor) return { body: issued };
      const json = settings.tokenFormat === "json" || /application\/json/i.test(call.headers.accept ?? "");
      return { body: json ? { token: issued.token } : issued.token };
    });
  }

  return endpoints(false, {
    "POST /token": token,
    "GET /token": token,
    "POST /refresh": async (call) => ({
      body: await tokens.refresh(required(jsonBody(call), "refresh_token", "text"), undefined, call.client),
    }),
    "POST /revoke": async (call) => {
      const known = await tokens.revoke(pastedToken(required(jsonBody(call), "token", "text")), call.client);
      return { body: known ? "revoke ok" : NOTHING_REVOKED };
    },
    "GET /.well-known/jwks.json": async () => ({ body: signer.jwks }),
    "GET /healthz": async () => ({ body: "ok" }),
  });
}
