import {
  ATTEMPT_LIFETIME,
  beginAttempt,
  callbackPath,
  findAttempt,
  localPath,
  type LoginAttempt,
  safeReturn,
} from "../../auth/session/attempt.ts";
import type { Login } from "../../auth/session/login.ts";
import { LoginError, type ProviderGrant } from "../../auth/session/provider.ts";
import { Session } from "../../auth/session/session.ts";
import { storeFailure } from "../../auth/session/sessions.ts";
import { digest } from "../../base/digest.ts";
import { clientNetwork } from "../../http/address.ts";
import { clearCookie, cookieValue, SESSION_COOKIE, setCookie, SIGNED_OUT_COOKIE } from "../../http/own-cookies.ts";
import { Refusal } from "../../http/refusal.ts";
import { authorize } from "../../policy/authorize.ts";
import { textsOf } from "../../policy/claims.ts";
import { OWN_PATHS } from "../../policy/match.ts";
import type { RequestContext } from "../request/context.ts";
import { sendJson, sendPage, sendRedirect } from "../request/send.ts";
import { choicePage } from "./pages.ts";

/** For one person on one host. It bounds the sessions that anyone can make the proxy store. */
const SIGN_INS_AN_HOUR = 600;
/** From one address, which a whole office may share. */
const CALLBACKS_A_MINUTE = 300;
const NO_SESSION = new Refusal("token_missing", "you are not signed in");
const LATE = new Refusal("login_failed", "this sign-in took more than 15 minutes");
const NO_ATTEMPT = new Refusal("login_failed", "this sign-in is already over, or began in another browser", {
  detail:
    "the browser sent no cookie for this state. If that happens every time, it blocks cookies or began at another host name",
});

export function sessionCookie({ head }: RequestContext): string | undefined {
  return cookieValue(head.get("cookie"), SESSION_COOKIE) || undefined;
}

export async function sessionOf(context: RequestContext): Promise<Session | Refusal> {
  const id = sessionCookie(context);
  return id === undefined ? NO_SESSION : context.runtime.sessions!.find(id, context.found!.hostName!);
}

/** Where a browser starts a login that ends at `returnTo`. With `afresh`, the provider asks who they are. */
export function loginPath(returnTo: string, only?: Login, afresh = false): string {
  const query = {
    return: safeReturn(returnTo),
    ...(only && { issuer: only.issuer.name }),
    ...(afresh && { prompt: "login" }),
  };
  return `/.jwtd/login?${new URLSearchParams(query).toString()}`;
}

/** Whether the request was refused only because its session, of the table's own issuer, had no second factor. */
export function needsSecondFactor(context: RequestContext): boolean {
  const { credential, decision, client, arrived: now } = context;
  if (
    decision?.refusal?.error !== "insufficient_scope" ||
    !(credential instanceof Session) ||
    credential.signIn === undefined
  ) {
    return false;
  }
  const { id, record, recheck, claims } = credential;
  const amr = textsOf(claims.amr);
  const stronger = new Session(id, record, credential.login, recheck, { ...claims, amr: [...amr, "mfa"] });
  return !amr.includes("mfa") && authorize(context.match, { client, now, credential: stronger }).refusal === undefined;
}

/** Where someone with a session of the table's own issuer shows their second factor. */
export function stepUpPath({ credential }: RequestContext, returnTo: string): string {
  return `${loginPath(returnTo, (credential as Session).login)}&mfa`;
}

/** Sends the browser to the provider. */
export async function redirectToProvider(
  context: RequestContext,
  at: Login,
  returnTo: string,
  { more = [], afresh = false, mfa }: { more?: readonly string[]; afresh?: boolean; mfa?: boolean },
): Promise<Refusal | undefined> {
  const { head, origin, runtime, found } = context;
  const cookies = head.get("cookie");
  const { attempt, headers } = beginAttempt(at, origin, returnTo, cookies, runtime.clock());
  let url: URL;
  try {
    const redirectUri = origin + (await callbackPath(at, runtime.sessions!.loginsOf(found!.hostName!)));
    const hasSignedOut = cookieValue(cookies, SIGNED_OUT_COOKIE) !== undefined;
    url = await at.provider.authorizationUrl({ ...attempt, redirectUri }, afresh || (hasSignedOut && !at.own), mfa);
  } catch (error) {
    return LoginError.from(error).refusal;
  }
  return sendRedirect(context, 302, url.href, [...headers, ...more]);
}

export async function login(context: RequestContext): Promise<Refusal | undefined> {
  const { hostName, target } = context.found!;
  const query = new URLSearchParams(target!.query);
  const returnTo = (context.returnTo = safeReturn(query.get("return")));
  const logins = context.runtime.sessions!.loginsOf(hostName!);
  const chosen = logins.length === 1 ? logins[0] : logins.find(({ issuer }) => issuer.name === query.get("issuer"));
  const afresh = query.get("prompt") === "login";
  context.login = chosen;
  if (chosen) return redirectToProvider(context, chosen, returnTo, { afresh, mfa: query.has("mfa") });
  return sendPage(context, 200, choicePage(context, { return: returnTo, ...(afresh && { prompt: "login" }) }));
}

export async function callback(context: RequestContext): Promise<Refusal | undefined> {
  const { found, head, origin, runtime } = context;
  const sessions = runtime.sessions!;
  const query = new URLSearchParams(found!.target!.query);
  const attempt = findAttempt(
    sessions.loginsOf(found!.hostName!),
    origin,
    query.get("state") ?? "",
    head.get("cookie"),
  );
  if (attempt !== undefined) {
    // The attempt's cookies stay after a failure, so that the error page still knows the way back when it is reloaded.
    [context.returnTo, context.login] = [attempt.returnTo, attempt.login];
    const flood = await tooManyCallbacks(context);
    if (flood) return flood;
    const id =
      runtime.clock() - attempt.began > ATTEMPT_LIFETIME
        ? undefined
        : await sessions.store
            .once(attempt.state, ATTEMPT_LIFETIME, () => signIn(context, attempt, query))
            .catch(storeFailure);
    if (id instanceof Refusal) return id;
    if (id !== undefined) {
      const cookies = [
        ...setCookie(SESSION_COOKIE, id, runtime.loaded.config.written.sessions.max),
        ...attempt.cookieNames.flatMap(clearCookie),
        ...(cookieValue(head.get("cookie"), SIGNED_OUT_COOKIE) === undefined ? [] : clearCookie(SIGNED_OUT_COOKIE)),
      ];
      return sendRedirect(context, 302, origin + attempt.returnTo, cookies);
    }
  }
  // Someone who is signed in has only reloaded this page, or gone back to it.
  return (await sessionOf(context)) instanceof Session
    ? sendRedirect(context, 302, origin + (attempt?.returnTo ?? "/"))
    : attempt && runtime.clock() - attempt.began > ATTEMPT_LIFETIME
      ? LATE
      : NO_ATTEMPT;
}

/** Anyone can begin a login and make up a code, and a provider that is flooded with those may shut the proxy's client out. */
async function tooManyCallbacks({ client, runtime }: RequestContext): Promise<Refusal | undefined> {
  const key = digest(JSON.stringify(["callback", clientNetwork(client)]));
  const wait = Math.ceil((await runtime.count(key, CALLBACKS_A_MINUTE, 60_000)) / 1000);
  if (wait === 0) return undefined;
  const message = `more than ${CALLBACKS_A_MINUTE} sign-ins came from this address in a minute`;
  return new Refusal("rate_limited", message, { headers: ["Retry-After", String(wait)] });
}

/** Resolves to the new session's cookie. */
async function signIn(context: RequestContext, attempt: LoginAttempt, query: URLSearchParams): Promise<string> {
  const { sessions, count, clock } = context.runtime;
  const hostName = context.found!.hostName!;
  const askedAt = clock();
  const grant = await redeem(context, attempt, query).catch((error: unknown) => Promise.reject(LoginError.from(error)));
  await attempt.login.ready();
  if (attempt.login.revocation(grant)?.error === "token_revoked") {
    throw new LoginError("login_refused", "the new tokens are already revoked");
  }
  const person = digest(JSON.stringify([hostName, attempt.login.binding, grant.sources.id_token.sub]));
  if ((await count(person, SIGN_INS_AN_HOUR, 3_600_000)) > 0) {
    throw new LoginError("login_failed", `one person has signed in more than ${SIGN_INS_AN_HOUR} times in an hour`);
  }
  const id = await sessions!.begin(hostName, attempt.login, grant, askedAt);
  // The browser is about to forget its old session, and could then never sign out of it.
  const old = sessionCookie(context);
  if (old !== undefined) await sessions!.end(old, hostName);
  return id;
}

async function redeem(
  { found, origin, runtime }: RequestContext,
  attempt: LoginAttempt,
  query: URLSearchParams,
): Promise<ProviderGrant> {
  const path = await callbackPath(attempt.login, runtime.sessions!.loginsOf(found!.hostName!));
  if (found!.target!.path !== path) {
    throw new LoginError("login_failed", `the answer did not come to ${path}, so it may be another provider's`);
  }
  return attempt.login.provider.redeem(query, { ...attempt, redirectUri: origin + path });
}

/** The page of this site that the request came from, if the browser says. */
export function referringPath({ head, origin }: RequestContext): string | undefined {
  const referer = head.get("referer") ?? "";
  const path = referer.startsWith(`${origin}/`) ? localPath(referer.slice(origin.length)) : undefined;
  return path?.startsWith(OWN_PATHS) ? undefined : path;
}

export async function me(context: RequestContext): Promise<Refusal | undefined> {
  const session = await sessionOf(context);
  if (session instanceof Refusal) return session;
  const { login: at, claims, record } = session;
  const expires = Math.floor(context.runtime.sessions!.expiryOf(record) / 1000);
  return session.distrust(at.issuer) ?? sendJson(context, { issuer: at.issuer.name, claims, expires });
}
