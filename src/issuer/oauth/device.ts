// The device flow (RFC 8628), by which a terminal with no browser signs in.
import { randomInt } from "node:crypto";
import { digest } from "../../base/digest.ts";
import { quote } from "../../base/errors.ts";
import { clientNetwork } from "../../http/address.ts";
import { TERMINAL_CLIENT } from "../../policy/own-issuer.ts";
import { countGuess, refuseGuesser } from "../credentials/guesses.ts";
import type { Reader } from "../db/store.ts";
import { newSecret, Tickets } from "../db/tickets.ts";
import { actorOf, type Call, type Reply } from "../http/call.ts";
import { OAuthError } from "../http/oauth-error.ts";
import { formOf, param, resourceIn } from "../http/params.ts";
import { badRequest, overloaded } from "../model/api-error.ts";
import { defaultResource, mayTarget } from "../model/clients.ts";
import type { Client, TokenRequest } from "../model/model.ts";
import type { Resource } from "../model/resource.ts";
import { formToken, orAgain } from "../sign-in/browsers.ts";
import type { Parts } from "../sign-in/parts.ts";
import { readSignIn } from "../sign-in/records.ts";
import { withSignIn } from "../sign-in/steps.ts";
import type { Issued } from "../tokens/issuance.ts";
import { authenticateClient } from "./client-auth.ts";
import { consentPage, deviceCodeBody } from "./consent-pages.ts";
import { requestFor } from "./granted.ts";
import { findClient } from "./registrations.ts";

const LIFETIME = 10 * 60_000;
/** In seconds. */
const INTERVAL = 2;
/** RFC 8628 §6.1. */
const LETTERS = "BCDFGHJKLMNPQRSTVWXZ";

interface DeviceRequest {
  /** Of the device code, which begins with the code that the person types. */
  readonly hash: string;
  readonly client: string;
  readonly resource: Resource;
  readonly scope: string | undefined;
  readonly address: string;
  readonly answer?: TokenRequest | "denied";
}

const DEVICES = new Tickets<DeviceRequest>("device");

export async function beginDevice(parts: Parts, call: Call): Promise<Reply> {
  const [form, { store, url }] = [formOf(call), parts];
  const client = await authenticateClient(parts, call, form);
  if (!client.device) {
    throw new OAuthError(
      "unauthorized_client",
      'this client may not use the device flow: see "jwtd-ctl client add --device"',
    );
  }
  const resource = resourceIn(form) ?? defaultResource(client, client.redirects[0]);
  const isTerminal = client.name === TERMINAL_CLIENT;
  if (isTerminal ? !parts.table()?.serves(resource.service) : !mayTarget(client, resource)) {
    throw new OAuthError("invalid_target", `this client gets no tokens for ${quote(resource.audience)}`);
  }
  parts.limit("too many devices have asked from this address", clientNetwork(call.client), 30, LIFETIME);
  parts.limit("too many devices have asked lately", "", 3000, LIFETIME);
  const code = Array.from({ length: 8 }, () => LETTERS[randomInt(LETTERS.length)]).join("");
  const secret = code + newSecret();
  const scope = isTerminal ? `groups email profile ${param(form, "scope") ?? ""}` : param(form, "scope");
  if ((scope?.length ?? 0) > 2048) throw new OAuthError("invalid_scope", "the scope may have 2048 characters at most");
  const data = { hash: digest(secret), client: client.name, resource, scope, address: call.client };
  await store.change(actorOf(call), async (tx) => {
    if (await DEVICES.find(tx, `device ${code}`)) throw overloaded("that code is taken");
    await DEVICES.save(tx, `device ${code}`, { data, expires: tx.now + LIFETIME });
  });
  const shown = {
    user_code: `${code.slice(0, 4)}-${code.slice(4)}`,
    verification_uri: `${url.origin}${url.path}/oauth/device`,
  };
  return { body: { device_code: secret, ...shown, expires_in: LIFETIME / 1000, interval: INTERVAL } };
}

/** The code is never taken from the URL: a link with one in it is how people are tricked into allowing a stranger's device. */
export function devicePage(parts: Parts, call: Call): Promise<Reply> {
  const { store, browsers } = parts;
  return withSignIn(parts, call, {}, (person, form) => {
    const [csrf, typed] = [formToken(person.signIn.formSecret), form?.get("user_code") ?? undefined];
    const ask = (problem?: string): Reply =>
      browsers.show({ title: "Sign in a device", body: deviceCodeBody({ csrf, problem, typed }) });
    if (form === undefined) return Promise.resolve(ask());
    const code = (typed ?? "").toUpperCase().replace(/[\s-]/g, "");
    const guesser = { kind: "device", user: person.user.name, from: undefined } as const;
    return orAgain(async () => {
      const open = await store.change(actorOf(call), async (tx) => {
        await refuseGuesser(tx, guesser);
        const found = await DEVICES.find(tx, `device ${code}`);
        return found && !found.data.answer ? found : countGuess(tx, guesser).then(() => undefined);
      });
      const client = open && (await findClient(parts, open.data.client));
      if (!open || !client) throw badRequest("that code is wrong, or has expired: start again in the terminal");
      const { resource, scope, address } = open.data;
      const { claims, ...rest } = await requestFor(parts, client, person, resource, scope);
      // The browser showed a second factor, and the device did not.
      const request = { ...rest, claims: { ...claims, amr: undefined } };
      const decision = form.get("decision");
      if (decision === null) return browsers.show(consentPage({ csrf, client, request, to: { address, code } }));
      await store.change(actorOf(call), async (tx) => {
        const latest = await DEVICES.find(tx, `device ${code}`);
        if (!latest || latest.data.answer) throw badRequest("that code has been used");
        await DEVICES.save(tx, `device ${code}`, {
          ...open,
          data: { ...open.data, answer: decision === "allow" ? request : "denied" },
        });
      });
      return decision === "allow"
        ? browsers.message("The device is signed in", "Go back to it. You can close this page.")
        : browsers.message("The device was refused", "It got no access.");
    }, ask);
  });
}

export async function redeemDevice(
  parts: Parts,
  client: Client,
  secret: string,
  address: string,
): Promise<{ issued: Issued; openid?: readonly string[] }> {
  const { store, tokens, refreshLifetime } = parts;
  const key = `device ${secret.slice(0, 8)}`;
  const answerIn = async (reader: Reader): Promise<TokenRequest> => {
    const found = await DEVICES.find(reader, key, true);
    if (found?.data.hash !== digest(secret) || found.data.client !== client.name) {
      throw new OAuthError("invalid_grant", "the device code is unknown or used");
    }
    if (found.expires <= reader.now) throw new OAuthError("expired_token", "the code has expired");
    if (found.data.answer === undefined) {
      throw new OAuthError("authorization_pending", "the person has not answered yet");
    }
    if (found.data.answer === "denied") throw new OAuthError("access_denied", "the person declined");
    return found.data.answer;
  };
  const { user: name } = await answerIn(store);
  return store.change({ name, address }, async (tx) => {
    const request = await answerIn(tx);
    const person = await readSignIn(tx, "id", request.signIn!.id);
    if (person === undefined) throw new OAuthError("access_denied", "the person has signed out");
    await DEVICES.remove(tx, key);
    return { ...(await tokens.start(tx, person.user, request, refreshLifetime)), openid: request.openid };
  });
}
