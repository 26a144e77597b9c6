/** A token's payload. Only own properties count: `constructor` and `__proto__` are names like any other. */
export type Claims = Readonly<Record<string, unknown>>;

export type Labels = Readonly<Record<string, string | readonly string[]>>;

export function isObject(value: unknown): value is Record<string, unknown> {
  return typeof value === "object" && value !== null && !Array.isArray(value);
}

/** The strings that a token holds under one label. */
export function labelValues(claims: Claims, key: string): readonly string[] {
  const { labels } = claims;
  const value = isObject(labels) && Object.hasOwn(labels, key) ? labels[key] : undefined;
  if (typeof value === "string") return [value];
  return Array.isArray(value) ? value.filter((item) => typeof item === "string") : [];
}

/** The claim with this name, given in the pieces between its dots. At each level the longest matching key wins. */
export function findClaim(at: unknown, pieces: readonly string[]): unknown {
  if (!isObject(at)) return undefined;
  for (let count = pieces.length; count > 0; count--) {
    const key = count === 1 ? pieces[0]! : pieces.slice(0, count).join(".");
    if (Object.hasOwn(at, key)) return count === pieces.length ? at[key] : findClaim(at[key], pieces.slice(count));
  }
  return undefined;
}

/** A value or a list's items as text. Numbers and booleans are their JSON text; null and objects are nothing. */
export function textsOf(value: unknown): string[] {
  if (typeof value === "string") return [value];
  const items: unknown[] = Array.isArray(value) ? value : [value];
  return items.filter((item) => ["string", "number", "boolean"].includes(typeof item)).map(String);
}

/** As text, such a claim is a list with spaces between its items (RFC 8693 §4.2). */
export function isScopeClaim(name: string): boolean {
  return name === "scope" || name === "scp";
}

/** What a token holds under a claim, for a rule. */
export function claimValues(claims: Claims, pieces: readonly string[]): readonly string[] {
  const value = findClaim(claims, pieces);
  const isScope = typeof value === "string" && pieces.length === 1 && isScopeClaim(pieces[0]!);
  return isScope ? value.split(" ").filter((scope) => scope !== "") : textsOf(value);
}

/** No token passes with a list in one of these, so proofs may count on each holding one value at most. */
export const SINGLE_CLAIMS = ["sub", "iss", "tid", "email_verified"];

export function listedSingle(claims: Claims): string | undefined {
  return SINGLE_CLAIMS.find((name) => Array.isArray(claims[name]));
}

/** Who the token speaks for. The Go issuer writes `user` alone. */
export function subjectOf({ sub, user }: Claims): string | undefined {
  if (typeof sub === "string") return sub;
  return typeof user === "string" ? user : undefined;
}
