/** The token in an `Authorization` header (RFC 6750 §2.1). Another scheme carries none. */
export function bearerToken(authorization: string | undefined): string | undefined {
  if (authorization === undefined || !/^bearer +\S/i.test(authorization)) return undefined;
  return authorization.slice("bearer ".length).trim();
}
