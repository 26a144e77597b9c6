import type { Authenticated } from "../../auth/authenticated.ts";
import { Refusal } from "../../http/refusal.ts";
import { isPublic } from "../../policy/access.ts";
import { asksForToken, authorize as decide, NO_TOKEN } from "../../policy/authorize.ts";
import type { Match } from "../../policy/match.ts";
import { withTools } from "../../policy/mcp.ts";
import { McpAdapter } from "../mcp/adapter.ts";
import { checkMirrors } from "../mcp/headers.ts";
import { asksForList, type Body, toolsCalledBy } from "../mcp/messages.ts";
import { type McpCaller, ruledTools, visibilityFor, withMoreScopes } from "../mcp/visibility.ts";
import type { RequestContext } from "../request/context.ts";
import { authenticate } from "./authenticate.ts";
import { authorize } from "./authorize.ts";

/** Judges what the messages call and whose session they name, and prepares what their answer needs. */
export async function judgeMessages(context: RequestContext, body: Body): Promise<Refusal | undefined> {
  const { match, head, runtime } = context;
  const adapter = (context.adapter = new McpAdapter(context, body));
  context.tools = toolsCalledBy(body.messages);
  const mismatch = checkMirrors(head, body.messages);
  if (mismatch) return mismatch;
  context.found = withTools(match, context.tools);
  // On a public route, a tool's rule is the first to ask for a token.
  if (!asksForToken(match)) await authenticate(context);
  const refusal = context.found === match ? undefined : authorize(context);
  if (refusal) {
    return refusal.error === "insufficient_scope" ? expectStepUp(context, match).then(() => refusal) : refusal;
  }

  const shown = asksForToken(context.match) ? callerOf(context) : await optionalCaller(context, match);
  // A client that is told this gets a new token, where it would otherwise lose its session and half its tools.
  if (shown instanceof Refusal && (shown.error === "token_expired" || shown.status >= 500)) return shown;
  const caller = shown instanceof Refusal ? undefined : shown;
  if (shown !== undefined) {
    const preparing = runtime.mcpSessions.prepare();
    if (preparing) await preparing;
    const foreign = adapter.bindSessions(caller);
    if (foreign) return foreign;
  }
  const mayList = head.method === "GET" || body.messages.some(asksForList);
  if (mayList && ruledTools(match).some(({ access }) => !isPublic(access))) {
    adapter.isShown = await visibilityFor(context, match, caller);
  }
  return undefined;
}

function callerOf({ credential, decision, token }: RequestContext): McpCaller {
  return { credential: credential as Authenticated, issuer: decision!.issuer!, token: token! };
}

/** Who makes a request that needs no token, or why that is not known. Undefined if nothing here ever needs one. */
async function optionalCaller(context: RequestContext, match: Match): Promise<McpCaller | Refusal | undefined> {
  const tool = ruledTools(match).find(({ access }) => access.token);
  if (tool === undefined) return undefined;
  const probe = context.under(context.runtime);
  probe.found = withTools(match, [tool.name]);
  await authenticate(probe);
  const refusal = authorize(probe);
  return probe.decision!.checks.some(({ assessment }) => assessment) ? callerOf(probe) : (refusal ?? NO_TOKEN);
}

/** Tells the table's own issuer of a caller whom more scopes would let in. */
async function expectStepUp(context: RequestContext, match: Match): Promise<void> {
  const caller = callerOf(context);
  if (!caller.issuer?.isOwn) return;
  const attempt = {
    client: context.client,
    credential: await withMoreScopes(context, match, caller),
    now: context.arrived,
  };
  if (decide(context.match, attempt).refusal) return;
  // The refusal stands, whether or not the store takes the note.
  await context.runtime.own!.expectStepUp(caller.credential.claims).catch(() => undefined);
}
