import { memo } from "../../base/memo.ts";
import { Refusal } from "../../http/refusal.ts";
import { RateWindow } from "../../limits/window.ts";
import { accountPages } from "../account/account.ts";
import { Passkeys } from "../credentials/passkeys.ts";
import { Stamps } from "../credentials/stamps.ts";
import { type Call, type Endpoint, jsonBody } from "../http/call.ts";
import { errorReply, refusingAs } from "../http/oauth-error.ts";
import { formOf } from "../http/params.ts";
import { ApiError, refuseIfEarly } from "../model/api-error.ts";
import type { JsonObject } from "../model/model.ts";
import { Browsers, pagesAt, withHeaders } from "../sign-in/browsers.ts";
import type { Parts } from "../sign-in/parts.ts";
import { authorize } from "./authorize.ts";
import { beginDevice, devicePage } from "./device.ts";
import { signOut } from "./logout.ts";
import { register } from "./registrations.ts";
import { GRANT_TYPES, tokenEndpoint } from "./token-endpoint.ts";
import { introspect, revoke, userinfo } from "./token-info.ts";

type Handler = Endpoint["handle"];

/** These calls read no cookie, so a page of any site may make them. */
const CORS = ["Access-Control-Allow-Origin", "*", "Access-Control-Expose-Headers", "WWW-Authenticate"];
const PREFLIGHT = [...CORS, "Access-Control-Allow-Headers", "Authorization, *", "Access-Control-Max-Age", "7200"];

export type ProviderSettings = Pick<
  Parts,
  | "url"
  | "store"
  | "signer"
  | "tokens"
  | "gate"
  | "lifetime"
  | "refreshLifetime"
  | "openResources"
  | "table"
  | "network"
>;

export async function partsOf(settings: ProviderSettings): Promise<Parts> {
  const { url, store } = settings;
  const [stamps, windows] = [await Stamps.open(store), new Map<string, RateWindow>()];
  const limit: Parts["limit"] = (what, key, count, period) =>
    refuseIfEarly(memo(windows, what, () => new RateWindow(count, period, () => store.now)).take(key), what);
  return { ...settings, stamps, limit, passkeys: new Passkeys(url, stamps), browsers: new Browsers(url) };
}

/** The issuer as an OAuth 2.1 and OpenID Connect provider, with its pages. */
export function providerEndpoints(parts: Parts): Endpoint[] {
  const inOAuthTerms =
    (handle: Handler): Handler =>
    async (call) => {
      const reply = await handle(call).catch((error: unknown) =>
        error instanceof ApiError ? errorReply(error) : Promise.reject(error as Error),
      );
      return "error" in reply ? reply : withHeaders(reply, CORS);
    };
  const forPrograms = (path: string, methods: string, handle: Handler): Endpoint[] => [
    ...methods.split(" ").map((method) => ({ method, path, admin: false, handle: inOAuthTerms(handle) })),
    { method: "OPTIONS", path, admin: false, handle: async () => ({ headers: PREFLIGHT, body: "" }) },
  ];
  const registration: Handler = async (call) => {
    if (parts.openResources().length === 0) return new Refusal("no_route", "clients may not register themselves here");
    return {
      status: 201,
      body: await register(
        parts,
        refusingAs("invalid_client_metadata", () => jsonBody(call)),
        call.client,
      ),
    };
  };
  // A program begins the device flow where a person answers it. Only a person's form has a token.
  const device = pagesAt(parts.browsers, { "/oauth/device": (call) => devicePage(parts, call) }).map((endpoint) => ({
    ...endpoint,
    handle: (call: Call) =>
      call.method === "POST" && !formOf(call).has("csrf")
        ? inOAuthTerms((own) => beginDevice(parts, own))(call)
        : endpoint.handle(call),
  }));
  return [
    ...forPrograms("/.well-known/openid-configuration", "GET", async () => ({ body: metadata(parts) })),
    ...forPrograms("/.well-known/oauth-authorization-server", "GET", async () => ({ body: metadata(parts) })),
    ...forPrograms("/.well-known/jwks.json", "GET", async () => ({ body: parts.signer.jwks })),
    ...forPrograms("/oauth/token", "POST", (call) => tokenEndpoint(parts, call)),
    ...forPrograms("/oauth/userinfo", "GET POST", (call) => userinfo(parts, call)),
    ...forPrograms("/oauth/introspect", "POST", (call) => introspect(parts, call)),
    ...forPrograms("/oauth/revoke", "POST", (call) => revoke(parts, call)),
    ...forPrograms("/oauth/register", "POST", registration),
    ...device,
    ...pagesAt(parts.browsers, {
      "/oauth/authorize": (call) => authorize(parts, call),
      "/oauth/logout": (call) => signOut(parts, call),
    }),
    ...accountPages(parts),
  ];
}

/** RFC 8414, and OpenID Connect Discovery. */
function metadata({ url, signer, openResources }: Parts): JsonObject {
  const base = url.origin + url.path;
  const [secrets, isOpen] = [["client_secret_basic", "client_secret_post"], openResources().length > 0];
  return {
    issuer: url.name,
    authorization_endpoint: `${base}/oauth/authorize`,
    device_authorization_endpoint: `${base}/oauth/device`,
    token_endpoint: `${base}/oauth/token`,
    userinfo_endpoint: `${base}/oauth/userinfo`,
    introspection_endpoint: `${base}/oauth/introspect`,
    revocation_endpoint: `${base}/oauth/revoke`,
    end_session_endpoint: `${base}/oauth/logout`,
    registration_endpoint: isOpen ? `${base}/oauth/register` : undefined,
    client_id_metadata_document_supported: isOpen || undefined,
    jwks_uri: `${base}/.well-known/jwks.json`,
    scopes_supported: ["openid", "profile", "email", "groups", "offline_access"],
    claims_supported: [
      "sub",
      "preferred_username",
      "name",
      "email",
      "email_verified",
      "groups",
      "labels",
      "scope",
      "sid",
      "amr",
      "auth_time",
    ],
    response_types_supported: ["code"],
    response_modes_supported: ["query"],
    grant_types_supported: [...GRANT_TYPES.keys()],
    subject_types_supported: ["public"],
    id_token_signing_alg_values_supported: [signer.algorithm],
    code_challenge_methods_supported: ["S256"],
    token_endpoint_auth_methods_supported: [...secrets, "none"],
    revocation_endpoint_auth_methods_supported: [...secrets, "none"],
    introspection_endpoint_auth_methods_supported: secrets,
    authorization_response_iss_parameter_supported: true,
    request_uri_parameter_supported: false,
  };
}
