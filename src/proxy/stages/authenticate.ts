import type { Authentication } from "../../auth/authenticated.ts";
import { extractToken, keyIn } from "../../auth/extract.ts";
import { Refusal } from "../../http/refusal.ts";
import { asksForToken } from "../../policy/authorize.ts";
import { isAmbient } from "../../policy/table.ts";
import type { RequestContext } from "../request/context.ts";
import { crossSiteRefusal } from "../request/cross-site.ts";
import { chooseCookie } from "./rival-cookies.ts";

/** Finds the request's credential, or why it has none. Refusing is left to `authorize`. */
export function authenticate(context: RequestContext): undefined | Promise<undefined> {
  if (!asksForToken(context.match)) return undefined;
  const credential = credentialOf(context);
  if (credential instanceof Promise) return credential.then((settled) => void (context.credential = settled));
  context.credential = credential;
  return undefined;
}

function credentialOf(context: RequestContext): Authentication {
  const { host, hostName, target, obligations } = context.match;
  const carried =
    keyIn(context.head.get("authorization"), host.keySchemes) ??
    extractToken(host.tokenLocations, context.head, target.query);
  if (carried instanceof Refusal) return carried;
  const { kind } = (context.location = carried.location);
  const forged = isAmbient(carried.location) ? crossSiteRefusal(context, host.cors) : undefined;
  if (forged) return forged;
  if (kind === "session") return context.runtime.sessions!.find(carried.token, hostName);
  if (carried.rivals.length > 0) return chooseCookie(context, carried);
  context.token = carried.token;
  return context.runtime.tokens.authenticate(carried.token, obligations, context.client);
}
