/** A stretch of what a JWT, signed or encrypted, is made of. Each is looked at once, however long it is. */
const RUN = /[\w.%=-]{16,}/g;
const JWT_START = /ey[JAI][\w-]{10}/;
/** One of the issuer's own secrets, such as an API key. */
const OWN_SECRET = /jwtd_[\w-]{20,}/gi;

/** Text for a log, from a place where a client may have put a token by mistake, such as a path. */
export function redact(text: string): string {
  return text.replace(RUN, (run) => {
    const start = run.search(JWT_START);
    const isJwt = start >= 0 && run.slice(start).split(/\.|%2E/i, 3).length === 3;
    return (isJwt ? `${run.slice(0, start)}[hidden]` : run).replace(OWN_SECRET, "[hidden]");
  });
}
