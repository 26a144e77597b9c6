import { cookieToken } from "../../auth/extract.ts";
import { decodeUnverified } from "../../auth/jwt/decode.ts";
import { cookiesOf } from "../../http/cookies.ts";
import { rewrite } from "../../http/fields.ts";
import { KEY_PREFIX } from "../../policy/own-issuer.ts";
import type { Issuer, TokenLocation } from "../../policy/table.ts";
import type { RequestContext } from "../request/context.ts";

/** An API key, also in the middle of other text. */
const KEY = new RegExp(`${KEY_PREFIX}[\\w-]{32}`);

/** Removes the keys of the table's own issuer, and its tokens unless the route has `forwardToken: true`. They open other routes too. */
export function withoutOwnCredentials(
  headers: string[],
  { match: { host, route }, token, decision }: RequestContext,
  { iss }: Issuer,
): string[] {
  const isOwn = (text: string): boolean => {
    const judge = text === token ? decision?.issuer : undefined;
    if (KEY.test(text)) return judge?.isOwn !== false;
    return route.filters.forwardToken !== true && (judge ? judge.isOwn : decodeUnverified(text)?.claims.iss === iss);
  };
  const carries = (kind: TokenLocation["kind"], name: string): boolean =>
    host.tokenLocations.some((each) => each.kind === kind && each.name === name);
  return rewrite(headers, (name, value) => {
    if (name === "authorization" || carries("header", name)) return secretsIn(value).some(isOwn) ? undefined : value;
    if (name !== "cookie" || !host.tokenLocations.some(({ kind }) => kind === "cookie")) return value;
    const kept = cookiesOf(value).filter(
      (cookie) => !carries("cookie", cookie.name) || !isOwn(cookieToken(cookie.value)),
    );
    return kept.map(({ text }) => text).join("; ") || undefined;
  });
}

/** Whatever the scheme. Some clients send a key as the Basic user name. */
function secretsIn(value: string): string[] {
  const words = value.split(/[\s,]+/);
  const decoded = (word: string): string[] => Buffer.from(word, "base64").toString("latin1").split(":");
  return /^basic\s/i.test(value) ? [...words, ...words.slice(1).flatMap(decoded)] : words;
}
