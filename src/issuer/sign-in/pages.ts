// The pages of each step. A form has no action, so it posts to the URL that showed it.
import { encode } from "uqr";
import { template } from "../../http/page.ts";
import type { Html } from "../../http/page.ts";
import type { JsonObject } from "../model/model.ts";
import { CSRF_FIELD, NEWS } from "./browsers.ts";

export interface StepView {
  readonly csrf: string;
  /** Where signing in leads. */
  readonly destination?: string | undefined;
  readonly problem?: string | undefined;
  readonly notice?: string | undefined;
  /** The options for the browser, if a passkey can be used. */
  readonly passkey?: JsonObject | undefined;
}

export const PASSKEY_SCRIPT = `
const bytes = (text) => Uint8Array.from(atob(text.replace(/-/g, "+").replace(/_/g, "/")), (each) => each.charCodeAt(0));
const text = (buffer) => btoa(String.fromCharCode(...new Uint8Array(buffer))).replace(/[+]/g, "-").replace(/[/]/g, "_").replace(/=/g, "");
for (const form of document.querySelectorAll("form[data-passkey]")) {
  let isBusy = false;
  form.hidden = false;
  addEventListener("pageshow", () => (isBusy = false));
  form.addEventListener("submit", async (event) => {
    event.preventDefault();
    if (isBusy) return;
    isBusy = true;
    try {
      const publicKey = JSON.parse(form.dataset.passkey);
      publicKey.challenge = bytes(publicKey.challenge);
      for (const each of [publicKey.user ?? [], publicKey.allowCredentials ?? [], publicKey.excludeCredentials ?? []].flat()) each.id = bytes(each.id);
      const { id, type, response } = await navigator.credentials[publicKey.user ? "create" : "get"]({ publicKey });
      const names = ["clientDataJSON", "attestationObject", "authenticatorData", "signature"].filter((name) => response[name]);
      const fields = Object.fromEntries(names.map((name) => [name, text(response[name])]));
      form.elements.passkey.value = JSON.stringify({ id, rawId: id, type, response: fields, clientExtensionResults: {} });
      form.submit();
    } catch (error) {
      isBusy = false;
      const note = form.querySelector("[role=alert]");
      note.hidden = false;
      note.textContent = error.name === "InvalidStateError" ? "This device already has a passkey of yours."
        : "The passkey was cancelled, or cannot be used here. Browsers refuse passkeys on a page whose certificate they do not trust. A password, with a code from an authenticator app, always works.";
    }
  });
}
`;

/** It stays hidden where scripts do not run. */
export function passkeyForm(step: string, label: string, isMain = false, fields = ""): string {
  return `<% if (it.passkey) { %><form method="post" data-passkey="<%= JSON.stringify(it.passkey) %>" hidden>
${CSRF_FIELD}<input type="hidden" name="step" value="${step}"><input type="hidden" name="passkey">${fields}
<div class="actions"><button type="submit"${isMain ? "" : ' class="secondary"'}>${label}</button></div>
<p class="alert" role="alert" hidden></p>
</form><% } %>`;
}

const LEADS_TO = `<% if (it.destination) { %><p>to continue to <strong><%= it.destination %></strong></p><% } %>`;

export const firstStepPage = template<StepView & { username?: string | undefined }>(`
${LEADS_TO}${NEWS}
<form method="post">
${CSRF_FIELD}
<label for="username">User name or e-mail address</label>
<input id="username" name="username" type="text" value="<%= it.username ?? "" %>" autocomplete="username" autocapitalize="none" spellcheck="false" required<%= it.username ? "" : " autofocus" %>>
<label for="password">Password</label>
<input id="password" name="password" type="password" autocomplete="current-password" required<%= it.username ? " autofocus" : "" %>>
<div class="actions"><button type="submit">Sign in</button></div>
</form>
${passkeyForm("passkey", "Use a passkey")}
<p class="hint">Forgotten your password? Ask your admin for a link.</p>`);

export const secondStepPage = template<StepView & { user: string; hasCodes: boolean }>(`
<p>One more step, to show that you are <strong><%= it.user %></strong>.</p>${NEWS}
<% if (it.hasCodes) { %><form method="post">
${CSRF_FIELD}<input type="hidden" name="step" value="code">
<label for="code">Code</label>
<input id="code" name="code" type="text" autocomplete="one-time-code" autocapitalize="none" spellcheck="false" aria-describedby="which" required autofocus>
<p class="hint" id="which">The six digits in your authenticator app, or one of your recovery codes.</p>
<div class="actions"><button type="submit">Continue</button></div>
</form><% } %>
${passkeyForm("second-passkey", "Use a passkey")}
<p class="hint">Lost them all? Ask your admin to reset your second factor.</p>`);

interface EnrolView extends StepView {
  readonly why: string;
  /** Undefined to offer no authenticator app. */
  readonly app: { readonly secret: string; readonly uri: string } | undefined;
  readonly isAddress: boolean;
}

const enrolBody = template<EnrolView & { qr: { size: number; path: string } | undefined }>(`
<p><%= it.why %></p>${NEWS}
<% if (it.passkey) { %><p>A <b>passkey</b> is your phone's or computer's fingerprint, face or PIN, or a security key. It cannot be phished.</p><% } %>
${passkeyForm("add-passkey", "Add a passkey", true)}
<% if (it.isAddress) { %><p class="soft">Passkeys need a host name, and this site is at an IP address. Use an authenticator app.</p><% } %>
<% if (it.app) { %>
<% if (it.passkey) { %><h2>Or use an authenticator app</h2><% } %>
<p>Scan this with the app, or <a href="<%= it.app.uri %>">open it on this device</a>.</p>
<svg class="qr" viewBox="0 0 <%= it.qr.size %> <%= it.qr.size %>" role="img" aria-label="A QR code of the key below" shape-rendering="crispEdges"><rect width="100%" height="100%" fill="#fff"/><path d="<%= it.qr.path %>"/></svg>
<p class="soft">To type it instead, the key is <code id="secret"><%= it.app.secret %></code></p>
<form method="post">
${CSRF_FIELD}<input type="hidden" name="step" value="add-totp">
<label for="code">Code that the app shows</label>
<input id="code" name="code" type="text" inputmode="numeric" autocomplete="one-time-code" required>
<div class="actions"><button type="submit"<%~ it.passkey ? ' class="secondary"' : "" %>>Set up the app</button></div>
</form>
<% } %>`);

export function enrolPage(view: EnrolView): Html {
  const code = view.app && encode(view.app.uri, { border: 4 });
  const path = code?.data
    .flatMap((row, y) => row.flatMap((isDark, x) => (isDark ? `M${x} ${y}h1v1h-1z` : [])))
    .join("");
  return enrolBody({ ...view, qr: code && { size: code.size, path: path! } });
}

export const recoveryCodesPage = template<{ codes: readonly string[]; next: string }>(`
<p>If you lose your phone, each of these works once in place of the app's code. Print them, or put them in your password manager. They are not shown again.</p>
<ul class="codes" id="recovery-codes"><% for (const code of it.codes) { %><li><%= code %></li><% } %></ul>
<div class="actions"><a class="button" href="<%= it.next %>">Continue</a></div>`);

export const NEW_PASSWORD_FIELDS = `<div class="fields">
<div><label for="new-password">New password</label><input id="new-password" name="new_password" type="password" autocomplete="new-password" minlength="8" aria-describedby="rule" required></div>
<div><label for="again">New password again</label><input id="again" name="again" type="password" autocomplete="new-password" required></div>
</div>
<p class="hint" id="rule">8 characters or more. A few unrelated words make a good one.</p>
<% if (it.hasKeys) { %><label class="check"><input type="checkbox" name="keep_keys"<%= it.keepsKeys ? " checked" : "" %>> Keep my API keys working</label><% } %>`;

export const invitePage = template<StepView & { user: string; hasKeys: boolean; keepsKeys: boolean }>(`
<p>Your user name is <strong><%= it.user %></strong>. Choose how you will sign in.</p>${NEWS}
<% if (it.passkey) { %><p>A <b>passkey</b> is your phone's or computer's fingerprint, face or PIN. There is nothing to remember.</p><% } %>
${passkeyForm("add-passkey", "Set a passkey", true)}
<% if (it.passkey) { %><h2>Or use a password</h2><% } %>
<form method="post">
${CSRF_FIELD}<input type="hidden" name="step" value="set-password">
<input type="text" name="username" value="<%= it.user %>" autocomplete="username" hidden>
${NEW_PASSWORD_FIELDS}
<div class="actions"><button type="submit"<%~ it.passkey ? ' class="secondary"' : "" %>>Set the password</button></div>
</form>`);
