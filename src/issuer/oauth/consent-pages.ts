import { template } from "../../http/page.ts";
import { type Labels, textsOf } from "../../policy/claims.ts";
import { TERMINAL_CLIENT } from "../../policy/own-issuer.ts";
import { labelsText } from "../account/holdings.ts";
import { appScheme, CLIENT_PREFIX, isLoopbackUrl } from "../model/clients.ts";
import type { Client, TokenRequest } from "../model/model.ts";
import { CSRF_FIELD, NEWS, type PageView } from "../sign-in/browsers.ts";

interface Consent {
  readonly csrf: string;
  readonly client: Client;
  readonly request: TokenRequest;
  /** Where the answer goes: a redirect URL, or the address of a device that has shown a code. */
  readonly to: { readonly redirect: string } | { readonly address: string; readonly code: string };
}

const consentBody = template<
  Consent & {
    name: string;
    audience: string | undefined;
    place: string;
    rights: string;
    groups: string;
    learnt: string;
  }
>(`
<p><strong><bdi><%= it.name %></bdi></strong> asks to <% if (it.audience) { %>use <strong><%= it.audience %></strong> as you<% } else { %>sign you in<% } %>.</p>
<% if (it.client.name.startsWith("https://")) { %><p class="alert">This application describes itself at <strong><%= new URL(it.client.name).host %></strong>. Nobody here has checked its name.</p>
<% } else if (it.client.registered) { %><p class="alert">This application registered itself, and nobody has checked its name.</p><% } %>
<p>The access goes to <strong><%= it.place %></strong>. Allow it only if you have just started this yourself.</p>
<dl>
<dt>Signed in as</dt><dd><%= it.request.user %></dd>
<% if (it.rights || !it.groups) { %><dt>Rights</dt><dd><%= it.rights || "access, with no labels" %></dd><% } %>
<% if (it.groups) { %><dt>Groups</dt><dd><%= it.groups %></dd><% } %>
<dt>It learns</dt><dd><%= it.learnt %></dd>
<% if (it.to.redirect) { %><dt>Redirects to</dt><dd><%= it.to.redirect %></dd><% } %>
</dl>
<form method="post">
${CSRF_FIELD}<% if (it.to.code) { %><input type="hidden" name="user_code" value="<%= it.to.code %>"><% } %>
<div class="actions">
<button type="submit" name="decision" value="allow">Allow</button>
<button type="submit" name="decision" value="deny" class="secondary">Deny</button>
</div>
</form>`);

export function consentPage(consent: Consent): PageView {
  const { client, to, request } = consent;
  const name = client.registered
    ? (client.registered.title ?? "An application with no name")
    : client.name === TERMINAL_CLIENT
      ? "A terminal"
      : client.name;
  const place =
    "address" in to
      ? `a device at the address ${to.address}`
      : isLoopbackUrl(to.redirect)
        ? "a program on this computer"
        : appScheme(to.redirect)
          ? "an app on this device"
          : new URL(to.redirect).host;
  const { aud, labels, groups } = request.claims;
  const audience = String(aud).startsWith(CLIENT_PREFIX) ? undefined : String(aud);
  return {
    title: "Allow access?",
    body: consentBody({
      ...consent,
      name,
      audience,
      place,
      rights: labelsText(labels as Labels),
      groups: textsOf(groups).join(", "),
      learnt: learntBy(request.openid ?? []),
    }),
  };
}

/** Userinfo and the ID token tell of groups whatever the scope. */
function learntBy(scopes: readonly string[]): string {
  const [email, name] = [
    scopes.includes("email") && "your email address",
    scopes.includes("profile") && "your full name",
  ];
  return ["your user name", "your groups", email, name].filter(Boolean).join(", ");
}

export const signOutBody = template<{ csrf: string; user: string }>(`
<p>You are signed in as <strong><%= it.user %></strong>. Signing out also ends your logins to the applications that you opened from this browser.</p>
<form method="post">
${CSRF_FIELD}
<div class="actions"><button type="submit">Sign out</button></div>
</form>`);

export const deviceCodeBody = template<{ csrf: string; problem?: string | undefined; typed?: string | undefined }>(`
<p>Type the code that your terminal or device shows. If someone else sent you a code, stop: they would get your access.</p>${NEWS}
<form method="post">
${CSRF_FIELD}
<label for="user-code">Code</label>
<input id="user-code" name="user_code" type="text" value="<%= it.typed ?? "" %>" placeholder="XXXX-XXXX" autocomplete="off" autocapitalize="characters" spellcheck="false" required autofocus>
<div class="actions"><button type="submit">Continue</button></div>
</form>`);
