/** A token's payload. Only own properties count: `constructor` and `__proto__` are names like any other. */
export type Claims = Readonly<Record<string, unknown>>;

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

/** Who the token speaks for. The Go issuer writes `user` alone. */
export function subjectOf({ sub, user }: Claims): string | undefined {
  if (typeof sub === "string") return sub;
  return typeof user === "string" ? user : undefined;
}
