import { randomBytes } from "node:crypto";
import { digest } from "../../base/digest.ts";

// A refresh token is its login's family secret, a secret of its own, and a checksum. One record of the family's hash
// then recognises every spent token of the login, however many there were (RFC 9700 §4.14.2).
// A token of one part, as the first release gave out, is on record by its own hash, and so is its own family.
const PARTS = /^([\w-]{43})(?:([\w-]{43})([\w-]{8}))?$/;

const secret = (): string => randomBytes(32).toString("base64url");
/** So that a token that was damaged on its way is unknown, and does not end the login as a spent one would. */
const checksum = (text: string): string => digest(text).slice(0, 8);

export function newFamily(): string {
  return secret();
}

export function newRefreshToken(family: string): string {
  const text = family + secret();
  return text + checksum(text);
}

/** Undefined for text that is no refresh token. */
export function familyOf(token: string): string | undefined {
  const [, family, own, sum] = PARTS.exec(token) ?? [];
  return own === undefined || sum === checksum(family + own) ? family : undefined;
}
