import { decodeUnverified } from "../../auth/jwt/decode.ts";
import { quote } from "../../base/errors.ts";
import type { Claims, Labels } from "../../policy/claims.ts";
import { TERMINAL_CLIENT } from "../../policy/own-issuer.ts";
import { readUser } from "../directory/read.ts";
import type { Call, Reply } from "../http/call.ts";
import { OAuthError } from "../http/oauth-error.ts";
import { formOf, param, requiredParam, resourceIn } from "../http/params.ts";
import { asSubject, mayTarget } from "../model/clients.ts";
import type { Client, Grant, TokenRequest } from "../model/model.ts";
import { isSameAudience } from "../model/resource.ts";
import { labelsFrom, pairsOf } from "../model/rights.ts";
import { askedLabels, labelClaims } from "../model/scope.ts";
import type { Parts } from "../sign-in/parts.ts";
import type { Issued } from "../tokens/issuance.ts";
import { redeemCode, type Redemption } from "./authorization-codes.ts";
import { authenticateClient } from "./client-auth.ts";
import { redeemDevice } from "./device.ts";
import { grantedClaims } from "./granted.ts";
import { refuseFutileRefresh } from "./step-up.ts";

interface Granted {
  readonly issued: Issued;
  readonly openid?: readonly string[];
}

type GrantType = (parts: Parts, client: Client, form: URLSearchParams, address: string) => Promise<Granted>;

export const GRANT_TYPES: ReadonlyMap<string, GrantType> = new Map<string, GrantType>([
  ["authorization_code", byCode],
  ["refresh_token", byRefresh],
  ["client_credentials", byCredentials],
  [
    "urn:ietf:params:oauth:grant-type:device_code",
    (parts, client, form, address) => redeemDevice(parts, client, requiredParam(form, "device_code"), address),
  ],
]);

export async function tokenEndpoint(parts: Parts, call: Call): Promise<Reply> {
  const form = formOf(call);
  const grantType = GRANT_TYPES.get(requiredParam(form, "grant_type"));
  if (!grantType) {
    throw new OAuthError("unsupported_grant_type", `grant_type may be ${[...GRANT_TYPES.keys()].join(", ")}`);
  }
  const { issued, openid = [] } = await grantType(
    parts,
    await authenticateClient(parts, call, form),
    form,
    call.client,
  );
  const { sub, iat, scope } = decodeUnverified(issued.token)!.claims as { sub: string; iat: number; scope?: string };
  call.subject = sub;
  const body = {
    access_token: issued.token,
    token_type: "Bearer",
    expires_in: issued.expires_at - iat,
    refresh_token: issued.refresh_token,
    id_token: issued.id_token,
    scope: [...openid, ...(scope ? [scope] : [])].join(" ") || undefined,
  };
  return { body };
}

function byCode(parts: Parts, client: Client, form: URLSearchParams, address: string): Promise<Granted> {
  const shown: Redemption = {
    code: requiredParam(form, "code"),
    client: client.name,
    verifier: param(form, "code_verifier"),
    redirect: param(form, "redirect_uri"),
    address,
    check: (request) => checkTarget(request, client, form),
  };
  return redeemCode(parts, shown, async (tx, user, { request, nonce }) => {
    const { issued, login } = await parts.tokens.start(tx, user, request, parts.refreshLifetime, nonce);
    return { issued: { issued, openid: request.openid }, login };
  });
}

async function byRefresh(
  { tokens, store }: Parts,
  client: Client,
  form: URLSearchParams,
  address: string,
): Promise<Granted> {
  let openid: Granted["openid"];
  const narrow = (grant: Grant): Claims => {
    checkTarget(grant, client, form);
    ({ openid } = grant);
    const [held, asked] = [pairsOf(grant.claims.labels as Labels), askedLabels(param(form, "scope"))];
    const kept = held.filter(([key, value]) => !asked || pairsOf(asked).some(([k, v]) => k === key && v === value));
    if (asked && kept.length === 0 && held.length > 0) {
      throw new OAuthError("invalid_scope", "the login was granted none of that scope");
    }
    return { ...grant.claims, ...labelClaims(labelsFrom(kept)) };
  };
  const token = requiredParam(form, "refresh_token");
  const login = await tokens.liveLogin(token);
  if (login?.client === client.name) await refuseFutileRefresh(store, login.id);
  const issued = await tokens.refresh(token, { client: client.name, narrow }, address);
  return { issued, openid };
}

async function byCredentials(
  { store, tokens, lifetime }: Parts,
  client: Client,
  form: URLSearchParams,
  address: string,
): Promise<Granted> {
  if (client.secretHash === undefined) {
    throw new OAuthError("unauthorized_client", "a public client has no tokens of its own");
  }
  const target = resourceIn(form);
  if (target === undefined) {
    throw new OAuthError("invalid_target", "resource is missing: name the URL that the token is for");
  }
  const subject = asSubject(client);
  if (await readUser(store, subject.name)) {
    throw new OAuthError(
      "unauthorized_client",
      `there is a user ${quote(subject.name)}, whose tokens these would pass for`,
    );
  }
  const claims = { ...(await grantedClaims(store, subject, target, param(form, "scope"))), client_id: client.name };
  const request = {
    user: subject.name,
    claims,
    bySchema: false,
    lifetime,
    service: target.service,
    client: client.name,
  };
  return { issued: await tokens.issue(subject, request, undefined, address) };
}

/** A code or a refresh token is for one resource, which the client must still be allowed. */
function checkTarget({ service, claims }: TokenRequest, client: Client, form: URLSearchParams): void {
  const [audience, asked] = [claims.aud as string, resourceIn(form)];
  if (asked && !isSameAudience(asked.audience, audience)) {
    throw new OAuthError("invalid_target", "the resource is not the one that was authorized");
  }
  if (client.name !== TERMINAL_CLIENT && !mayTarget(client, { service: service!, audience })) {
    throw new OAuthError("invalid_grant", "the client has lost that resource");
  }
}
