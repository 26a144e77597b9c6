// What a client gets when it asks for a scope.
import { quote } from "../../base/errors.ts";
import { type Claims, type Labels, textsOf } from "../../policy/claims.ts";
import { TERMINAL_CLIENT } from "../../policy/own-issuer.ts";
import { OPENID_SCOPES } from "../../policy/scopes.ts";
import type { Reader } from "../db/store.ts";
import { readItems, rightsOf } from "../directory/read.ts";
import { OAuthError } from "../http/oauth-error.ts";
import type { Client, Rights, TokenRequest, User, UserFields } from "../model/model.ts";
import { type Resource, resourceClaims } from "../model/resource.ts";
import { heldLabels, literalLabels, missingRight, pairsOf } from "../model/rights.ts";
import { askedLabels, labelClaims, wordsOf } from "../model/scope.ts";
import type { Parts } from "../sign-in/parts.ts";
import type { SignedIn } from "../sign-in/records.ts";
import { checkRequestSize } from "../tokens/signer.ts";

/** The claims that these rights give on a resource. */
export function claimsGiven(
  user: UserFields,
  rights: readonly Rights[],
  resource: Resource,
  scope: string | undefined,
): Claims {
  const asked = askedLabels(scope);
  const labels = asked ? heldLabels(rights, resource.service, asked) : literalLabels(rights, resource.service);
  return {
    ...resourceClaims(resource),
    ...labelClaims(labels),
    ...(wordsOf(scope).includes("groups") && { groups: user.groups }),
  };
}

/** As `claimsGiven`, but it refuses someone who is not to have a token there. */
export async function grantedClaims(
  reader: Reader,
  subject: User,
  resource: Resource,
  scope: string | undefined,
  needsNoRight = false,
): Promise<Claims> {
  const [{ service }, rights] = [resource, await rightsOf(reader, subject)];
  const missing = needsNoRight ? undefined : missingRight(rights, service, {});
  if (missing !== undefined) throw new OAuthError("access_denied", `this account has ${missing}`);
  const [claims, asked] = [claimsGiven(subject, rights, resource, scope), askedLabels(scope)];
  if (!asked || claims.groups || pairsOf(claims.labels as Labels).length > 0) return claims;
  // Applications ask for words of other providers, such as `user:email`. Those are no one's right here, and are ignored.
  const all = (await readItems(reader, "group")).map((group) => group.rights);
  if (
    !pairsOf(asked).some(([key, value]) =>
      all.some((each) => textsOf(literalLabels([each], service)[key]).includes(value)),
    )
  ) {
    return claims;
  }
  throw new OAuthError("invalid_scope", `this account holds none of that scope on ${quote(service)}`);
}

/** What a person who is signed in may let a client have. */
export async function requestFor(
  parts: Parts,
  client: Client,
  { user, signIn }: Omit<SignedIn, "secret">,
  resource: Resource,
  scope: string | undefined,
): Promise<TokenRequest> {
  if (client.allow && !client.allow.some((group) => user.groups.includes(group))) {
    throw new OAuthError("access_denied", `this account is in no group that may use ${client.name}`);
  }
  const byTable = client.name === TERMINAL_CLIENT || parts.table()?.isMcp(resource.audience) || undefined;
  const claims = await grantedClaims(parts.store, user, resource, scope, Boolean(byTable ?? client.allow));
  const { id, created, amr } = signIn;
  const request: TokenRequest = {
    user: user.name,
    claims: { ...claims, client_id: client.name, sid: id, amr },
    bySchema: false,
    lifetime: parts.lifetime,
    service: resource.service,
    byTable,
    client: client.name,
    signIn: { id, created, amr },
    openid: wordsOf(scope).filter((word) => OPENID_SCOPES.includes(word)),
  };
  checkRequestSize(request);
  return request;
}
