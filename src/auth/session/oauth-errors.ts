// What an OAuth error means for a login, and what the operator can do about it.
import * as oauth from "oauth4webapi";
import { isObject } from "../../policy/claims.ts";
import { LoginError } from "./provider.ts";

const WRONG_CLIENT = 'check "client.id" and "client.secret", and whether the provider wants "client.auth: post"';
const REGISTER = (redirectUri = "the callback's URL"): string => `register exactly ${redirectUri} as a redirect URI`;
/** These say nothing about the person, so they end no session. */
const TEMPORARY = new Set(["server_error", "temporarily_unavailable", "slow_down"]);
const CLIENT_FAULTS = new Set(["invalid_client", "incorrect_client_credentials", "unauthorized_client"]);

export interface OAuthCall {
  readonly redirectUri?: string;
  /** Some providers quote what they were sent. */
  readonly secrets: readonly (string | null | undefined)[];
}

/** An error that the provider sent, to the callback or from its token endpoint. */
export function providerError(
  error: string,
  description: string | undefined,
  { redirectUri, secrets }: OAuthCall,
): LoginError {
  let said = description ? `${error} (${description})` : error;
  for (const secret of secrets) if (secret) said = said.replaceAll(secret, "[hidden]");
  said = said.slice(0, 300);
  const message = `the provider said ${said}`;
  if (/redirect.?ur[il]/i.test(said)) return new LoginError("login_failed", `${message}: ${REGISTER(redirectUri)}`);
  if (CLIENT_FAULTS.has(error)) return new LoginError("login_unavailable", `${message}: ${WRONG_CLIENT}`);
  if (error === "invalid_scope") return new LoginError("login_failed", `${message}: check "client.scopes"`);
  return new LoginError(TEMPORARY.has(error) ? "login_unavailable" : "login_refused", message, { said });
}

/** What providers answer when the grant itself is over. Dex says `invalid_request`, and GitHub `bad_refresh_token`. */
const GRANT_ENDED = /^(?:invalid_(?:grant|token|request|scope)|bad_refresh_token|access_denied|\w+_required)$/;

/** An error answer to a refresh. Only the provider's own refusal ends the session: a gateway before it has errors too. */
export function refreshError(
  status: number,
  error: string,
  description: string | undefined,
  call: OAuthCall,
): LoginError {
  const { message } = providerError(error, description, call);
  const isRefusal = [400, 401, 403].includes(status) && GRANT_ENDED.test(error);
  return new LoginError(isRefusal ? "login_refused" : "login_unavailable", message);
}

/** Any error of a call to oauth4webapi. Their `cause` may hold tokens, so only chosen parts are read. */
export function loginError(error: unknown, call: OAuthCall): LoginError {
  if (error instanceof oauth.ResponseBodyError && error.status === 429) {
    return new LoginError("login_unavailable", "the provider answered 429");
  }
  if (error instanceof oauth.AuthorizationResponseError || error instanceof oauth.ResponseBodyError) {
    return providerError(error.error, error.error_description, call);
  }
  if (error instanceof oauth.WWWAuthenticateChallengeError) {
    const isClient = error.cause.some(
      ({ scheme, parameters }) => scheme === "basic" || parameters.error === "invalid_client",
    );
    return new LoginError(
      "login_unavailable",
      `the provider answered ${error.status}${isClient ? `, invalid_client: ${WRONG_CLIENT}` : ""}`,
    );
  }
  if (!(error instanceof oauth.OperationProcessingError)) return LoginError.from(error);
  if (error.cause instanceof Response) {
    return new LoginError("login_unavailable", `the provider answered ${error.cause.status}: ${error.message}`);
  }
  if (error.code === oauth.JWT_TIMESTAMP_CHECK && isObject(error.cause) && isObject(error.cause.claims)) {
    return clockError(Number(error.cause.claims.iat) * 1000, Number(error.cause.now) * 1000);
  }
  return new LoginError("login_failed", error.message);
}

export function clockError(issued: number, now: number): LoginError {
  const offset = `${Math.round(Math.abs(now - issued) / 1000)}s ${now > issued ? "ago" : "from now"}`;
  return new LoginError(
    "login_unavailable",
    `the new ID token says that it was issued ${offset}: this machine's clock or the provider's is off`,
  );
}
