// The authorization endpoint. Its forms post back to the URL that showed them, so the request is read afresh each time.
import { ID_TOKEN_USE } from "../../auth/jwt/token-type.ts";
import { quote } from "../../base/errors.ts";
import { SESSION_CLIENT } from "../../policy/own-issuer.ts";
import type { Call, Reply } from "../http/call.ts";
import { errorFields, OAuthError } from "../http/oauth-error.ts";
import { formOf, param, picked, requiredParam, resourceIn, withQuery } from "../http/params.ts";
import { ApiError, badRequest } from "../model/api-error.ts";
import { appScheme, CLIENT_PREFIX, defaultResource, hasRedirect, isLoopbackUrl, mayTarget } from "../model/clients.ts";
import type { Client, TokenRequest } from "../model/model.ts";
import { type Resource, webUrl } from "../model/resource.ts";
import { wordsOf } from "../model/scope.ts";
import { formToken, redirect, refusing, sentence } from "../sign-in/browsers.ts";
import type { Parts } from "../sign-in/parts.ts";
import type { SignedIn } from "../sign-in/records.ts";
import { type Wants, withSignIn } from "../sign-in/steps.ts";
import { issueCode } from "./authorization-codes.ts";
import { consentPage } from "./consent-pages.ts";
import { requestFor } from "./granted.ts";
import { findClient } from "./registrations.ts";

const MAX_NONCE = 512;
/** A browser holds a form to this through every redirect, and a client may send people on to anywhere. */
export const ANY_SITE = ["https:", "http:"];
const PARAMETERS =
  "client_id redirect_uri response_type response_mode scope resource state nonce code_challenge code_challenge_method prompt max_age request request_uri id_token_hint login_hint acr_values".split(
    " ",
  );

/** Where the answer goes. Until this is known to be right, an error can only be shown. */
interface Return {
  readonly client: Client;
  readonly redirect: string;
}

interface Authorization extends Return {
  readonly resource: Resource;
  readonly scope: string | undefined;
  readonly challenge: string | undefined;
  readonly nonce: string | undefined;
  readonly prompts: readonly string[];
  readonly wants: Wants;
}

export async function authorize(parts: Parts, call: Call): Promise<Reply> {
  if (call.method === "POST" && !call.query.has("client_id")) {
    // A client may post its request, and a browser sends no cookie with another site's POST.
    return redirect(withQuery(`${parts.url.path}/oauth/authorize`, picked(formOf(call), PARAMETERS)));
  }
  const back = await readReturn(parts, call);
  const refuse = (error: unknown): Reply => {
    // A busy or failing store is no answer for the client: the person can try again from here.
    if (!(error instanceof ApiError) || error.error === "cross_site" || error.status >= 429) throw error;
    const fields = errorFields(error);
    const location = answerUrl(parts, call, back, fields);
    const refused = { error: fields.error, cause: error.detail ?? error.message };
    if (!back.client.registered || !webUrl(back.redirect) || isLoopbackUrl(back.redirect)) {
      return { ...redirect(location), refused };
    }
    // RFC 9700 §4.11.2: anyone could register a URL, and have a faulty request send people there with no question asked.
    const link = { href: location, text: `Go on to ${new URL(location).host}` };
    return {
      ...refusing(parts.browsers.message("That did not work", sentence(error.message), link, fields.error), error),
      refused,
    };
  };
  try {
    const asked = await readAuthorization(parts, back, call.query);
    return await withSignIn(parts, call, asked.wants, (person, form) =>
      proceed(parts, call, asked, person, form?.get("decision")).catch(refuse),
    );
  } catch (error) {
    return refuse(error);
  }
}

async function proceed(
  parts: Parts,
  call: Call,
  asked: Authorization,
  person: SignedIn,
  decision: string | null | undefined,
): Promise<Reply> {
  const { client, resource, scope, challenge, nonce, prompts, wants, redirect: to } = asked;
  if (decision !== undefined && decision !== "allow") throw new OAuthError("access_denied", "the person declined");
  if ((wants.user ?? person.user.name) !== person.user.name) {
    throw new OAuthError("login_required", "someone else is signed in");
  }
  const request =
    client.name === SESSION_CLIENT
      ? sessionRequest(person, resource)
      : await requestFor(parts, client, person, resource, scope);
  // Any program can name a public client or take an app's scheme, so an earlier consent says nothing of this request (RFC 8252 §8.6).
  const isVouchedFor = client.name === SESSION_CLIENT || (client.secretHash !== undefined && !appScheme(to));
  if (decision === undefined && (!isVouchedFor || prompts.includes("consent"))) {
    if (prompts.includes("none")) throw new OAuthError("consent_required", "the person must allow this client");
    const view = consentPage({ csrf: formToken(person.signIn.formSecret), client, request, to: { redirect: to } });
    return parts.browsers.show({ ...view, formTargets: wants.formTargets });
  }
  const code = await issueCode(parts, call, person, client, { request, redirect: to, challenge, nonce });
  return redirect(answerUrl(parts, call, asked, { code }));
}

/** A session holds nothing but its sign-in: its claims are looked up as it is used. */
function sessionRequest({ user, signIn: { id, created, amr } }: SignedIn, { service }: Resource): TokenRequest {
  return {
    user: user.name,
    claims: {},
    bySchema: false,
    lifetime: 0,
    service,
    client: SESSION_CLIENT,
    signIn: { id, created, amr },
  };
}

function answerUrl({ url }: Parts, { query }: Call, back: Return, fields: Readonly<Record<string, string>>): string {
  return withQuery(back.redirect, { ...fields, state: query.get("state") || undefined, iss: url.name });
}

async function readReturn(parts: Parts, call: Call): Promise<Return> {
  const [id, given] = [requiredParam(call.query, "client_id"), param(call.query, "redirect_uri")];
  if (id === SESSION_CLIENT && given !== undefined && parts.table()?.isCallback(given)) {
    return { client: { name: id, redirects: [given], resources: [], groups: [] }, redirect: given };
  }
  const client = await findClient(parts, id, call.client);
  if (client === undefined) throw new OAuthError("invalid_client", `there is no client ${quote(id)}`);
  const redirect =
    given ?? (client.redirects.length === 1 ? client.redirects[0]! : requiredParam(call.query, "redirect_uri"));
  if (hasRedirect(client, redirect)) return { client, redirect };
  throw badRequest(`the client ${quote(id)} does not have the redirect URL ${quote(redirect)}`);
}

async function readAuthorization(parts: Parts, back: Return, query: URLSearchParams): Promise<Authorization> {
  const [given, { client }] = [picked(query, PARAMETERS), back];
  const invalid = (message: string): OAuthError => new OAuthError("invalid_request", message);
  if (given.request) throw new OAuthError("request_not_supported", "send the parameters themselves");
  if (given.request_uri) throw new OAuthError("request_uri_not_supported", "send the parameters themselves");
  if (requiredParam(query, "response_type") !== "code") {
    throw new OAuthError("unsupported_response_type", "response_type must be code");
  }
  const {
    response_mode: mode = "query",
    code_challenge: challenge,
    code_challenge_method: method,
    max_age: maxAge,
    nonce,
    scope,
  } = given;
  if (mode !== "query") throw invalid("response_mode must be query");
  const needsPkce = client.secretHash === undefined || (challenge ?? method) !== undefined;
  if (needsPkce && (method !== "S256" || !/^[\w-]{43}$/.test(challenge ?? ""))) {
    throw invalid("PKCE is required: send a code_challenge, with code_challenge_method=S256");
  }
  if (nonce !== undefined && nonce.length > MAX_NONCE) throw invalid(`nonce may have ${MAX_NONCE} characters at most`);
  if (maxAge !== undefined && !/^\d+$/.test(maxAge)) throw invalid("max_age must be a number of seconds");
  const prompts = wordsOf(given.prompt);
  if (prompts.includes("none") && prompts.length > 1) throw invalid("prompt=none goes with no other prompt");
  const hint = given.id_token_hint === undefined ? undefined : await idTokenIn(parts, given.id_token_hint);
  if (given.id_token_hint !== undefined && hint === undefined) {
    throw invalid("the id_token_hint is no ID token of this issuer");
  }

  const resource = resourceIn(query) ?? defaultResource(client, back.redirect);
  const scheme = appScheme(back.redirect);
  // Any app can take a scheme, so it does not get what the client's web redirects stand for.
  if (!mayTarget(scheme ? { ...client, redirects: [] } : client, resource)) {
    throw new OAuthError("invalid_target", `this client gets no tokens for ${quote(resource.audience)}`);
  }
  const wants: Wants = {
    destination: resource.audience.startsWith(CLIENT_PREFIX) ? client.name : resource.service,
    formTargets: scheme ? [...ANY_SITE, `${scheme}:`] : ANY_SITE,
    maxAge:
      prompts.includes("login") || prompts.includes("select_account") ? -Infinity : Number(maxAge ?? Infinity) * 1000,
    mfa: wordsOf(given.acr_values).includes("mfa"),
    user: hint?.sub,
    loginHint: given.login_hint,
    silently: prompts.includes("none") ? new OAuthError("login_required", "the person must sign in") : undefined,
    next: "here",
  };
  return { ...back, resource, scope, challenge, nonce, prompts, wants };
}

/** An expired one will do, as the specification asks. */
export async function idTokenIn(
  { signer, url }: Parts,
  token: string,
): Promise<{ sub: string; sid: string; aud: string } | undefined> {
  const { token_use: use, iss, sub, sid, aud } = (await signer.readAny(token)) ?? {};
  return use === ID_TOKEN_USE && iss === url.name && typeof sid === "string"
    ? { sub: String(sub), sid, aud: String(aud) }
    : undefined;
}
