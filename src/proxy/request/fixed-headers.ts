// The table's `responseHeaders`.
import { hasField, rewrite } from "../../http/fields.ts";
import type { ResponseHeader } from "../../policy/table.ts";

/** For a backend's answer, where the table has the last word. */
export function replaceHeaders(headers: readonly string[], fixed: readonly ResponseHeader[]): string[] {
  const kept = rewrite(headers, (name, value) => (fixed.some(({ key }) => key === name) ? undefined : value));
  addMissingHeaders(kept, fixed);
  return kept;
}

/** For the proxy's own answers, which keep what makes them work and safe: their type, cookies, challenge and policy. */
export function addMissingHeaders(headers: string[], fixed: readonly ResponseHeader[]): void {
  for (const { name, key, value } of fixed) {
    if (value !== undefined && !hasField(headers, key)) headers.push(name, value);
  }
}
