// The look of every page that the proxy or the issuer shows, and the headers that keep it from running or loading anything.
import { createHash } from "node:crypto";
import { Eta } from "eta/core";

const eta = new Eta();

/** Markup that a template made. Only this may go into a page unescaped. */
export interface Html {
  readonly markup: string;
}

/** Compiles an Eta template on its first use. `<%= it.name %>` escapes; a URL must be one that the caller built. */
export function template<Data extends object>(source: string): (data: Data) => Html {
  let compiled: ReturnType<Eta["compile"]> | undefined;
  return (data) => ({ markup: eta.render((compiled ??= eta.compile(source)), data) });
}

const STYLE = `
:root { color-scheme: light dark; --page: #f3f4f6; --card: #fff; --text: #1a1d23; --soft: #565e6c; --line: #d9dde3; --accent: #1d4ed8; --on-accent: #fff; --alert: #b42318 }
@media (prefers-color-scheme: dark) {
  :root { --page: #111318; --card: #1c1f26; --text: #e9ebef; --soft: #a3abb8; --line: #363b46; --accent: #8ab0ff; --on-accent: #0c1425; --alert: #ff9b91 }
}
* { box-sizing: border-box }
body { margin: 0; padding: 12vh 1rem 2rem; background: var(--page); color: var(--text); font: 1rem/1.5 system-ui, sans-serif; overflow-wrap: anywhere }
main { max-width: 30rem; margin: auto; padding: 2rem; background: var(--card); border: 1px solid var(--line); border-radius: .75rem }
@media (max-width: 30rem) { body { padding-top: 1rem } main { padding: 1.25rem } }
h1 { margin: 0 0 1rem; font-size: 1.5rem; line-height: 1.25 }
p { margin: 0 0 1rem }
a { color: var(--accent) }
.site { margin-bottom: .25rem; color: var(--soft); font-size: .875rem }
.actions { display: grid; gap: .75rem; margin-top: 1.5rem }
.actions form { display: grid }
button, .button { padding: .625rem 1rem; border: 1px solid var(--accent); border-radius: .5rem; background: var(--accent); color: var(--on-accent); font: inherit; font-weight: 600; text-align: center; text-decoration: none; cursor: pointer }
.secondary { border-color: var(--soft); background: none; color: var(--text) }
button:hover, .button:hover { text-decoration: underline }
:focus-visible { outline: 3px solid var(--accent); outline-offset: 2px }
dl { display: grid; grid-template-columns: max-content 1fr; gap: .25rem 1rem; margin: 1.5rem 0 0; padding-top: 1rem; border-top: 1px solid var(--line); font-size: .875rem }
dt { color: var(--soft) }
dd { margin: 0 }
@media (max-width: 30rem) { dl { display: block } dd + dt { margin-top: .5rem } }
main.wide { max-width: 44rem }
h2 { margin: 2rem 0 .5rem; padding-top: 1.5rem; border-top: 1px solid var(--line); font-size: 1.125rem }
label { display: block; margin: 1rem 0 .25rem; font-size: .875rem; font-weight: 600 }
input, select { width: 100%; height: 2.75rem; padding: 0 .75rem; border: 1px solid var(--soft); border-radius: .5rem; background: var(--card); color: inherit; font: inherit }
.fields { display: grid; grid-template-columns: repeat(auto-fit, minmax(min(14rem, 100%), 1fr)); gap: 0 1rem }
.wide .actions { justify-content: start }
.alert, .notice { padding: .625rem .875rem; border-left: 4px solid var(--accent); border-radius: .25rem; background: var(--page) }
.alert { border-color: var(--alert); color: var(--alert) }
.notice code { display: block; margin-top: .5rem; font-size: .875rem; user-select: all }
table { width: 100%; border-collapse: collapse; font-size: .875rem }
td { padding: .5rem .75rem .5rem 0; border-bottom: 1px solid var(--line) }
td:last-child { width: 5.5rem; padding-right: 0; text-align: right }
td small { display: block; color: var(--soft); font-size: inherit }
tr:last-child td { border-bottom: 0 }
td button, td .button, .inline button { display: inline-block; white-space: nowrap; padding: .375rem .75rem }
th { padding: .5rem .75rem .5rem 0; border-bottom: 1px solid var(--soft); color: var(--soft); text-align: left; white-space: nowrap }
nav { display: flex; flex-wrap: wrap; gap: .25rem 1.25rem; font-size: .875rem }
nav a { padding: .25rem 0 }
nav.own { margin-top: 2rem; padding-top: 1rem; border-top: 1px solid var(--line) }
nav.tabs { margin-bottom: 1.25rem; font-size: 1rem }
nav [aria-current] { color: var(--text); font-weight: 600; text-decoration: none }
main.full { max-width: 64rem; margin-top: -8vh }
@media (max-width: 30rem) { main.full { margin-top: 0 } }
.full .actions { justify-content: start; display: flex; flex-wrap: wrap }
.full td:last-child { width: auto; text-align: left }
@media (min-width: 40.01rem) { .full td:last-child:has(.button) { text-align: right } }
thead td { border-color: var(--soft) }
.soft { color: var(--soft); font-size: .875rem }
.hint { margin: .25rem 0 0; color: var(--soft); font-size: .875rem }
.check { display: flex; gap: .5rem; align-items: center; font-weight: 400 }
.check input { width: 1.25rem; height: 1.5rem; flex: none }
textarea { width: 100%; padding: .5rem .75rem; border: 1px solid var(--soft); border-radius: .5rem; background: var(--card); color: inherit; font: inherit }
fieldset { margin: 1rem 0 0; padding: 0; border: 0 }
legend { padding: 0; font-size: .875rem; font-weight: 600 }
fieldset .check { margin: .25rem 0 }
.qr { display: block; width: 12rem; margin: 0 auto 1rem }
.codes { columns: 12rem; padding: 0; list-style: none; font-family: ui-monospace, monospace; font-size: .9375rem }
.tiles { display: grid; grid-template-columns: repeat(auto-fit, minmax(min(13rem, 100%), 1fr)); gap: .75rem; margin: 0 0 1rem; padding: 0; list-style: none }
.tiles a { display: block; height: 100%; padding: .875rem 1rem; border: 1px solid var(--line); border-radius: .5rem; font-weight: 600; text-decoration: none }
.tiles a:hover { border-color: var(--accent) }
.tiles small { display: block; color: var(--soft); font-weight: 400 }
.danger { border-color: var(--alert); background: none; color: var(--alert) }
.inline { display: flex; flex-wrap: wrap; gap: .5rem; align-items: end; margin: 1rem 0 }
.inline > div { flex: 1 1 11rem }
.inline label { margin-top: 0 }
.inline button { height: 2.75rem }
pre { margin: 0 0 1rem; padding: .75rem; border-radius: .5rem; background: var(--page); font-size: .8125rem; white-space: pre-wrap }
.chart { width: 100%; max-width: 30rem; margin-bottom: .5rem }
.chart rect { fill: var(--accent) }
.chart.bad rect { fill: var(--alert) }
.chart text { fill: var(--soft); font-size: 11px }
@media (max-width: 40rem) {
  .list thead { display: none }
  .list tr { display: block; padding: .5rem 0; border-bottom: 1px solid var(--line) }
  .list td { display: block; padding: 0; border: 0 }
  .list td:not(:first-child, :empty)::before { content: attr(data-name); color: var(--soft) }
}
`;
const STYLE_HASH = createHash("sha256").update(STYLE).digest("base64");

export interface Link {
  readonly href: string;
  readonly text: string;
}

export interface PageContent {
  /** The host that the person is at. */
  readonly site: string;
  readonly title: string;
  readonly body: Html;
  /** For a page with tables. */
  readonly width?: "wide" | "full";
  /** The links at its foot. */
  readonly links?: readonly Link[];
  /** Only passkeys need one. */
  readonly script?: string | undefined;
  /** CSP sources, other than this origin, to which a form on the page may lead by a redirect. */
  readonly formTargets?: readonly string[];
}

const layout = template<PageContent>(`<!doctype html>
<html lang="en">
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<title><%= it.title %> · <%= it.site %></title>
<style>${STYLE}</style>
<main class="<%= it.width ?? "" %>">
<p class="site"><%= it.site %></p>
<h1><%= it.title %></h1>
<%~ it.body.markup %>
<% if (it.links?.length) { %><nav class="own" aria-label="Your account"><% for (const { href, text } of it.links) { %><a href="<%= href %>"><%= text %></a><% } %></nav><% } %>
</main>
<% if (it.script) { %><script><%~ it.script %></script><% } %>
</html>
`);

export interface Page {
  /** Names and values, in turn. */
  readonly headers: string[];
  readonly body: Buffer;
}

export function page(content: PageContent): Page {
  const policy = [
    "default-src 'none'",
    `style-src 'sha256-${STYLE_HASH}'`,
    ["form-action 'self'", ...(content.formTargets ?? [])].join(" "),
    ...(content.script ? [`script-src 'sha256-${createHash("sha256").update(content.script).digest("base64")}'`] : []),
    "frame-ancestors 'none'",
    "base-uri 'none'",
  ];
  const headers = {
    "Content-Type": "text/html; charset=utf-8",
    "Content-Security-Policy": policy.join("; "),
    "Cache-Control": "no-store",
    "Referrer-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
    "X-Frame-Options": "DENY",
  };
  return { headers: Object.entries(headers).flat(), body: Buffer.from(layout(content).markup) };
}
