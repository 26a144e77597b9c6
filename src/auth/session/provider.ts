import { messageOf } from "../../base/errors.ts";
import type { ClaimSource } from "../../config/keys/login.ts";
import { Refusal } from "../../http/refusal.ts";
import type { Claims } from "../../policy/claims.ts";

/** The secrets of one login, which tie the provider's answer to the browser that asked. */
export interface LoginRequest {
  readonly redirectUri: string;
  readonly state: string;
  readonly nonce: string;
  readonly codeVerifier: string;
}

export type ClaimSources = { readonly id_token: Claims } & { readonly [S in ClaimSource]?: Claims };

/** What a provider has given for one person. It is stored with the session. */
export interface ProviderGrant {
  readonly sources: ClaimSources;
  readonly accessToken: string;
  readonly refreshToken: string | undefined;
  /** For the provider's sign-out page. */
  readonly idToken: string | undefined;
  /** The tokens' names in a revocation feed. */
  readonly tokenIds: readonly string[];
  /** The claims stand until then, in milliseconds since 1970. */
  readonly expires: number;
  readonly canRefresh: boolean;
  /** When the refresh token runs out, if the provider says. */
  readonly refreshExpires?: number | undefined;
}

/** Whom a provider has signed out. */
export interface LogoutNotice {
  readonly jti: string;
  readonly sid: string | undefined;
  readonly sub: string | undefined;
}

/** Where people sign in. Every method rejects with a LoginError. */
export interface Provider {
  /** With `afresh`, the provider is to ask who the person is even if it remembers. With `stepsUp`, for a second factor. */
  authorizationUrl(request: LoginRequest, afresh: boolean, stepsUp?: boolean): Promise<URL>;
  redeem(callback: URLSearchParams, request: LoginRequest): Promise<ProviderGrant>;
  /** `keep` is told of a new refresh token at once, since the old one is spent even if the rest then fails. */
  refresh(grant: ProviderGrant, keep: (changes: Partial<ProviderGrant>) => Promise<void>): Promise<ProviderGrant>;
  /** Undefined if the provider has no such page. There is no grant once the session has run out. `address` is given once the person has asked to sign out. */
  signOutUrl(grant: ProviderGrant | undefined, address?: string): Promise<URL | undefined>;
  /** Whether it always sends `iss` to the callback (RFC 9207). */
  namesItself(): Promise<boolean>;
  readLogoutToken?(token: string): Promise<LogoutNotice>;
}

const PUBLIC_MESSAGE = {
  login_refused: "the provider did not sign you in",
  login_failed: "the provider's answer could not be accepted",
  login_unavailable: "the provider cannot be used just now",
};

/** The message is for the log, and never holds a token. Only `login_unavailable` leaves a session standing. */
export class LoginError extends Error {
  readonly code: keyof typeof PUBLIC_MESSAGE;
  /** What the provider said to the person. */
  readonly said: string | undefined;
  /** How long the provider asked to be left alone, in milliseconds. */
  readonly retryAfter: number | undefined;

  constructor(
    code: LoginError["code"],
    message: string,
    { said, retryAfter }: { said?: string; retryAfter?: number } = {},
  ) {
    super(message);
    this.code = code;
    this.said = said;
    this.retryAfter = retryAfter;
  }

  /** Any other error is a failure to reach the provider. */
  static from(error: unknown): LoginError {
    return error instanceof LoginError ? error : new LoginError("login_unavailable", messageOf(error));
  }

  get refusal(): Refusal {
    const message = PUBLIC_MESSAGE[this.code] + (this.said === undefined ? "" : `: ${this.said}`);
    return new Refusal(this.code, message, { detail: this.message });
  }
}
