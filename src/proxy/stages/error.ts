// The error stage: every refusal, from any stage or from a backend's failure, becomes an answer here.
import { grpcStatus, isGrpc } from "../../http/grpc.ts";
import { refusalBody, refusalHeaders } from "../../http/refusal-answer.ts";
import type { Refusal } from "../../http/refusal.ts";
import { mcpChallenge } from "../mcp/discovery.ts";
import type { RequestContext } from "../request/context.ts";
import { answerBrowser, answerOuterProxy, wantsPage } from "./browser-error.ts";
import { ownChallenge } from "./challenge.ts";

/** In the form that this client reads. */
export function answerError(context: RequestContext, refusal: Refusal): void {
  const { head } = context;
  if (head.names.includes(":method") && isGrpc(head.get("content-type"))) answerGrpc(context, refusal);
  else if (wantsPage(context)) answerBrowser(context, refusal);
  else answerJson(context, refusal);
}

/** For forward-auth. Never as gRPC does it, with a 200, which an outer proxy would take for a yes. */
export function answerAuthError(context: RequestContext, refusal: Refusal): void {
  if (wantsPage(context)) answerOuterProxy(context, refusal);
  else answerJson(context, refusal);
}

function answerJson(context: RequestContext, refusal: Refusal): void {
  if (context.status !== undefined) return context.exchange.abort();
  const body = context.adapter?.refusalBody(refusal) ?? refusalBody(refusal);
  context.answer(
    refusal.status,
    undefined,
    refusalHeaders(refusal, mcpChallenge(context, refusal) ?? ownChallenge(context, refusal)),
    String(body.length),
  );
  context.exchange.end(body);
}

function answerGrpc(context: RequestContext, refusal: Refusal): void {
  if (context.status !== undefined) return context.exchange.end(undefined, grpcStatus(refusal));
  const headers = ["Content-Type", "application/grpc", ...grpcStatus(refusal), ...refusal.headers];
  context.answer(200, undefined, headers, undefined);
  // The log and the metrics count it as the refusal that it is.
  context.status = refusal.status;
  context.exchange.end();
}
