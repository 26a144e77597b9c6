// What people see. Each page says what happened, and what to do next.
import { type Link, page, type Page, template } from "../../http/page.ts";
import type { RequestContext } from "../request/context.ts";

/** A link, or with `post` a button that sends a form there. The first on a page is the bold one. */
export interface Choice {
  readonly label: string;
  readonly href: string;
  readonly post?: true;
}

export interface Notice {
  readonly title: string;
  readonly paragraphs: readonly string[];
  readonly choices: readonly Choice[];
  readonly facts?: readonly (readonly [string, string])[];
}

export const SIGN_OUT: Choice = { label: "Sign out", href: "/.jwtd/logout", post: true };

const notice = template<Notice>(`<% for (const text of it.paragraphs) { %><p><%= text %></p><% } %>
<div class="actions">
<% for (const [at, { label, href, post }] of it.choices.entries()) { const kind = at === 0 ? "button" : "button secondary" %>
<% if (post) { %><form method="post" action="<%= href %>"><button class="<%= kind %>"><%= label %></button></form><% } else { %><a class="<%= kind %>" href="<%= href %>"><%= label %></a><% } %>
<% } %>
</div>
<% if (it.facts) { %><dl><% for (const [name, value] of it.facts) { %><dt><%= name %></dt><dd><%= value %></dd><% } %></dl><% } %>`);

// A form with no action keeps the address's #fragment, which a link would drop and the server never sees.
const providers = template<{ names: readonly string[]; fields: object }>(`<p>Choose where you have your account.</p>
<form class="actions">
<% for (const [name, value] of Object.entries(it.fields)) { %><input type="hidden" name="<%= name %>" value="<%= value %>"><% } %>
<% for (const name of it.names) { %><button name="issuer" value="<%= name %>">Sign in with <%= name %></button><% } %>
</form>`);

export function noticePage(context: RequestContext, content: Notice): Page {
  const formTargets = content.choices.some(({ post }) => post) ? providerTargets(context) : [];
  return page({
    site: context.found!.hostName!,
    title: content.title,
    formTargets,
    body: notice(content),
    links: homeLinks(context),
  });
}

function homeLinks({ found, runtime }: RequestContext): Link[] {
  const iss = found!.host!.takesOwn ? runtime.loaded.config.table.own!.iss : undefined;
  return iss === undefined ? [] : [{ href: iss.replace(/\/?$/, "/"), text: "Your applications and account" }];
}

/** A form leads to the provider, which may lead on to hosts that only it knows. */
function providerTargets({ found, runtime }: RequestContext): string[] {
  const urls = runtime
    .sessions!.loginsOf(found!.hostName!)
    .flatMap(({ settings }) => [settings.url, settings.logoutUrl ?? ""]);
  return ["https:", ...new Set(urls.filter((url) => url.startsWith("http:")).map((url) => new URL(url).origin))];
}

export function choicePage(context: RequestContext, fields: Readonly<Record<string, string>>): Page {
  const { hostName, host } = context.found!;
  const body = providers({ names: host!.login.map(({ name }) => name), fields });
  return page({
    site: hostName!,
    title: "Sign in",
    formTargets: providerTargets(context),
    body,
    links: homeLinks(context),
  });
}

export function signOutPage(context: RequestContext, name: string | undefined, back: string): Page {
  return noticePage(context, {
    title: "Sign out",
    paragraphs: [name === undefined ? "This ends your session on this site." : `You are signed in as ${name}.`],
    choices: [SIGN_OUT, { label: "Stay signed in", href: back }],
  });
}

/** `names` are the providers that have a sign-out page. */
export function noSessionPage(context: RequestContext, names: readonly string[]): Page {
  const all = context.found!.host!.login.map(({ name }) => name).join(" or ");
  const atProviders = names.map((name) => {
    return { ...SIGN_OUT, label: `Sign out at ${name}`, href: `${SIGN_OUT.href}?issuer=${encodeURIComponent(name)}` };
  });
  return noticePage(context, {
    title: "Your session on this site has ended",
    paragraphs: [`You may still be signed in at ${all}. If others use this browser, sign out there too.`],
    choices: [...atProviders, { label: "Sign in", href: "/.jwtd/login" }],
  });
}

export function tooLongPage(context: RequestContext): Page {
  return noticePage(context, {
    title: "Open your link again",
    paragraphs: ["Its address was too long to keep while you signed in."],
    choices: [{ label: "Go to the home page", href: "/" }],
  });
}
