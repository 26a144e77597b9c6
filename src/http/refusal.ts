/** Every error code a client can get, with its status. The codes are a public interface. */
export const STATUS_OF = {
  bad_request: 400,
  login_failed: 400,
  header_mismatch: 400,
  token_missing: 401,
  token_invalid: 401,
  token_expired: 401,
  token_not_yet_valid: 401,
  wrong_audience: 401,
  token_revoked: 401,
  insufficient_scope: 403,
  denied: 403,
  address_refused: 403,
  origin_refused: 403,
  login_refused: 403,
  not_enforceable: 403,
  unknown_host: 404,
  no_route: 404,
  unknown_mcp_session: 404,
  method_not_allowed: 405,
  request_timeout: 408,
  body_too_large: 413,
  path_too_long: 414,
  misdirected_request: 421,
  rate_limited: 429,
  headers_too_large: 431,
  internal_error: 500,
  backend_unreachable: 502,
  keys_unavailable: 503,
  revocations_unavailable: 503,
  introspection_unavailable: 503,
  login_unavailable: 503,
  sessions_unavailable: 503,
  no_healthy_backend: 503,
  backend_busy: 503,
  proxy_busy: 503,
  backend_timeout: 504,
} as const;

export type ErrorCode = keyof typeof STATUS_OF;

interface Extras {
  /** For the log alone: what the client should not learn, such as a backend's address. */
  readonly detail?: string;
  /** Names and values, in turn. */
  readonly headers?: readonly string[];
}

/** A "no", as a value. It is returned and never thrown, so refusing costs no stack trace. */
export class Refusal {
  readonly error: ErrorCode;
  readonly status: number;
  readonly message: string;
  readonly detail: string | undefined;
  readonly headers: readonly string[];

  constructor(error: ErrorCode, message: string, { detail, headers = [] }: Extras = {}) {
    this.error = error;
    this.status = STATUS_OF[error];
    this.message = message;
    this.detail = detail;
    this.headers = headers;
  }

  /** All that is known about why, for the operator. */
  get cause(): string {
    return this.detail === undefined ? this.message : `${this.message}: ${this.detail}`;
  }
}
