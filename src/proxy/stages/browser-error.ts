// The error stage for people: a redirect to sign in, or a page in place of JSON.
import type { Login } from "../../auth/session/login.ts";
import { clearCookie, SESSION_COOKIE } from "../../http/own-cookies.ts";
import { challengeHeaders } from "../../http/refusal-answer.ts";
import type { Refusal } from "../../http/refusal.ts";
import { mcpObligation } from "../../policy/mcp.ts";
import { loginPath, needsSecondFactor, redirectToProvider, sessionCookie, stepUpPath } from "../login/login.ts";
import { loginsThatOpen, refusalPage } from "../login/refusal-page.ts";
import type { RequestContext } from "../request/context.ts";
import { sendPage, sendRedirect } from "../request/send.ts";

/** A person has opened a page or sent a form, on a host with `login`. */
export function wantsPage({ head, found, status }: RequestContext): boolean {
  if (status !== undefined || !found?.host?.login.length || (found.route && mcpObligation(found))) return false;
  const mode = head.get("sec-fetch-mode");
  return mode === undefined
    ? head.method === "GET" && /text\/html/i.test(head.get("accept") ?? "")
    : mode === "navigate";
}

export function answerBrowser(context: RequestContext, refusal: Refusal): void {
  if (stepsUp(context)) return sendRedirect(context, 302, context.origin + stepUpPath(context, context.head.target));
  const [first, second] = helpfulLogins(context, refusal);
  if (first === undefined) return showRefusal(context, refusal);
  const { origin, head } = context;
  const cookies = sessionCookie(context) === undefined ? [] : clearCookie(SESSION_COOKIE);
  if (second) return sendRedirect(context, 302, origin + loginPath(head.target), cookies);
  redirectToProvider(context, first, head.target, { more: cookies })
    .then((failure) => failure && showRefusal(context, (context.refusal = failure)))
    .catch(() => context.exchange.abort());
}

/** An outer proxy may drop cookies from this answer, so the login begins at /.jwtd/login. */
export function answerOuterProxy(context: RequestContext, refusal: Refusal): void {
  // nginx takes any status but 401 and 403 for a fault, so its recipe asks for this and redirects by itself.
  const status = context.head.get("x-jwtd-redirect-status") === "401" ? 401 : 302;
  if (stepsUp(context)) return sendRedirect(context, status, context.origin + stepUpPath(context, context.head.target));
  const [first, second] = helpfulLogins(context, refusal);
  if (first === undefined) return showRefusal(context, refusal);
  sendRedirect(context, status, context.origin + loginPath(context.head.target, second ? undefined : first));
}

function stepsUp(context: RequestContext): boolean {
  return context.head.method === "GET" && needsSecondFactor(context);
}

/** Where signing in could change the answer. None if the request had a credential: that would only go round in a circle. */
function helpfulLogins(context: RequestContext, refusal: Refusal): Login[] {
  const { head, credential, token } = context;
  if (head.method !== "GET" || refusal.status !== 401 || refusal !== credential || token !== undefined) return [];
  return loginsThatOpen(context);
}

function showRefusal(context: RequestContext, refusal: Refusal): void {
  sendPage(context, refusal.status, refusalPage(context, refusal), challengeHeaders(refusal));
}
