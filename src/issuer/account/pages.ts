import { template } from "../../http/page.ts";
import type { Html, Link } from "../../http/page.ts";
import type { User } from "../model/model.ts";
import { CSRF_FIELD, NEWS } from "../sign-in/browsers.ts";
import { NEW_PASSWORD_FIELDS } from "../sign-in/pages.ts";

export const homePage = template<{
  user: string;
  notice: string | undefined;
  applications: readonly Link[] | undefined;
  more: readonly (Link & { about: string })[];
}>(`
<p>Signed in as <strong><%= it.user %></strong>.</p>${NEWS}
<% if (it.applications?.length) { %><ul class="tiles"><% for (const { href, text } of it.applications) { %><li><a href="<%= href %>"><%= text %></a></li><% } %></ul>
<% } else if (it.applications) { %><p>No application is open to you yet. Ask your admin to put you in a group.</p><% } %>
<h2>Your account</h2>
<ul class="tiles"><% for (const { href, text, about } of it.more) { %><li><a href="<%= href %>"><%= text %><small><%= about %></small></a></li><% } %></ul>`);

export interface AccountView {
  readonly csrf: string;
  readonly path: string;
  readonly user: User;
  readonly tables: Readonly<Record<"factors" | "browsers" | "applications" | "keys", Html>>;
  /** What a key can be made for. */
  readonly services: readonly string[];
  readonly isRecent: boolean;
  readonly hasFactors: boolean;
  readonly hasKeys: boolean;
  readonly keepsKeys: boolean;
  /** What was sent in a form that had a mistake. */
  readonly typed: Readonly<Record<string, string>>;
  readonly notice?: string | undefined;
  readonly problem?: string | undefined;
  readonly newKey?: string | undefined;
}

const LIFETIMES = JSON.stringify({ "7d": "7 days", "30d": "30 days", "90d": "90 days", "365d": "a year" });

export const accountPage = template<AccountView>(`
<p>Signed in as <strong><%= it.user.name %></strong><% if (it.user.email) { %> (<%= it.user.email %>)<% } %><% if (it.user.groups.length > 0) { %>, in <%= it.user.groups.join(", ") %><% } %>.</p>
${NEWS}
<% if (it.newKey) { %><p class="notice" role="status">Copy your new key now. It cannot be looked up later. <code id="new-key"><%= it.newKey %></code></p><% } %>
<% if (it.hasFactors) { %>
<h2>Passkeys and codes</h2>
<%~ it.tables.factors.markup %>
<nav aria-label="Second factors"><a href="<%= it.path %>/account/passkey">Add a passkey</a><a href="<%= it.path %>/account/totp"><%= it.user.factors.includes("totp") ? "Set up the app again, with new recovery codes" : "Set up an authenticator app" %></a></nav>
<% } %>
<h2>Browsers</h2>
<p>Ending one signs it out of every application.</p>
<%~ it.tables.browsers.markup %>
<h2>Applications</h2>
<%~ it.tables.applications.markup %>
<h2 id="keys">API keys</h2>
<p>A key lets a script, git or CI act as you on one service.</p>
<%~ it.tables.keys.markup %>
<% if (it.services.length === 0) { %><p>No service is open to you yet.</p>
<% } else if (!it.isRecent) { %><p><a href="<%= it.path %>/account?confirm#keys">Sign in again to make a key</a></p>
<% } else { %>
<form method="post">
${CSRF_FIELD}<input type="hidden" name="task" value="add-key">
<div class="fields">
<div><label for="name">Key name</label><input id="name" name="name" type="text" maxlength="255" autocomplete="off" placeholder="laptop" value="<%= it.typed.name ?? "" %>"></div>
<div><label for="service">Service</label><select id="service" name="service"><% for (const service of it.services) { %><option value="<%= service %>"<%= service === it.typed.service ? " selected" : "" %>><%= service %></option><% } %></select></div>
<div><label for="scope">Limit to (optional)</label><input id="scope" name="scope" type="text" autocomplete="off" autocapitalize="none" spellcheck="false" placeholder="a group, or role=reader" value="<%= it.typed.scope ?? "" %>"></div>
<div><label for="expires">Expires in</label><select id="expires" name="expires"><% for (const [value, text] of Object.entries(${LIFETIMES})) { %><option value="<%= value %>"<%= value === (it.typed.expires ?? "90d") ? " selected" : "" %>><%= text %></option><% } %></select></div>
</div>
<div class="actions"><button type="submit">Make a key</button></div>
</form>
<% } %>
<h2 id="passwords">Password</h2>
<% if (!it.user.passwordHash && !it.isRecent) { %><p>You have none. <a href="<%= it.path %>/account?confirm#passwords">Sign in again to set one</a></p><% } else { %>
<p>A new one signs out your other browsers and your applications, and ends your API keys.</p>
<form method="post">
${CSRF_FIELD}<input type="hidden" name="task" value="password">
<input type="text" name="username" value="<%= it.user.name %>" autocomplete="username" hidden>
<% if (it.user.passwordHash) { %><label for="password">Current password</label>
<input id="password" name="password" type="password" autocomplete="current-password" required><% } %>
${NEW_PASSWORD_FIELDS}
<div class="actions"><button type="submit"><%= it.user.passwordHash ? "Change the password" : "Set a password" %></button></div>
</form>
<% } %>`);
