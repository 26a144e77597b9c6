import { Refusal } from "../http/refusal.ts";
import type { Decision } from "./authorize.ts";
import { findMarked } from "./claim-paths.ts";
import { type Claims, textsOf } from "./claims.ts";
import type { Match } from "./match.ts";
import { percentEncode } from "./path.ts";
import type { IdentityHeader, Issuer } from "./table.ts";
import { fill } from "./template.ts";

export function missingIdentity(required: readonly IdentityHeader[], claims: Claims): Refusal | undefined {
  const missing = required.find((header) => !identityValue(header, claims));
  if (missing === undefined) return undefined;
  return new Refusal("insufficient_scope", `the token lacks the claim ${missing.claim.join(".")}, for ${missing.name}`);
}

/** The headers that `identity` and `setHeaders` give a request. One without a value is removed. */
export function tableHeaders(
  { route: { filters }, variables }: Match,
  { claims, issuer }: Pick<Decision, "claims" | "issuer">,
): [string, string | undefined][] {
  const headers: [string, string | undefined][] = [];
  for (const header of filters.identity) headers.push([header.name, claims && identityValue(header, claims, issuer)]);
  for (const { name, value } of filters.setHeaders) {
    headers.push([name, value && fill(value, variables, encodeURIComponent)]);
  }
  return headers;
}

/** Splitting at the separator and percent-decoding gives the claim back. */
function identityValue(
  { claim, marks, join, qualify }: IdentityHeader,
  claims: Claims,
  issuer?: Issuer,
): string | undefined {
  // Half of a surrogate pair has no encoding of its own.
  const values = textsOf(findMarked(claims, claim, marks)).filter((text) => !/\p{Cs}/u.test(text));
  const texts = qualify && issuer ? values.map((value) => `${issuer.name}:${value}`) : values;
  const encode = (text: string): string =>
    text.replace(/\W/gu, (character, at: number) => {
      // HTTP drops the spaces at either end of a value.
      const plain = character === " " ? at > 0 && at < text.length - 1 : /[!-$&-~]/.test(character);
      return plain && !join.includes(character) ? character : percentEncode(character);
    });
  return texts.length === 0 ? undefined : texts.map(encode).join(join);
}
