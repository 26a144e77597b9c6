/** A JWT, signed or encrypted, or one of the issuer's own secrets, such as an API key. */
const SECRET = /ey[JAI][\w-]{10,}(?:(?:=|%3D){0,2}(?:\.|%2E)[\w-]*){2,4}|jwtd_[\w-]{20,}/gi;

/** Text for a log, from a place where a client may have put a token by mistake, such as a path. */
export function redact(text: string): string {
  return text.length < 16 ? text : text.replace(SECRET, "[hidden]");
}
