// The endpoints that are handed a token: to describe it, or to end it.
import { bearerToken } from "../../auth/extract.ts";
import { Refusal } from "../../http/refusal.ts";
import { NO_TOKEN } from "../../policy/authorize.ts";
import { type Claims, subjectOf, textsOf } from "../../policy/claims.ts";
import { instant } from "../../policy/validity.ts";
import { readUser } from "../directory/read.ts";
import type { Call, Reply } from "../http/call.ts";
import { OAuthError } from "../http/oauth-error.ts";
import { formOf, param, requiredParam } from "../http/params.ts";
import { CLIENT_PREFIX, servicesOf } from "../model/clients.ts";
import { hostResource, webUrl } from "../model/resource.ts";
import type { Parts } from "../sign-in/parts.ts";
import { keyGrant } from "../tokens/api-keys.ts";
import { Judge, profileClaims } from "../tokens/entitlement.ts";
import { readGrant } from "../tokens/grants.ts";
import { authenticateClient } from "./client-auth.ts";

const seconds = (time: number | undefined): number | undefined => time && Math.floor(time / 1000);

/** OpenID Connect Core §5.3. */
export async function userinfo({ tokens, store }: Parts, call: Call): Promise<Reply | Refusal> {
  const token = bearerToken(call.headers.authorization) ?? param(formOf(call), "access_token");
  if (token === undefined) return NO_TOKEN;
  const verified = await tokens.verify(token);
  if (verified instanceof Refusal) throw new OAuthError("invalid_token", verified.message);
  const user = await readUser(store, subjectOf(verified.claims) ?? "");
  if (user === undefined) throw new OAuthError("invalid_token", "the token is not a person's");
  call.subject = user.name;
  const { labels, scope, jti } = verified.claims;
  const login = await store.db
    .selectFrom("tokens")
    .select("grant_id")
    .where("jti", "=", String(jti))
    .executeTakeFirst();
  const { openid = [] } = (login && (await readGrant(store, login.grant_id))) ?? {};
  return { body: { sub: user.name, ...profileClaims(user, openid), groups: user.groups, labels, scope } };
}

/** RFC 7662. */
export async function introspect(parts: Parts, call: Call): Promise<Reply> {
  const form = formOf(call);
  const client = await authenticateClient(parts, call, form);
  if (client.secretHash === undefined) {
    throw new OAuthError("invalid_client", "only a client with a secret may introspect");
  }
  const claims = await describe(parts, requiredParam(form, "token"), client.name);
  const own = [...servicesOf(client), CLIENT_PREFIX + client.name];
  const isOwn = (name: string): boolean => own.includes(webUrl(name) ? hostResource(name).service : name);
  const isShown = claims && textsOf(claims.aud ?? claims.service).some(isOwn);
  return { body: isShown ? { ...claims, username: claims.sub, active: true } : { active: false } };
}

async function describe({ tokens, url, store }: Parts, token: string, asker: string): Promise<Claims | undefined> {
  const verified = await tokens.verify(token);
  if (!(verified instanceof Refusal)) {
    const { claims } = verified;
    // The Go issuer's times are text.
    const times = ["exp", "iat", "nbf"].map((name) => [name, seconds(instant(claims[name]))] as const);
    return { ...claims, ...Object.fromEntries(times), sub: subjectOf(claims), token_type: "Bearer" };
  }
  const key = await keyGrant(store, token);
  const grant = key ?? (await tokens.liveLogin(token));
  // A service that reads only `active` would take another's refresh token for an access token that lasts for weeks.
  if (grant === undefined || (!key && grant.client !== asker)) return undefined;
  const { user, id, refresh, expires, created } = grant;
  const about = { user, sub: user, iss: url.name, iat: seconds(created), exp: seconds(refresh?.expires ?? expires) };
  if (!key) return { ...grant.claims, ...about, token_type: "refresh_token" };
  const current = await store.db.selectFrom("tokens").select("jti").where("grant_id", "=", id).executeTakeFirst();
  const claims = await new Judge(store).keyClaims(key);
  return claims && { ...claims, ...about, token_type: "Bearer", jti: current?.jti };
}

/** RFC 7009. A token that was given to no client may be revoked by any, as anyone could at `/revoke`. */
export async function revoke(parts: Parts, call: Call): Promise<Reply> {
  const form = formOf(call);
  const client = await authenticateClient(parts, call, form);
  const token = requiredParam(form, "token");
  if (((await parts.tokens.clientOf(token)) ?? client.name) !== client.name) {
    throw new OAuthError("unauthorized_client", "the token was given to another client");
  }
  await parts.tokens.revoke(token, call.client);
  return { body: "" };
}
