import { pastedToken } from "../../auth/pasted-token.ts";
import { Refusal } from "../../http/refusal.ts";
import { ApiError, badRequest, loginRefused } from "../api-error.ts";
import { RevocationFeed } from "../feed.ts";
import { lifetimeOf } from "../lifetime.ts";
import type { JsonObject, TokenRequest } from "../model.ts";
import type { PasswordGate } from "../password-gate.ts";
import { significantPart } from "../passwords.ts";
import { literalLabels, rightsOf } from "../rights.ts";
import { checkRequestSize, type Signer } from "../signer.ts";
import type { Store } from "../store/store.ts";
import type { Issued, Tokens } from "../tokens.ts";
import { type Call, type Endpoint, endpoints, jsonBody, type Reply } from "./call.ts";
import { caseless, optional, required } from "./fields.ts";
import { Shares } from "./shares.ts";

/** Times are in milliseconds. */
export interface TokenSettings {
  readonly maxLifetime: number;
  readonly refreshLifetime: number;
  readonly tokenFormat: "bare" | "json";
}

interface Parts {
  readonly store: Store;
  readonly signer: Signer;
  readonly gate: PasswordGate;
  readonly tokens: Tokens;
  readonly stopping: AbortSignal;
  /** What no authy login may ask for, whatever its schema says. */
  readonly reservedClaims: readonly string[];
}

interface Extras {
  readonly refreshFor?: number;
  /** The service on which the token is to have every label that the user holds. */
  readonly allOn?: string;
}

const NOTHING_REVOKED = "nothing was revoked: this is no token that the issuer knows";
/** In the feed's answers that one address has not read yet. Anyone may ask for the whole feed. */
const MAX_UNSENT_ENTRIES = 2_000_000;
const FEED_NUMBERS = ["after", "wait", "leeway", "limit"];

/** The calls that need no admin. */
export function tokenApi(
  { store, signer, gate, tokens, stopping, reservedClaims }: Parts,
  settings: TokenSettings,
): Endpoint[] {
  const feed = new RevocationFeed(store);
  const unsent = new Shares(2 * MAX_UNSENT_ENTRIES, MAX_UNSENT_ENTRIES);

  async function logIn(call: Call, requested: TokenRequest, password: Buffer, asked: Extras = {}): Promise<Issued> {
    checkRequestSize(requested);
    const user = await gate.checkUser(call, requested, password);
    const all = asked.allOn !== undefined && { labels: literalLabels(await rightsOf(store, user), asked.allOn) };
    return tokens.issue(user, { ...requested, claims: { ...requested.claims, ...all } }, asked.refreshFor);
  }

  // The logins' handlers do not await, which would keep the parsed body for as long as the wait.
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
    return logIn(call, requested, passwordIn(body), { refreshFor, allOn }).then((issued) => {
      if (refreshFor) return { body: issued };
      const json = settings.tokenFormat === "json" || /application\/json/i.test(call.request.headers.accept ?? "");
      return { body: json ? { token: issued.token } : issued.token };
    });
  }

  return endpoints(false, {
    "POST /token": token,
    "GET /token": token,
    "POST /refresh": async (call) => ({
      body: await tokens.refresh(required(jsonBody(call), "refresh_token", "text")),
    }),
    "POST /revoke": async (call) => {
      const known = await tokens.revoke(pastedToken(required(jsonBody(call), "token", "text")));
      return { body: known ? "revoke ok" : NOTHING_REVOKED };
    },
    "GET /revocations": async ({ query, request, client, over }) => {
      const [after = 0, wait = 0, leeway = 0, limit = 0] = FEED_NUMBERS.map((name) => numberIn(query, name));
      const paging = { limit: limit || undefined, mark: query.get("mark") ?? undefined };
      const asked = { after, wait: wait * 1000, leeway: leeway * 1000, ...paging };
      const reserve = (entries: number): boolean => {
        const release = unsent.take(client, entries);
        void over.then(release);
        return release !== undefined;
      };
      return { body: await feed.page(asked, () => request.socket.readable && !stopping.aborted, reserve) };
    },
    "GET /.well-known/jwks.json": async () => ({ body: signer.jwks }),
    "GET /healthz": async () => ({ body: "ok" }),
    "POST /api/v1/login": (call) => {
      const body = jsonBody(call);
      const claims = optional(body, "claims", "object") ?? {};
      // A service in Go reads `Groups` as `groups`.
      const asked = new Set(Object.keys(claims).map((name) => name.toUpperCase()));
      const reserved = reservedClaims.find((name) => asked.has(name.toUpperCase()));
      if (reserved !== undefined) throw loginRefused(`under --oauth, the claim "${reserved}" cannot be asked for`);
      const requested = {
        user: required(body, "id", "text"),
        claims,
        bySchema: true,
        lifetime: lifetimeOf(undefined, settings.maxLifetime),
      };
      return logIn(call, requested, passwordIn(body)).then((issued) => ({ body: issued.token }));
    },
    "POST /api/v1/verify": async ({ body }) => {
      const verified = await tokens.verify(body.toString().trim());
      if (verified instanceof Refusal) throw new ApiError("token_invalid", verified.message);
      return { body: verified.claims };
    },
  });
}

function passwordIn(body: JsonObject): Buffer {
  return significantPart(required(body, "password", "text"));
}

function numberIn(query: URLSearchParams, name: string): number {
  const value = Number(query.get(name));
  if (!Number.isFinite(value) || value < 0) throw badRequest(`"${name}" must be a number that is not negative`);
  return value;
}
