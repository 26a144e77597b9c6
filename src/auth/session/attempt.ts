// A login that has begun. All of it is in the browser's cookies, so the server stores nothing and needs no key for it.
import { randomBytes } from "node:crypto";
import { derive } from "../../base/seal.ts";
import { cookiesOf } from "../../http/cookies.ts";
import { originOf } from "../../http/host-name.ts";
import { clearCookie, cookieValue, SESSION_COOKIE, setCookie } from "../../http/own-cookies.ts";
import type { Issuer, Table } from "../../policy/table.ts";
import type { Login } from "./login.ts";
import type { LoginRequest } from "./provider.ts";

export const CALLBACK_PATH = "/.jwtd/callback";
export const ATTEMPT_LIFETIME = 15 * 60_000;
const PREFIX = `${SESSION_COOKIE}-login-`;
/** How many unfinished logins a browser holds at once, each in a cookie. The oldest give way. */
const MAX_COOKIES = 8;
const MAX_COOKIE_BYTES = 6000;
/** The cookie outlives its attempt, so that someone who comes back to it late still gets to their page. */
const COOKIE_LIFETIME = 12 * 3_600_000;
/** A cookie holds 4,096 bytes. A long address goes on in further ones. */
const PIECE = 3900;
const MAX_RETURN = 8500;
/** The page that a login ends at when the address was longer. */
export const TOO_LONG_PATH = "/.jwtd/too-long";

export interface LoginAttempt extends Omit<LoginRequest, "redirectUri"> {
  readonly login: Login;
  /** A path and a query on this host. */
  readonly returnTo: string;
  readonly began: number;
  readonly cookieNames: readonly string[];
}

/** A path on this host, and otherwise its root. */
export function localPath(wanted: string | null | undefined): string {
  // A browser reads `//other.test`, `/\other.test` and a tab between the slashes as another host.
  if (!wanted || !/^\/(?![/\\])/.test(wanted) || /\p{Cc}|\p{Cs}/u.test(wanted)) return "/";
  return wanted.replace(/[^!-~]+/g, encodeURIComponent);
}

/** Where a login may end. */
export function safeReturn(wanted: string | null | undefined): string {
  const path = localPath(wanted);
  return path.length <= MAX_RETURN ? path : TOO_LONG_PATH;
}

/**
 * With several providers, an answer must show whose it is, or one could have another's code sent to itself. So one that
 * does not name itself has a path of its own (RFC 9700 §4.4.2).
 */
export async function callbackPath(login: Login, all: readonly Login[]): Promise<string> {
  return all.length === 1 || (await login.provider.namesItself()) ? CALLBACK_PATH : ownCallbackPath(login.issuer);
}

function ownCallbackPath({ name }: Issuer): string {
  return `${CALLBACK_PATH}/${encodeURIComponent(name)}`;
}

/** Its secrets derive from all that it is bound to, so a change to any of that gives another `state`. */
function attemptOf(value: string, login: Login, origin: string): LoginAttempt {
  const secret = (purpose: string): string =>
    derive(JSON.stringify([value, login.binding, origin]), purpose).toString("base64url");
  const state = secret("state");
  return {
    login,
    state,
    nonce: secret("nonce"),
    codeVerifier: secret("code verifier"),
    began: startOf(value),
    returnTo: safeReturn(Buffer.from(value.split(".")[2] ?? "", "base64url").toString()),
    cookieNames: Array.from({ length: Math.ceil(value.length / PIECE) }, (_, at) => cookieName(state, at)),
  };
}

function cookieName(state: string, piece: number): string {
  return PREFIX + state.slice(0, 10) + (piece || "");
}

function startOf(value: string): number {
  return parseInt(value, 36) || 0;
}

/** A new attempt, with the headers that store it in the browser and drop those that it has too many. */
export function beginAttempt(
  login: Login,
  origin: string,
  returnTo: string,
  cookies: string | undefined,
  now: number,
): { attempt: LoginAttempt; headers: string[] } {
  const value = [
    Math.floor(now).toString(36),
    randomBytes(32).toString("base64url"),
    Buffer.from(safeReturn(returnTo)).toString("base64url"),
  ].join(".");
  const attempt = attemptOf(value, login, origin);
  let bytes = value.length;
  const surplus = cookiesOf(cookies)
    .filter(({ name }) => name.startsWith(PREFIX) && /^[\w-]+$/.test(name))
    .sort((a, b) => startOf(b.value) - startOf(a.value))
    .filter(({ text }, newer) => (bytes += text.length) > MAX_COOKIE_BYTES || newer + 1 >= MAX_COOKIES)
    // An outer proxy has little room for an answer's headers. The next attempt drops more.
    .slice(-2 * MAX_COOKIES);
  return {
    attempt,
    headers: [
      ...attempt.cookieNames.flatMap((name, at) => {
        // Each piece begins with the time, by which the oldest cookies give way.
        const time = at === 0 ? "" : value.slice(0, value.indexOf(".") + 1);
        return setCookie(name, time + value.slice(at * PIECE, (at + 1) * PIECE), COOKIE_LIFETIME);
      }),
      ...surplus.flatMap(({ name }) => clearCookie(name)),
    ],
  };
}

/** The attempt that this browser began with this `state`. It may have expired. */
export function findAttempt(
  logins: readonly Login[],
  origin: string,
  state: string,
  cookies: string | undefined,
): LoginAttempt | undefined {
  const [first = "", ...rest] = [0, 1, 2].map((at) => cookieValue(cookies, cookieName(state, at)) ?? "");
  const value = first + rest.map((piece) => piece.slice(piece.indexOf(".") + 1)).join("");
  if (value === "") return undefined;
  return logins.map((login) => attemptOf(value, login, origin)).find((attempt) => attempt.state === state);
}

/** For the operator: what each provider must know of the proxy. */
export function redirectUris({ hosts }: Table, publicPort: number): string[] {
  return [...hosts.values()].flatMap(({ name, login }) =>
    login
      .filter(({ isOwn }) => !isOwn)
      .map((issuer) => {
        const [shared, own] = [CALLBACK_PATH, ownCallbackPath(issuer)].map((path) => originOf(name, publicPort) + path);
        if (login.length > 1 && !issuer.isGitHub) {
          return `register these redirect URIs at ${issuer.name}: ${shared} and ${own}`;
        }
        return `register this redirect URI at ${issuer.name}: ${login.length > 1 ? own : shared}`;
      }),
  );
}
