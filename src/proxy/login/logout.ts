import { localPath } from "../../auth/session/attempt.ts";
import { LoginError } from "../../auth/session/provider.ts";
import { Session } from "../../auth/session/session.ts";
import { storeFailure } from "../../auth/session/sessions.ts";
import { clearCookie, SESSION_COOKIE, setCookie, SIGNED_OUT_COOKIE } from "../../http/own-cookies.ts";
import { Refusal } from "../../http/refusal.ts";
import type { RequestContext } from "../request/context.ts";
import { readBody } from "../request/read-body.ts";
import { crossSiteRefusal } from "../request/cross-site.ts";
import { referringPath, sessionCookie, sessionOf } from "./login.ts";
import { noSessionPage, signOutPage } from "./pages.ts";
import { sendJson, sendPage, sendRedirect } from "../request/send.ts";

const MAX_FORM = 64 * 1024;

export async function logoutPage(context: RequestContext): Promise<Refusal | undefined> {
  const { found, runtime } = context;
  const session = await sessionOf(context);
  if (session instanceof Session || session.status !== 401) {
    // While the provider is down there is no session to show, but one can still be ended.
    const back = localPath(new URLSearchParams(found!.target!.query).get("return") ?? referringPath(context));
    return sendPage(context, 200, signOutPage(context, session instanceof Session ? session.name : undefined, back));
  }
  // The session may have run out by itself, while the provider would let the next person at this browser straight in.
  const logins = runtime.sessions!.loginsOf(found!.hostName!);
  const pages = await Promise.all(logins.map(({ provider }) => provider.signOutUrl(undefined).catch(() => "unknown")));
  const names = logins.filter((_login, at) => pages[at]).map(({ issuer }) => issuer.name);
  return sendPage(context, 200, noSessionPage(context, names), signedOutCookie(context));
}

/** Whatever fails, the cookie is cleared, and the next login asks who is there. */
export async function logout(context: RequestContext): Promise<Refusal | undefined> {
  const forged = crossSiteRefusal(context, undefined);
  if (forged) return forged;
  const { sessions } = context.runtime;
  const { hostName, target } = context.found!;
  const id = sessionCookie(context);
  const record = id === undefined ? undefined : await sessions!.end(id, hostName!);
  const logins = sessions!.loginsOf(hostName!);
  const named = new URLSearchParams(target!.query).get("issuer");
  const own = logins.find(({ binding }) => binding === record?.binding);
  const login =
    own ??
    (logins.length === 1
      ? logins[0]
      : logins.find(({ issuer }) => (named === null ? issuer.isOwn : issuer.name === named)));
  const url = await login?.provider.signOutUrl(own && record!.grant, context.client).catch(() => undefined);
  const cookies = [...clearCookie(SESSION_COOKIE), ...signedOutCookie(context)];
  return sendRedirect(context, 303, url?.href ?? `${context.origin}/.jwtd/logout`, cookies);
}

function signedOutCookie({ runtime }: RequestContext): string[] {
  return setCookie(SIGNED_OUT_COOKIE, "1", runtime.loaded.config.written.sessions.max);
}

/** OpenID Connect Back-Channel Logout 1.0 §2.5. */
export async function backchannelLogout(context: RequestContext): Promise<Refusal | undefined> {
  const body = await readBody(context, MAX_FORM);
  if (body instanceof Refusal) return body;
  const token = new URLSearchParams(body.toString()).get("logout_token");
  if (!token) return new Refusal("bad_request", "the form has no logout_token");
  const sessions = context.runtime.sessions!;
  const faults: string[] = [];
  for (const login of sessions.loginsOf(context.found!.hostName!)) {
    const notice = await login.provider.readLogoutToken?.(token).catch((error: unknown) => LoginError.from(error));
    if (notice instanceof LoginError && notice.code === "login_unavailable") return notice.refusal;
    if (notice instanceof LoginError) faults.push(`${login.issuer.name}: ${notice.message}`);
    else if (notice) return sessions.endAll(login, notice).then(() => sendJson(context, {}), storeFailure);
  }
  return new Refusal("bad_request", "the logout token is not valid", { detail: faults.join("; ") });
}
