import { quote, UserError } from "../../base/errors.ts";

const STATUS_OF = {
  bad_request: 400,
  already_exists: 400,
  token_invalid: 400,
  login_refused: 401,
  cross_site: 403,
  forbidden: 403,
  conflict: 409,
  not_found: 404,
  rate_limited: 429,
  store_unavailable: 503,
  overloaded: 503,
} as const;

/** The issuer's "no". It is thrown, which also ends the transaction that it happens in. */
export class ApiError extends UserError {
  readonly error: keyof typeof STATUS_OF;
  readonly status: number;
  /** For the log and the admin command alone. */
  override readonly detail: string | undefined;
  /** Names and values, in turn. */
  readonly headers: readonly string[];

  constructor(error: keyof typeof STATUS_OF, message: string, extras: { detail?: string; retryAfter?: number } = {}) {
    super(message);
    this.error = error;
    this.status = STATUS_OF[error];
    this.detail = extras.detail;
    this.headers = extras.retryAfter === undefined ? [] : ["Retry-After", String(extras.retryAfter)];
  }
}

export function badRequest(message: string): ApiError {
  return new ApiError("bad_request", message);
}

export function notFound(kind: string, name: string): ApiError {
  return new ApiError("not_found", `there is no ${kind} ${quote(name)}`);
}

/** No id is longer than a UUID. Longer text may be the key or token itself, and is not repeated. */
export function shownId(id: string): string {
  return id.length > 36 ? "…" : id;
}

/** One answer for every cause, so that it tells a guesser nothing. */
export function loginRefused(detail: string): ApiError {
  return new ApiError("login_refused", "the credentials are wrong, or do not allow what was asked for", { detail });
}

export function overloaded(message: string): ApiError {
  return new ApiError("overloaded", message, { retryAfter: 5 });
}

export function storeUnavailable(detail: string): ApiError {
  return new ApiError("store_unavailable", "the store cannot be used now", { detail });
}

/** Refuses, unless there is no wait. */
export function refuseIfEarly(wait: number, message: string): void {
  const retryAfter = Math.ceil(wait / 1000);
  if (wait > 0) throw new ApiError("rate_limited", `${message}: wait ${retryAfter}s`, { retryAfter });
}
