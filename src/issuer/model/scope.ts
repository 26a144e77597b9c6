import type { Claims, Labels } from "../../policy/claims.ts";
import { labelScope, OPENID_SCOPES, SCOPE_WORD } from "../../policy/scopes.ts";
import { labelsFrom, pairsOf } from "./rights.ts";

export function wordsOf(scope: string | undefined): string[] {
  return [...new Set(scope?.split(" "))].filter((word) => word !== "");
}

/** The labels that a scope asks for. Undefined if it has only OpenID's own words, which stands for all. */
export function askedLabels(scope: string | undefined): Labels | undefined {
  const asked = wordsOf(scope).filter((word) => !OPENID_SCOPES.includes(word));
  const pairs = asked.filter((word) => SCOPE_WORD.test(word)).map(labelOf);
  return asked.length === 0 ? undefined : labelsFrom(pairs.filter((pair) => !pair.includes("*") && !pair.includes("")));
}

/** The claims `labels` and `scope`. A label such as `team: a b` is left out of `scope`, where it would read as two words. */
export function labelClaims(labels: Labels): Claims {
  const words = pairsOf(labels)
    .filter(([key]) => !key.includes("="))
    .map(([key, value]) => labelScope(key, value))
    .filter((word) => SCOPE_WORD.test(word));
  return { labels, scope: words.join(" ") || undefined };
}

export function labelOf(word: string): [key: string, value: string] {
  const at = word.indexOf("=");
  return at < 0 ? ["scope", word] : [word.slice(0, at), word.slice(at + 1)];
}
