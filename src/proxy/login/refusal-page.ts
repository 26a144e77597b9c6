import { localPath } from "../../auth/session/attempt.ts";
import type { Login } from "../../auth/session/login.ts";
import { Session } from "../../auth/session/session.ts";
import type { Page } from "../../http/page.ts";
import type { Refusal } from "../../http/refusal.ts";
import { tokenRuleOf } from "../../policy/access.ts";
import { OWN_PATHS } from "../../policy/match.ts";
import { takesSessionOf } from "../../policy/token-rule.ts";
import type { RequestContext } from "../request/context.ts";
import { loginPath, needsSecondFactor, referringPath, sessionCookie, stepUpPath } from "./login.ts";
import { type Choice, noticePage, SIGN_OUT } from "./pages.ts";

const ASK = "tell whoever runs this site, and quote the request id";
const TRY_LATER = `Try again in a moment. If it keeps failing, ${ASK}.`;

type Advice = readonly [title: string, text: string, ...choices: (Choice | false)[]];

/** What is known of the person who was refused. */
interface Visit {
  readonly session: Session | undefined;
  /** They sent a form to the application. */
  readonly isForm: boolean;
  /** Where they were going, or the form's own page. */
  readonly place: string;
}

export function refusalPage(context: RequestContext, refusal: Refusal): Page {
  const visit = visitOf(context);
  const { session, isForm, place } = visit;
  const [title, text, ...offered] = adviceFor(context, refusal, visit);
  const choices = offered.filter((choice) => choice !== false);
  if (isForm && !choices.some(({ href }) => href === place)) choices.push(backTo(visit));
  // Many refusals come before the session is read, or because it cannot be.
  if (session || (refusal.status !== 401 && sessionCookie(context) !== undefined)) choices.push(SIGN_OUT);
  const fate = context.wasSent
    ? "What you sent may have arrived, so check before you send it again."
    : "What you entered was not sent to the application.";
  const paragraphs = isForm ? [text, `${fate} Your browser's Back button usually keeps what you typed.`] : [text];
  const facts = [
    ...(session ? [["Signed in as", session.name] as const] : []),
    ...reasonOf(refusal, visit),
    ["Request id", context.id] as const,
  ];
  return noticePage(context, { title, paragraphs, choices, facts });
}

function visitOf(context: RequestContext): Visit {
  const { credential, head, found, returnTo } = context;
  const isOwnPath = found!.target?.path.startsWith(OWN_PATHS) ?? false;
  const isForm = head.method !== "GET" && !isOwnPath;
  const place = returnTo ?? (isOwnPath || isForm ? (referringPath(context) ?? "/") : localPath(head.target));
  return { session: credential instanceof Session ? credential : undefined, isForm, place };
}

function backTo({ place }: Visit): Choice {
  return { label: place === "/" ? "Go to the home page" : "Back to the form", href: place };
}

function reasonOf({ error, status, message }: Refusal, { session }: Visit): (readonly [string, string])[] {
  if (session && status === 401) return [];
  const missing = error === "insufficient_scope" ? /^the token lacks (.*)/s.exec(message)?.[1] : undefined;
  return [missing ? ["Missing", missing] : ["Reason", error === "token_missing" ? "you are not signed in" : message]];
}

function adviceFor(context: RequestContext, { error, status }: Refusal, visit: Visit): Advice {
  const { session, isForm, place } = visit;
  const signIn = (label: string): Choice => ({ label, href: loginPath(place, session?.login ?? context.login) });
  const another = { label: "Use another account", href: loginPath(place, undefined, true) };
  const isLogin = context.returnTo !== undefined;
  const retry = isLogin ? signIn("Try again") : isForm ? backTo(visit) : { label: "Try again", href: place };
  const home = !isForm && context.found!.target?.path !== "/" && { label: "Go to the home page", href: "/" };
  switch (error) {
    case "insufficient_scope":
      if (needsSecondFactor(context)) {
        return [
          "This needs your second factor",
          "Show your passkey or a code, and try again.",
          { label: "Continue", href: stepUpPath(context, place) },
        ];
      }
      if (session?.signIn !== undefined) {
        return [
          "You do not have access",
          "Ask whoever runs this site for access, and quote the details below. Once you have it, try again.",
          retry,
          another,
          home,
        ];
      }
      return [
        "You do not have access",
        "Ask whoever runs this site for access, and quote the details below. Once you have it, sign in again.",
        signIn("Sign in again"),
        another,
        home,
      ];
    case "denied":
      return ["This page is closed", "It is closed to everyone, so signing in would not open it.", home];
    case "address_refused":
      return [
        "This page is not open from your network",
        `Connect to a network that has access, such as a VPN, and try again. If yours should have it, ${ASK}.`,
        retry,
      ];
    case "login_refused":
      return [
        "You were not signed in",
        `Try again, or use another account. If yours should have access, ${ASK}.`,
        signIn("Sign in"),
        another,
      ];
    case "login_failed":
      return [
        "Signing in did not work",
        `Try again, with cookies allowed for this site. If it keeps failing, ${ASK}.`,
        signIn("Sign in"),
      ];
    case "login_unavailable":
      return [
        "Signing in is unavailable",
        TRY_LATER,
        retry,
        !isLogin && sessionCookie(context) !== undefined && signIn("Sign in again"),
      ];
    case "rate_limited":
      return ["Too many requests", "Wait a moment, then try again.", retry];
  }
  if (status === 401) return signInAdvice(context, visit);
  if (status === 404) return ["There is no such page", "Check the address, or start from the home page.", home];
  if (status >= 500) return ["This site is unavailable", TRY_LATER, retry];
  return ["This request was refused", `If you think that it should work, ${ASK}.`, home];
}

function signInAdvice(context: RequestContext, { session, place }: Visit): Advice {
  const logins = context.found!.route ? loginsThatOpen(context) : undefined;
  if (logins?.length === 0) {
    return [
      "This address is for programs",
      "It needs a token, so signing in would not open it.",
      { label: "Go to the home page", href: "/" },
    ];
  }
  if (logins === undefined || session === undefined || logins.includes(session.login)) {
    return [
      "Please sign in",
      "You need to be signed in for this.",
      { label: "Sign in", href: loginPath(place, logins?.length === 1 ? logins[0] : undefined) },
    ];
  }
  const names = logins.map(({ issuer }) => issuer.name).join(" or ");
  return [
    `This page needs an account at ${names}`,
    `You are signed in with ${session.login.issuer.name}.`,
    ...logins.map((login) => ({ label: `Sign in with ${login.issuer.name}`, href: loginPath(place, login) })),
  ];
}

/** The providers whose sessions the request's route and its guards take. */
export function loginsThatOpen({ match, runtime }: RequestContext): Login[] {
  const rules = match.obligations.flatMap(({ route }) => tokenRuleOf(route.access) ?? []);
  return runtime
    .sessions!.loginsOf(match.hostName)
    .filter(({ issuer }) => rules.every((rule) => takesSessionOf(rule, issuer)));
}
