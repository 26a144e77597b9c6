// OpenID Connect RP-Initiated Logout 1.0.
import { readItem } from "../directory/read.ts";
import type { Call, Reply } from "../http/call.ts";
import { formOf, picked, withQuery } from "../http/params.ts";
import { badRequest } from "../model/api-error.ts";
import { appScheme, hasRedirect } from "../model/clients.ts";
import type { Client } from "../model/model.ts";
import { formToken, redirect, withHeaders } from "../sign-in/browsers.ts";
import type { Parts } from "../sign-in/parts.ts";
import { signedInAt } from "../sign-in/records.ts";
import { endSignIn } from "../tokens/revoke.ts";
import { ANY_SITE, idTokenIn } from "./authorize.ts";
import { signOutBody } from "./consent-pages.ts";

const PARAMETERS = ["id_token_hint", "client_id", "post_logout_redirect_uri", "state"];

/** What a host of the table sends along for someone who has pressed "Sign out" there. It holds only for their address. */
export function signOutPurpose(address: string): string {
  return `sign out ${address}`;
}

export async function signOut(parts: Parts, call: Call): Promise<Reply> {
  const { browsers, store, url, stamps } = parts;
  const form = call.method === "POST" ? formOf(call) : undefined;
  // A client's own POST, with which the browser sent no cookie.
  if (form && !form.has("csrf")) return redirect(withQuery(`${url.path}/oauth/logout`, picked(form, PARAMETERS)));

  const {
    client_id: id,
    id_token_hint: token,
    post_logout_redirect_uri: asked,
    state,
  } = picked(call.query, PARAMETERS);
  const given = await idTokenIn(parts, token ?? "");
  // A client that registered itself may be anybody, and must not end the logins of all the others.
  const clientNamed = async (name = ""): Promise<Client | undefined> =>
    [await readItem(store, "client", name)].find((each) => !each?.registered);
  const hint = given && (await clientNamed(given.aud)) && given;
  if (hint && (id ?? hint.aud) !== hint.aud) throw badRequest("the id_token_hint is another client's");
  const client = await clientNamed(id ?? hint?.aud);
  const next = client && asked !== undefined && hasRedirect(client, asked) ? withQuery(asked, { state }) : undefined;

  const person = await signedInAt(parts, call);
  if (person && form) browsers.checkForm(call, form, person.signIn);
  // Any site can link here. Only a client of this very sign-in has its ID token.
  const isAsked =
    form ??
    (hint?.sid === person?.signIn.id || stamps.holds(signOutPurpose(call.client), call.query.get("asked") ?? ""));
  if (person && !isAsked) {
    const body = signOutBody({ csrf: formToken(person.signIn.formSecret), user: person.user.name });
    return browsers.show({
      title: "Sign out?",
      body,
      formTargets: [...ANY_SITE, ...(next && appScheme(next) ? [`${appScheme(next)}:`] : [])],
    });
  }
  if (person ?? hint) {
    await store.change({ name: person?.user.name ?? hint!.sub, address: call.client }, async (tx) => {
      if (person) await endSignIn(tx, person.user.name, person.signIn.id);
      if (hint) await endSignIn(tx, hint.sub, hint.sid);
    });
  }
  const reply = next
    ? redirect(next)
    : browsers.message("You are signed out", "You can close this page.", {
        href: `${url.path}/`,
        text: "Sign in again",
      });
  return withHeaders(reply, browsers.cookie(call, "session") ? browsers.setCookie("session", "", 0) : []);
}
