import { Refusal } from "../../http/refusal.ts";
import type { RequestContext } from "../request/context.ts";
import { isPreflight, preflightHeaders } from "../request/cors.ts";
import { matchRequest } from "../../policy/match.ts";
import { mcpObligation } from "../../policy/mcp.ts";

/** Answers a CORS preflight for a host with `cors`. Browsers send it without credentials. */
export function preflight(context: RequestContext): Refusal | undefined {
  const { found, head } = context;
  if (!found?.host?.cors || !found.target || !isPreflight(head)) return undefined;
  const { table } = context.runtime.loaded.config;
  const meant = matchRequest(table, head.get("access-control-request-method")!, head.authority, head.target);
  const headers = preflightHeaders(found.host.cors, head, !meant.refusal && mcpObligation(meant) !== undefined);
  if (headers instanceof Refusal) return headers;
  context.answer(204, undefined, headers, undefined);
  context.exchange.end();
  return undefined;
}
