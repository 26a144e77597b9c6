import { digest } from "../../base/digest.ts";
import type { Claims } from "../../policy/claims.ts";
import { Refusal } from "../../http/refusal.ts";

/** For one poll of the feed: well within the time-outs of whatever stands between a proxy and the issuer. */
export const MAX_WAIT = 10_000;

/** The most that a proxy reads of one answer from the feed. */
export const MAX_PAGE_BYTES = 32 * 1024 * 1024;

/** The member by which the issuer's key set names its feed, relative to the set's own URL. */
export const FEED_MEMBER = "jwtd_revocations";

export const REVOKED = new Refusal("token_revoked", "the token has been revoked");

/** How the revocation feed names a token. Never by its signature, of which one token can have several. */
export function revocationId(token: string, { jti }: Claims): string {
  return typeof jti === "string" ? jti : digest(token.slice(0, token.lastIndexOf(".")));
}
