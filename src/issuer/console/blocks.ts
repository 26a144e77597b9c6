// What the console's pages are built of. Text is escaped wherever it goes.
import { type Html, type Link, template } from "../../http/page.ts";
import { CSRF_FIELD, NEWS } from "../sign-in/browsers.ts";

export type Block = Html | false | undefined;
type Cell = string | Link | Block;

export function blocks(...all: Block[]): Html {
  return { markup: all.map((each) => (each ? each.markup : "")).join("\n") };
}

const tagged = template<{ tag: string; text: string; style?: string | undefined }>(
  `<<%= it.tag %> class="<%= it.style ?? "" %>"><%= it.text %></<%= it.tag %>>`,
);
export const heading = (text: string): Html => tagged({ tag: "h2", text });
export const paragraph = (text: string, style?: "soft"): Html => tagged({ tag: "p", text, style });
export const preformatted = (text: string): Html => tagged({ tag: "pre", text });

export const news = template<{ problem?: string | undefined; notice?: string | undefined }>(NEWS);
export const secretBox = template<{ text: string; secret: string }>(
  `<p class="notice" role="status"><%= it.text %><code id="secret"><%= it.secret %></code></p>`,
);
export const detailed = template<{ text: string; href?: string; details: readonly string[] }>(
  `<% if (it.href) { %><a href="<%= it.href %>"><bdi><%= it.text %></bdi></a><% } else { %><bdi><%= it.text %></bdi><% } %><% for (const each of it.details.filter(Boolean)) { %><small><bdi><%= each %></bdi></small><% } %>`,
);
export const tabs = template<{ links: readonly Link[]; current: string }>(
  `<nav class="tabs" aria-label="Console"><% for (const { href, text } of it.links) { %><a href="<%= href %>"<%~ text === it.current ? ' aria-current="page"' : "" %>><%= text %></a><% } %></nav>`,
);
export const button = template<Link & { style?: string; label?: string }>(
  `<a class="button <%= it.style ?? "secondary" %>" href="<%= it.href %>" aria-label="<%= it.label ?? it.text %>"><%= it.text %></a>`,
);

export function actions(...all: Block[]): Html {
  return { markup: `<div class="actions">${blocks(...all).markup}</div>` };
}

const tableOf = template<{ head: readonly string[]; rows: readonly (readonly Cell[])[] }>(`<table class="list">
<% if (it.head.some(Boolean)) { %><thead><tr><% for (const name of it.head) { %><% if (name) { %><th scope="col"><%= name %></th><% } else { %><td></td><% } %><% } %></tr></thead><% } %>
<tbody><% for (const row of it.rows) { %><tr><% for (const [at, cell] of row.entries()) { %><td data-name="<%= it.head[at] && it.head[at] + ": " %>"><%
if (cell?.markup !== undefined) { %><%~ cell.markup %><% } else if (cell?.href) { %><a href="<%= cell.href %>"><bdi><%= cell.text %></bdi></a><% } else if (cell) { %><bdi><%= cell %></bdi><% }
%></td><% } %></tr><% } %></tbody></table>`);

export function table(head: readonly string[], rows: readonly (readonly Cell[])[], empty: string): Html {
  return rows.length === 0 ? paragraph(empty, "soft") : tableOf({ head, rows });
}

export interface Field {
  readonly name: string;
  readonly label: string;
  readonly type?: "password" | "search" | "lines" | "checkbox" | "checkboxes" | "select";
  readonly values?: readonly (string | undefined)[];
  /** For text, these are suggestions. */
  readonly options?: readonly string[];
  readonly hint?: string;
  readonly required?: boolean;
}

export interface Form {
  /** It tells the form's fields from those of the page's other forms. */
  readonly id: string;
  /** With a token it is posted. Without, it only opens a page. */
  readonly csrf?: string | undefined;
  readonly hidden?: readonly (readonly [string, string])[];
  readonly fields?: readonly Field[];
  readonly button: string;
  readonly style?: "secondary" | "danger" | undefined;
  readonly isInline?: boolean;
  readonly cancel?: string;
  /** The id to which the page that it opens is scrolled. */
  readonly anchor?: string;
}

export const form =
  template<Form>(`<form method="<%= it.csrf ? "post" : "get" %>" <% if (it.anchor) { %> action="#<%= it.anchor %>"<% } %> id="<%= it.id %>" class="<%= it.isInline ? "inline" : "" %>">
<% if (it.csrf) { %>${CSRF_FIELD}<% } %>
<% for (const [name, value] of it.hidden ?? []) { %><input type="hidden" name="<%= name %>" value="<%= value %>"><% } %>
<% for (const { name, label, type = "text", values = [], options = [], hint, required } of it.fields ?? []) { const id = it.id + "-" + name %><div>
<% if (type === "checkbox") { %><label class="check"><input type="checkbox" name="<%= name %>"<%= values[0] ? " checked" : "" %>> <%= label %></label>
<% } else if (type === "checkboxes") { %><fieldset><legend><%= label %></legend><% for (const option of options) { %>
<label class="check"><input type="checkbox" name="<%= name %>" value="<%= option %>"<%= values.includes(option) ? " checked" : "" %>> <bdi><%= option %></bdi></label><% } %></fieldset>
<% } else { %><label for="<%= id %>"><%= label %></label>
<% if (type === "select") { %><select id="<%= id %>" name="<%= name %>"><% for (const option of options) { %><option value="<%= option %>"<%= values.includes(option) ? " selected" : "" %>><%= option || "Any" %></option><% } %></select>
<% } else if (type === "lines") { %><textarea id="<%= id %>" name="<%= name %>" rows="2" spellcheck="false"><%= values.join("\\n") %></textarea>
<% } else { %><input id="<%= id %>" name="<%= name %>" type="<%= type %>" value="<%= type === "password" ? "" : values[0] ?? "" %>" autocomplete="<%= type === "password" ? "new-password" : "off" %>" autocapitalize="none" spellcheck="false"<% if (it.isInline && hint) { %> placeholder="<%= hint %>"<% } %><% if (options.length) { %> list="<%= id %>-list"<% } %><%= required ? " required" : "" %>>
<% if (options.length) { %><datalist id="<%= id %>-list"><% for (const option of options) { %><option value="<%= option %>"><% } %></datalist><% } %>
<% } } %><% if (hint && !it.isInline) { %><p class="hint"><%= hint %></p><% } %></div><% } %>
<% if (!it.isInline) { %><div class="actions"><% } %><button type="submit" class="<%= it.style ?? "" %>"><%= it.button %></button>
<% if (it.cancel) { %><a class="button secondary" href="<%= it.cancel %>">Cancel</a><% } %><% if (!it.isInline) { %></div><% } %>
</form>`);

const bars = template<{
  title: string;
  days: readonly (readonly [string, number])[];
  most: number;
  total: number;
  isBad: boolean;
}>(`<div>
<p><b><%= it.title %></b> <span class="soft"><%= it.total.toLocaleString("en") %> in <%= it.days.length %> days</span></p>
<svg class="chart<%= it.isBad ? " bad" : "" %>" viewBox="0 0 360 100" role="img" aria-label="<%= it.title %> by day: <%= it.days.filter(([, count]) => count).map((each) => each.join(": ")).join(", ") || "none" %>">
<text x="0" y="10">most in a day: <%= it.most.toLocaleString("en") %></text>
<% for (const [at, [day, count]] of it.days.entries()) { const height = count ? Math.max(2, Math.round(68 * count / it.most)) : 0.5 %><rect x="<%= at * 12 %>" y="<%= 85 - height %>" width="9" height="<%= height %>"><title><%= day %>: <%= count %></title></rect><% } %>
<text x="0" y="98"><%= it.days[0][0] %></text><text x="357" y="98" text-anchor="end">today</text>
</svg></div>`);

/** One bar a day, for 30 days. */
export function chart(title: string, days: readonly (readonly [string, number])[], isBad = false): Html {
  const counts = days.map(([, count]) => count);
  return bars({ title, days, isBad, most: Math.max(...counts), total: counts.reduce((sum, count) => sum + count, 0) });
}

export function columns(...all: Block[]): Html {
  return { markup: `<div class="fields">${blocks(...all).markup}</div>` };
}
