import * as oauth from "oauth4webapi";
import type { Clock } from "../../base/clock.ts";
import { quote } from "../../base/errors.ts";
import { type Claims, isObject, textsOf } from "../../policy/claims.ts";
import { namesIssuer, TENANT } from "../../policy/validity.ts";
import { decodeUnverified } from "../jwt/decode.ts";
import type { KeySource } from "../jwt/key-source.ts";
import { revocationId } from "../jwt/revocation-id.ts";
import { findSigner } from "../jwt/signature.ts";
import { ID_TOKEN_USE } from "../jwt/token-type.ts";
import type { OAuthClient } from "../jwt/oauth-client.ts";
import { renewSources } from "./claims.ts";
import { clockError, loginError, refreshError } from "./oauth-errors.ts";
import {
  type ClaimSources,
  type ProviderGrant,
  LoginError,
  type LoginRequest,
  type LogoutNotice,
  type Provider,
} from "./provider.ts";

/** How long refreshed claims stand if the provider does not say. */
const DEFAULT_LIFETIME = 3_600_000;
/** A longer ID token would not fit in the URL of the provider's sign-out page. */
const MAX_HINT = 4096;
const MAX_LOGOUT_AGE = 10 * 60_000;
const LOGOUT_EVENT = "http://schemas.openid.net/event/backchannel-logout";

/** OpenID Connect's authorization code flow. */
export class OidcProvider implements Provider {
  readonly #client: OAuthClient;
  readonly #keys: KeySource;
  readonly #clock: Clock;

  constructor(client: OAuthClient, keys: KeySource, clock: Clock) {
    this.#client = client;
    this.#keys = keys;
    this.#clock = clock;
  }

  async authorizationUrl({ redirectUri, state, nonce, codeVerifier }: LoginRequest, afresh: boolean): Promise<URL> {
    const { id, scopes = ["openid", "email", "profile"], params, url: issuer } = this.#client.settings;
    const url = await this.#client.browserUrl("authorization_endpoint");
    if (url === undefined) throw new LoginError("login_unavailable", "the provider names no authorization_endpoint");
    // Google has no prompt=login.
    const again = issuer === "https://accounts.google.com" ? "select_account" : "login";
    const prompts = new Set([...(params.prompt?.split(" ") ?? []), again]);
    const query = {
      ...params,
      ...(afresh && { prompt: [...prompts].filter((prompt) => prompt !== "none").join(" ") }),
      response_type: "code",
      client_id: id,
      redirect_uri: redirectUri,
      scope: [...new Set(["openid", ...scopes])].join(" "),
      state,
      nonce,
      code_challenge: await oauth.calculatePKCECodeChallenge(codeVerifier),
      code_challenge_method: "S256",
    };
    for (const [name, value] of Object.entries(query)) url.searchParams.set(name, value);
    return url;
  }

  async redeem(
    callback: URLSearchParams,
    { redirectUri, state, nonce, codeVerifier }: LoginRequest,
  ): Promise<ProviderGrant> {
    try {
      const { server, client, auth, options } = await this.#client.prepare();
      // With {tenantid}, the issuer's name is only known from its answer.
      const named = callback.get("iss");
      const isTenant =
        named !== null && namesIssuer({ iss: named, tid: tenantIn(named, server.issuer) }, server.issuer);
      const valid = oauth.validateAuthResponse(
        isTenant ? { ...server, issuer: named } : server,
        client,
        callback,
        state,
      );
      const response = await oauth.authorizationCodeGrantRequest(
        server,
        client,
        auth,
        valid,
        redirectUri,
        codeVerifier,
        options,
      );
      refuseSecretSigned((await jsonOf(response)).id_token);
      const tokens = await oauth.processAuthorizationCodeResponse(await forTenant(server, response), client, response, {
        expectedNonce: nonce,
        requireIdToken: true,
      });
      const idClaims = await this.#idClaims(tokens.id_token!);
      if (idClaims.token_use === ID_TOKEN_USE) {
        checkService(tokens.access_token, this.#client.settings.params.resource ?? redirectUri);
      }
      const sources = {
        id_token: idClaims,
        userinfo: await this.#userinfo(tokens, idClaims),
        access_token: await this.#accessClaims(tokens),
      };
      return this.#grant(tokens, sources, idClaims, undefined);
    } catch (error) {
      throw loginError(error, { redirectUri, secrets: [callback.get("code"), this.#client.settings.secret] });
    }
  }

  async refresh(old: ProviderGrant, keep: (changes: Partial<ProviderGrant>) => Promise<void>): Promise<ProviderGrant> {
    const call = { secrets: [old.refreshToken, this.#client.settings.secret] };
    try {
      const { server, client, auth, options } = await this.#client.prepare();
      const response = await oauth.refreshTokenGrantRequest(server, client, auth, old.refreshToken!, options);
      const body = await jsonOf(response);
      if (!response.ok && typeof body.error === "string") {
        throw refreshError(response.status, body.error, textsOf(body.error_description)[0], call);
      }
      if (typeof body.refresh_token === "string" && body.refresh_token !== old.refreshToken) {
        await keep({ refreshToken: body.refresh_token });
      }
      const tokens = await oauth.processRefreshTokenResponse(await forTenant(server, response), client, response);
      const first = old.sources.id_token;
      const idClaims = tokens.id_token === undefined ? undefined : await this.#idClaims(tokens.id_token);
      if (idClaims && (idClaims.sub !== first.sub || idClaims.iss !== first.iss)) {
        throw new LoginError("login_failed", "the refreshed ID token is for another person");
      }
      const userinfo = await this.#userinfo(tokens, first);
      const fresh = { id_token: idClaims, userinfo, access_token: await this.#accessClaims(tokens) };
      return this.#grant(tokens, renewSources(old.sources, fresh), idClaims, old);
    } catch (error) {
      // An answer that cannot be read may be a gateway's. One about another person is the provider's.
      const isDecision =
        error instanceof LoginError ||
        (error as oauth.OperationProcessingError).code === oauth.JSON_ATTRIBUTE_COMPARISON;
      const failure = loginError(error, call);
      throw isDecision ? failure : new LoginError("login_unavailable", failure.message);
    }
  }

  async namesItself(): Promise<boolean> {
    return (await this.#client.prepare()).server.authorization_response_iss_parameter_supported === true;
  }

  async signOutUrl(grant: ProviderGrant | undefined): Promise<URL | undefined> {
    const { logoutUrl } = this.#client.settings;
    const idToken = grant?.idToken;
    const url = logoutUrl === undefined ? await this.#client.browserUrl("end_session_endpoint") : new URL(logoutUrl);
    url?.searchParams.set("client_id", this.#client.settings.id);
    if (idToken !== undefined) url?.searchParams.set("id_token_hint", idToken);
    return url;
  }

  /** OpenID Connect Back-Channel Logout 1.0 §2.6. */
  async readLogoutToken(token: string): Promise<LogoutNotice> {
    const { aud, iat, exp, events, nonce, jti, sid, sub } = (await this.#signedClaims(token)) ?? {};
    const now = this.#clock();
    const { id, leeway } = this.#client.settings;
    const checks: [boolean, string][] = [
      [textsOf(aud).includes(id), "is not signed by the provider for this client"],
      [typeof iat === "number" && Math.abs(now - iat * 1000) < MAX_LOGOUT_AGE, "is too old, or a clock is off"],
      [exp === undefined || now < Number(exp) * 1000 + leeway, "has expired"],
      [isObject(events) && isObject(events[LOGOUT_EVENT]) && nonce === undefined, "is another kind of token"],
      [typeof jti === "string", "has no jti"],
      [typeof sid === "string" || typeof sub === "string", "has neither sid nor sub"],
    ];
    const fault = checks.find(([holds]) => !holds)?.[1];
    if (fault) throw new LoginError("login_failed", `the logout token ${fault}`);
    return { jti: jti as string, sid: textsOf(sid)[0], sub: textsOf(sub)[0] };
  }

  #grant(
    tokens: oauth.TokenEndpointResponse,
    sources: ClaimSources,
    idClaims: Claims | undefined,
    old: ProviderGrant | undefined,
  ): ProviderGrant {
    const now = this.#clock();
    const { access_token: accessToken, id_token: idToken, expires_in: seconds } = tokens;
    const refreshToken = tokens.refresh_token ?? old?.refreshToken;
    const ends = [idClaims && Number(idClaims.exp) * 1000, refreshToken && seconds && now + seconds * 1000].filter(
      (end) => typeof end === "number" && end > 0,
    ) as number[];
    const expires = ends.length > 0 ? Math.min(...ends) : now + DEFAULT_LIFETIME;
    // A session that is over as it begins would send the browser round again.
    if (expires <= now) throw clockError(Number(idClaims?.iat) * 1000, now);
    const tokenIds = [idToken, accessToken].flatMap((token) => {
      const decoded = token === undefined ? undefined : decodeUnverified(token);
      return decoded ? revocationId(token!, decoded.claims) : [];
    });
    const hint = idToken !== undefined && idToken.length <= MAX_HINT ? idToken : old?.idToken;
    return {
      sources,
      accessToken,
      refreshToken,
      idToken: hint,
      tokenIds,
      expires,
      canRefresh: refreshToken !== undefined,
      // Keycloak's, which is 0 for a token that does not run out.
      refreshExpires:
        Number(tokens.refresh_expires_in) > 0 ? now + Number(tokens.refresh_expires_in) * 1000 : undefined,
    };
  }

  async #idClaims(token: string): Promise<Claims> {
    const claims = await this.#signedClaims(token);
    if (claims) return claims;
    throw new LoginError(
      "login_failed",
      `the ID token (${quote(String(decodeUnverified(token)?.alg))}) is signed by none of the issuer's keys`,
    );
  }

  async #userinfo({ access_token: token }: oauth.TokenEndpointResponse, { sub }: Claims): Promise<Claims | undefined> {
    if (!this.#client.settings.claimsFrom.includes("userinfo")) return undefined;
    const { server, client, options } = await this.#client.prepare();
    const response = await oauth.userInfoRequest(server, client, token, options);
    return oauth.processUserInfoResponse(server, client, sub as string, response);
  }

  async #accessClaims({ access_token: token }: oauth.TokenEndpointResponse): Promise<Claims | undefined> {
    return this.#client.settings.claimsFrom.includes("access_token")
      ? ((await this.#signedClaims(token)) ?? {})
      : undefined;
  }

  /** Undefined unless the token names this issuer, and one of its keys signed it. */
  async #signedClaims(token: string): Promise<Claims | undefined> {
    const decoded = decodeUnverified(token);
    if (decoded === undefined || !namesIssuer(decoded.claims, this.#client.settings.url)) return undefined;
    if (await findSigner(token, decoded, this.#keys.keys ?? [])) return decoded.claims;
    await this.#keys.seek(decoded.kid);
    const { keys, problem } = this.#keys;
    if (keys && (await findSigner(token, decoded, keys))) return decoded.claims;
    if (problem !== undefined) throw new LoginError("login_unavailable", `cannot fetch keys: ${problem}`);
    return undefined;
  }
}

/**
 * A jwtd issuer grants the labels of one service, which `resource` in its sign-in URL chooses, and the person can edit
 * that URL. An admin of another of the client's hosts would be an admin here.
 */
function checkService(accessToken: string, wanted: string): void {
  const hostOf = (name: string): string => (URL.canParse(name) ? new URL(name).hostname : name);
  const [service = ""] = textsOf(decodeUnverified(accessToken)?.claims.aud).map(hostOf);
  if (service === hostOf(wanted)) return;
  throw new LoginError("login_failed", `the rights were granted for ${quote(service)}, and not for ${hostOf(wanted)}`);
}

function refuseSecretSigned(idToken: unknown): void {
  const alg = typeof idToken === "string" ? String(decodeUnverified(idToken)?.alg) : "";
  if (!/^HS\d{3}$/.test(alg)) return;
  throw new LoginError(
    "login_failed",
    `the ID token is signed with the client's secret (${alg}): have the provider sign with RS256 or ES256. In Authentik, choose a Signing Key`,
  );
}

async function jsonOf(response: Response): Promise<Record<string, unknown>> {
  const body: unknown = await response
    .clone()
    .json()
    .catch(() => undefined);
  return isObject(body) ? body : {};
}

function tenantIn(name: string, template: string): string {
  return name.slice(template.indexOf(TENANT)).split("/")[0]!;
}

/** The server as it names itself for the tenant of this answer's ID token. */
async function forTenant(server: oauth.AuthorizationServer, response: Response): Promise<oauth.AuthorizationServer> {
  if (!server.issuer.includes(TENANT)) return server;
  const { tid } = decodeUnverified(String((await jsonOf(response)).id_token))?.claims ?? {};
  return { ...server, issuer: server.issuer.replaceAll(TENANT, () => String(tid)) };
}
