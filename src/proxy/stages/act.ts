import { Refusal } from "../../http/refusal.ts";
import { redirectLocation } from "../../policy/redirect.ts";
import type { Redirect, Respond } from "../../policy/table.ts";
import type { RequestContext } from "../request/context.ts";
import { withCacheRules } from "../filters/caching.ts";
import { addMissingHeaders } from "../request/fixed-headers.ts";
import { forward } from "../forward/forwarding.ts";

/** The last stage: does for an allowed request what its route says. */
export function act(context: RequestContext): Refusal | undefined {
  const { action } = context.match.route;
  switch (action.kind) {
    case "forward":
      return forward(context, action);
    case "redirect":
      return redirect(context, action);
    case "respond":
      return respond(context, action);
  }
}

function redirect(context: RequestContext, action: Redirect): Refusal | undefined {
  const location = redirectLocation(context.match, action, context.origin);
  return location instanceof Refusal ? location : send(context, action.status, ["Location", location], "");
}

function respond(context: RequestContext, { status, type, body }: Respond): undefined {
  send(context, status, body === "" ? [] : ["Content-Type", type], body);
}

function send(context: RequestContext, status: number, headers: string[], text: string): undefined {
  const fixed = context.match.route.filters.responseHeaders;
  if (fixed) addMissingHeaders(headers, fixed);
  const body = Buffer.from(text);
  context.answer(status, undefined, withCacheRules(headers, context), status === 204 ? undefined : String(body.length));
  context.exchange.end(body.length > 0 ? body : undefined);
}
