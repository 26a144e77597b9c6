import type { Reply } from "../http/call.ts";
import { ApiError } from "../model/api-error.ts";

const STATUS_OF = {
  invalid_request: 400,
  invalid_client: 401,
  invalid_grant: 400,
  invalid_scope: 400,
  invalid_target: 400,
  invalid_token: 401,
  unauthorized_client: 400,
  unsupported_grant_type: 400,
  unsupported_response_type: 400,
  access_denied: 400,
  login_required: 400,
  interaction_required: 400,
  authorization_pending: 400,
  slow_down: 400,
  expired_token: 400,
  consent_required: 400,
  request_not_supported: 400,
  request_uri_not_supported: 400,
  invalid_redirect_uri: 400,
  invalid_client_metadata: 400,
} as const;

export type OAuthCode = keyof typeof STATUS_OF;

/** A refusal with one of OAuth's own codes. */
export class OAuthError extends ApiError {
  readonly code: OAuthCode;

  constructor(code: OAuthCode, message: string, detail?: string) {
    super("bad_request", message, { detail });
    this.code = code;
  }
}

/** Gives a code to what `work` refuses as a bad request. */
export function refusingAs<T>(code: OAuthCode, work: () => T): T {
  try {
    return work();
  } catch (error) {
    throw error instanceof ApiError ? new OAuthError(code, error.message) : error;
  }
}

/** RFC 6749 §5.2, which allows few characters in a description. */
export function errorFields(error: ApiError): { error: string; error_description: string } {
  return { error: codeOf(error), error_description: error.message.replace(/[^ !#-[\]-~]/g, "'") };
}

export function errorReply(error: ApiError): Reply {
  const body = errorFields(error);
  const status = Object.hasOwn(STATUS_OF, body.error) ? STATUS_OF[body.error as OAuthCode] : error.status;
  const challenge =
    body.error === "invalid_token" ? 'Bearer realm="jwtd", error="invalid_token"' : 'Basic realm="jwtd"';
  const headers = [...error.headers, ...(status === 401 ? ["WWW-Authenticate", challenge] : [])];
  return { status, headers, body, refused: { error: body.error, cause: error.detail ?? error.message } };
}

function codeOf(error: ApiError): string {
  if (error instanceof OAuthError) return error.code;
  if (error.error === "login_refused") return "invalid_grant";
  // Not invalid_grant, for which a client would drop a login that is still good.
  return error.status === 429 || error.status === 503 ? "temporarily_unavailable" : "invalid_request";
}
