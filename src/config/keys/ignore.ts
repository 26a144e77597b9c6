import { choice, listOf } from "../../yaml/shape.ts";
import { key } from "./declare.ts";

/** What `jwtd-proxy check` reports as an error where it finds a way round a rule. Otherwise most are warnings. */
const HOLE_CODES = [
  "route_never_wins",
  "method_falls_through",
  "strip_prefix_bypass",
  "shared_backend",
  "mcp_bypass",
  "shared_issuer",
  "shared_identity",
  "shared_origin",
  "suspicious_path",
  "operation_unprotected",
] as const;

/** A table names these in `ignore`, so they are a public interface. */
const WARNING_CODES = [
  ...HOLE_CODES,
  "lookalike_guard",
  "redirect_loop",
  "shared_audience",
  "unsatisfiable_rule",
  "unused_issuer",
  "certificate_expires",
  "suspicious_value",
  "labels_not_issued",
  "operation_unreachable",
] as const;

export type WarningCode = (typeof WARNING_CODES)[number];

/** The codes of holes that `now` ignores, and `old` did not. */
export function newlyIgnored(old: readonly string[] = [], now: readonly string[] = []): string[] {
  return HOLE_CODES.filter((code) => now.includes(code) && !old.includes(code));
}

export const ignore = key(listOf(choice(...WARNING_CODES)), {
  doc: "Holes and warnings of `jwtd-proxy check` that are meant here.",
  inherit: { merge: (host, own) => [...host, ...own] },
  diff: "reasoned",
});
