// The stages of an MCP route, which also run where one guards the path.
import { runInSlices } from "../../base/steps.ts";
import { queryNames } from "../../http/query.ts";
import { Refusal } from "../../http/refusal.ts";
import { mcpObligation, withTools } from "../../policy/mcp.ts";
import { checkEncoding } from "../mcp/headers.ts";
import type { Body } from "../mcp/messages.ts";
import { readMessages } from "../mcp/messages.ts";
import type { Lease } from "../request/body-budget.ts";
import type { RequestContext } from "../request/context.ts";
import { allowsOrigin } from "../request/cors.ts";
import { HeldBody } from "../request/held-body.ts";
import { readBody } from "../request/read-body.ts";
import { judgeMessages } from "./judge-mcp.ts";

const FOREIGN_ORIGIN = new Refusal(
  "origin_refused",
  "an MCP route takes only its own origin, and the host's cors origins",
);
const QUERY_TOKEN = new Refusal(
  "token_invalid",
  "an MCP route takes no token in the query: send Authorization: Bearer",
);
/** Rails, PHP and others merge the query into the body's values, so `?params[name]=x` would choose the tool. */
const CALL_PARAMETER = /^[\s[\]]*(?:method|params|_json)(?:$|[[\].])/i;
const QUERY_CALL = new Refusal(
  "bad_request",
  'an MCP route takes "method" and "params" only in the body, not the query',
);
const NO_MESSAGES: Body = { messages: [], isBatch: false };
const UPGRADE = new Refusal("bad_request", "an MCP route takes no WebSocket, whose calls could not be judged");

/** Refuses what MCP forbids whatever the token. */
export function screenMcp(context: RequestContext): Refusal | undefined {
  const { match, head } = context;
  if (mcpObligation(match) === undefined) return undefined;
  const { host, target } = match;
  const origin = head.get("origin");
  if (origin !== undefined && origin !== context.origin && !(host.cors && allowsOrigin(host.cors, origin))) {
    return FOREIGN_ORIGIN;
  }
  if (target.query === "") return undefined;
  const names = ["access_token", ...host.tokenLocations.flatMap(({ kind, name }) => (kind === "query" ? [name] : []))];
  // Some servers also end a parameter at a semicolon.
  const given = queryNames(target.query.replaceAll(";", "&"));
  if (given.some((name) => names.includes(name))) return QUERY_TOKEN;
  return given.some((name) => CALL_PARAMETER.test(name)) ? QUERY_CALL : undefined;
}

/** Reads the body of a request that has passed the route's own rule, and judges each tool that it calls. */
export function inspectMcp(context: RequestContext): Refusal | undefined | Promise<Refusal | undefined> {
  const { match, exchange } = context;
  if (mcpObligation(match) === undefined) return undefined;
  if (exchange.upgrade) return UPGRADE;
  return exchange.body ? inspectBody(context) : judgeMessages(context, NO_MESSAGES);
}

async function inspectBody(context: RequestContext): Promise<Refusal | undefined> {
  const lease = context.runtime.bodies.lease(context.caller);
  try {
    return await judgeBody(context, lease);
  } finally {
    // Not before: a client that leaves while its body is being read through would free memory that is still in use.
    if (context.closed || context.body === undefined) lease.release();
    else context.exchange.onClose(lease.release);
  }
}

async function judgeBody(context: RequestContext, lease: Lease): Promise<Refusal | undefined> {
  const { match, head, runtime } = context;
  const maxBytes = Math.min(runtime.bodies.limits.mcpBody, match.route.filters.maxBody ?? Infinity);
  const bytes = await readBody(context, maxBytes, lease.grow);
  if (bytes instanceof Refusal) return bytes;

  const body = bytes.length === 0 ? NO_MESSAGES : (checkEncoding(head) ?? (await runInSlices(readMessages(bytes))));
  if (body instanceof Refusal) return body;
  const refusal = await judgeMessages(context, body);
  if (refusal === undefined) context.body = new HeldBody(bytes, lease.release);
  return refusal;
}

/** For a request that is judged again, whose body was read the first time. */
export function recallTools(context: RequestContext): undefined {
  if (context.tools) context.found = withTools(context.match, context.tools);
}
