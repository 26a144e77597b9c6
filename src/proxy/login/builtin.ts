// The paths under /.jwtd/, which the proxy answers itself on a host with `login` or `assertion`.
import { messageOf } from "../../base/errors.ts";
import { Refusal } from "../../http/refusal.ts";
import { OWN_PATHS } from "../../policy/match.ts";
import type { RequestContext } from "../request/context.ts";
import { callback, login, me } from "./login.ts";
import { backchannelLogout, logout, logoutPage } from "./logout.ts";
import { tooLongPage } from "./pages.ts";
import { sendJson, sendPage } from "../request/send.ts";

type Endpoint = Readonly<Record<string, (context: RequestContext) => Promise<Refusal | undefined>>>;

const LOGIN: ReadonlyMap<string, Endpoint> = new Map<string, Endpoint>([
  ["login", { GET: login }],
  ["callback", { GET: callback }],
  ["logout", { GET: logoutPage, POST: logout }],
  ["backchannel-logout", { POST: backchannelLogout }],
  ["me", { GET: me }],
  ["too-long", { GET: async (context) => sendPage(context, 200, tooLongPage(context)) }],
]);

export function builtin(context: RequestContext): Refusal | undefined | Promise<Refusal | undefined> {
  const { host, target, route } = context.found!;
  if (route || !host || !target?.path.startsWith(OWN_PATHS)) return undefined;
  const name = target.path.slice(OWN_PATHS.length).replace(/^callback\/.+/, "callback");
  // For `jwtd-ctl login`, which is given only this host.
  if (name === "issuer" && host.takesOwn) {
    return sendJson(context, { issuer: context.runtime.loaded.config.table.own!.iss });
  }
  const endpoint: Endpoint | undefined =
    name === "jwks.json" && host.assertion ? { GET: jwks } : host.login.length > 0 ? LOGIN.get(name) : undefined;
  if (endpoint === undefined) return undefined;
  const { method } = context.head;
  if (Object.hasOwn(endpoint, method)) return endpoint[method]!(context);
  const allow = Object.keys(endpoint).join(", ");
  return new Refusal("method_not_allowed", `this path takes ${allow}, not ${method}`, { headers: ["Allow", allow] });
}

function jwks(context: RequestContext): Promise<Refusal | undefined> {
  return context.runtime.assertions.jwks().then((keys) => sendJson(context, keys, "max-age=300"), noAssertionKeys);
}

export function noAssertionKeys(error: unknown): Refusal {
  return new Refusal("keys_unavailable", "the keys that sign assertions cannot be read", { detail: messageOf(error) });
}
