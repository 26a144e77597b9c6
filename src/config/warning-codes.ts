/** The warnings of `jwtd-proxy check`. A table names them in `ignore`, so they are a public interface. */
export const WARNING_CODES = [
  "route_never_wins",
  "method_falls_through",
  "lookalike_guard",
  "strip_prefix_bypass",
  "shared_audience",
  "unsatisfiable_rule",
  "unused_issuer",
  "certificate_expires",
] as const;

export type WarningCode = (typeof WARNING_CODES)[number];
