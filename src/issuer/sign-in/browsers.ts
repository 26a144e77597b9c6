import { randomBytes } from "node:crypto";
import { serialize } from "cookie";
import { digest } from "../../base/digest.ts";
import { template, type Link, page, type PageContent } from "../../http/page.ts";
import { cookiesOf } from "../../http/cookies.ts";
import { newSecret } from "../db/tickets.ts";
import type { Call, Endpoint, Reply } from "../http/call.ts";
import type { IssuerUrl } from "../http/issuer-url.ts";
import { OAuthError } from "../http/oauth-error.ts";
import { ApiError } from "../model/api-error.ts";
import type { SignIn } from "../model/model.ts";

const YEAR = 365 * 86_400_000;
/** With these, a script that opens the page in a window cannot reach into it, unless its own page has both too. */
const OWN_WINDOW = ["Cross-Origin-Opener-Policy", "same-origin", "Cross-Origin-Embedder-Policy", "require-corp"];

/** `session` finds the sign-in. `form` tells the browser, before and after. */
type CookieKind = "session" | "form";

export type PageView = Omit<PageContent, "site">;

export const CSRF_FIELD = `<input type="hidden" name="csrf" value="<%= it.csrf %>">`;
export const NEWS = `<% if (it.problem) { %><p class="alert" role="alert"><%= it.problem %></p><% } %>
<% if (it.notice) { %><p class="notice" role="status"><%= it.notice %></p><% } %>`;

export function sentence(message: string): string {
  return `${message.charAt(0).toUpperCase()}${message.slice(1)}.`;
}

export function redirect(location: string, headers: readonly string[] = []): Reply {
  return { status: 303, headers: ["Location", location, ...headers], body: "" };
}

export function withHeaders(reply: Reply, headers: readonly string[]): Reply {
  return { ...reply, headers: [...(reply.headers ?? []), ...headers] };
}

/** The reply, with the status and the log entry of a refusal. */
export function refusing(reply: Reply, error: ApiError): Reply {
  // A 401 would need a challenge, and a form is none.
  const status = error.status === 401 ? 403 : error.status;
  return {
    ...withHeaders(reply, error.headers),
    status,
    refused: { error: error.error, cause: error.detail ?? error.message },
  };
}

/** If the work is refused, the form is shown again with the reason. */
export async function orAgain(
  work: () => Promise<Reply>,
  again: (problem: string, error: ApiError) => Reply | Promise<Reply>,
): Promise<Reply> {
  try {
    return await work();
  } catch (error) {
    if (!(error instanceof ApiError) || error.error === "cross_site") throw error;
    return refusing(await again(sentence(error.message), error), error);
  }
}

/** What a form must send back. It follows from a secret, so nothing is stored for a page that is only looked at. Each page's differs. */
export function formToken(secret: string, nonce = randomBytes(9).toString("base64url")): string {
  return nonce + digest(`form ${nonce} ${secret}`);
}

const messageBody = template<{ text: string; code?: string | undefined; link?: Link | undefined }>(`
<p><%= it.text %></p>
<% if (it.link) { %><div class="actions"><a class="button" href="<%= it.link.href %>"><%= it.link.text %></a></div><% } %>
<% if (it.code) { %><dl><dt>Error</dt><dd><%= it.code %></dd></dl><% } %>`);

/** The issuer's dealings with a browser: its pages, cookies and forms. */
export class Browsers {
  readonly #url: IssuerUrl;

  constructor(url: IssuerUrl) {
    this.#url = url;
  }

  show(view: PageView, headers: readonly string[] = []): Reply {
    const { path, host } = this.#url;
    const made = page({ links: [{ href: `${path}/`, text: "Your applications and account" }], ...view, site: host });
    return { body: made.body, headers: [...made.headers, ...(path === "" ? [] : OWN_WINDOW), ...headers] };
  }

  message(title: string, text: string, link?: Link, code?: string): Reply {
    return this.show({ title, body: messageBody({ text, link, code }) });
  }

  /** Under a path, an application shares the origin. Its scripts could otherwise read a form, and send it. */
  refuseScripts({ headers }: Call): void {
    if (this.#url.path === "" || headers["sec-fetch-dest"] === undefined || headers["sec-fetch-mode"] === "navigate") {
      return;
    }
    throw new ApiError("cross_site", "a script or a service worker asked for this page, which only a person may open");
  }

  /** The secret of forms that come before a sign-in, with the header that sets it. */
  formCookie(call: Call): { secret: string; headers: string[] } {
    const secret = this.cookie(call, "form") ?? newSecret();
    return { secret, headers: this.setCookie("form", secret, YEAR) };
  }

  /**
   * The token stops a site that cannot read our cookies, and the headers stop a sibling host that can set one. Before a
   * sign-in, the browser's word that the form is ours will do: two tabs that open at once each get a cookie, and one is lost.
   */
  checkForm(call: Call, form: URLSearchParams, signIn?: SignIn): void {
    const { origin, "sec-fetch-site": site = "same-origin", host } = call.headers;
    const isOwn = site === "same-origin" && [undefined, this.#url.origin, `http://${host}`].includes(origin);
    const [secret, token] = [signIn?.formSecret ?? this.cookie(call, "form"), form.get("csrf") ?? ""];
    // Digests are compared, so that the time taken tells nothing of the token.
    const hasToken = secret !== undefined && digest(token) === digest(formToken(secret, token.slice(0, 12)));
    if (isOwn && (hasToken || (!signIn && origin !== undefined && secret !== undefined && token !== ""))) return;
    throw new ApiError("cross_site", "nothing was done: this form is out of date, or came from another site");
  }

  cookie({ headers }: Call, kind: CookieKind): string | undefined {
    const found = cookiesOf(headers.cookie).filter(({ name }) => name === this.#nameOf(kind));
    // Of two, one was set by someone else.
    return found.length === 1 && /^[\w-]{43}$/.test(found[0]!.value) ? found[0]!.value : undefined;
  }

  setCookie(kind: CookieKind, value: string, lifetime: number): string[] {
    const { path, origin } = this.#url;
    const attributes = {
      path: path || "/",
      maxAge: Math.floor(lifetime / 1000),
      secure: origin.startsWith("https:"),
      httpOnly: true,
    };
    return ["Set-Cookie", serialize(this.#nameOf(kind), value, { ...attributes, sameSite: "lax" })];
  }

  /** Under a path, an application shares the host and must not be sent the cookie, which `__Host-` would force. */
  #nameOf(kind: CookieKind): string {
    const { origin, path } = this.#url;
    return `${origin.startsWith("http:") ? "" : path === "" ? "__Host-" : "__Secure-"}issuer-${kind}`;
  }
}

/** Pages for people. A refusal that the handler does not show itself becomes a page that leads on. */
export function pagesAt(
  browsers: Browsers,
  handlers: Readonly<Record<string, (call: Call) => Promise<Reply>>>,
): Endpoint[] {
  return Object.entries(handlers).flatMap(([path, handler]) => {
    const handle = async (call: Call): Promise<Reply> => {
      try {
        browsers.refuseScripts(call);
        return await handler(call);
      } catch (error) {
        if (!(error instanceof ApiError)) throw error;
        const mayPass = call.method === "POST" || error.status === 429 || error.status === 503;
        const link = mayPass
          ? { href: call.url, text: call.method === "POST" ? "Start again" : "Try again" }
          : undefined;
        return refusing(
          browsers.message(
            "That did not work",
            sentence(error.message),
            link,
            error instanceof OAuthError ? error.code : error.error,
          ),
          error,
        );
      }
    };
    return ["GET", "POST"].map((method) => ({ method, path, admin: false, handle }));
  });
}
