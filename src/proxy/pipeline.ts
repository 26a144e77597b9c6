// A request's whole way through the proxy. Every request, by whatever protocol it came, goes through one of these lists.
import type { Refusal } from "../http/refusal.ts";
import { act } from "./stages/act.ts";
import { builtin } from "./login/builtin.ts";
import { answerAuth, screenDescribed } from "./stages/forward-auth.ts";
import { answerChallenge, redirectToOrigin } from "./stages/redirect-http.ts";
import type { RequestContext } from "./request/context.ts";
import { serveMetadata } from "./mcp/discovery.ts";
import { inspectMcp, recallTools, screenMcp } from "./stages/inspect-mcp.ts";
import { assert } from "./stages/assert.ts";
import { authenticate } from "./stages/authenticate.ts";
import { admit, authorize } from "./stages/authorize.ts";
import { answerAuthError, answerError } from "./stages/error.ts";
import { limit } from "./stages/limit.ts";
import { match, requireRoute } from "./stages/match.ts";
import { mintToken, serveIssuer } from "./stages/own-issuer.ts";
import { preflight } from "./stages/preflight.ts";
import { refuseRivalCookies } from "./stages/rival-cookies.ts";
import { screen } from "./stages/screen.ts";
import type { ErrorStage, Stage } from "./request/stage.ts";
import { refuseUnjudgedTokens } from "./stages/unjudged-tokens.ts";

export interface Pipeline {
  readonly stages: readonly Stage[];
  readonly onError: ErrorStage;
}

/** Who gets in. Both ports share it. */
const DECIDE = [requireRoute, admit, screenMcp, authenticate, authorize, inspectMcp, limit, assert, mintToken];

export const PROXY: Pipeline = {
  stages: [match, screen, serveIssuer, serveMetadata, preflight, builtin, ...DECIDE, act],
  onError: answerError,
};

export const FORWARD_AUTH: Pipeline = {
  stages: [match, screenDescribed, ...DECIDE, refuseRivalCookies, refuseUnjudgedTokens, answerAuth],
  onError: answerAuthError,
};

export const REDIRECT_HTTP: Pipeline = {
  stages: [match, answerChallenge, redirectToOrigin],
  onError: answerError,
};

/** What a request that is under way must still pass, once another table is served. */
export async function judgeAgain(context: RequestContext): Promise<RequestContext | Refusal> {
  for (const stage of [match, screen, requireRoute, recallTools, admit, authenticate, authorize]) {
    const refusal = await stage(context);
    if (refusal) return refusal;
  }
  return context;
}

/** Runs the stages until one refuses or answers. It stays synchronous until one returns a promise. */
export function run(stages: readonly Stage[], context: RequestContext, from = 0): void {
  try {
    for (let at = from; at < stages.length && context.isWaiting; at++) {
      const outcome = stages[at]!(context);
      if (outcome instanceof Promise) {
        outcome.then(
          (refusal) => (refusal ? context.refuse(refusal) : run(stages, context, at + 1)),
          (error: unknown) => context.fail(error),
        );
        return;
      }
      if (outcome) return context.refuse(outcome);
    }
  } catch (error) {
    context.fail(error);
  }
}
