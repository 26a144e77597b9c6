// From a request to its answer, whether the issuer has a port of its own or is in the proxy.
import type { IssuerAnswer, IssuerRequest } from "../../auth/session/own-issuer.ts";
import { refusalBody, refusalHeaders } from "../../http/refusal-answer.ts";
import { Refusal } from "../../http/refusal.ts";
import { Shares } from "../../limits/shares.ts";
import { type Claims, subjectOf } from "../../policy/claims.ts";
import { ApiError, overloaded } from "../model/api-error.ts";
import type { Call, Endpoint, Reply } from "./call.ts";
import type { Router } from "./router.ts";

const MAX_BODY = { anyone: 64 * 1024, admin: 1024 * 1024 };
/** Calls whose callers have left count too, until their work is done. */
const MAX_CALLS = 4096;
/** Anyone may hold a long poll open, and proxies that cannot read the feed refuse every token. */
const MAX_CLIENT_CALLS = 1024;
/** An upload that stalls takes one of these, and no call's place. */
const [MAX_UPLOADS, MAX_CLIENT_UPLOADS] = [8192, 512];

export interface Api {
  readonly route: Router;
  /** Undefined if admin calls are open to all. */
  readonly guard?: ((authorization: string | undefined) => Promise<{ claims: Claims } | Refusal>) | undefined;
  /** Runs before each call. */
  readonly prepare?: () => Promise<void>;
}

type Outcome = Reply | Refusal | ApiError;
type Answering = (
  request: IssuerRequest & Partial<Pick<Call, "isForwarded" | "isLocal">>,
) => Promise<IssuerAnswer & { endpoint: string | undefined }>;

export function dispatcher({ route, guard, prepare }: Api): Answering {
  const [calls, uploads] = [new Shares(MAX_CALLS, MAX_CLIENT_CALLS), new Shares(MAX_UPLOADS, MAX_CLIENT_UPLOADS)];
  const full = (): Outcome => overloaded("too many calls are under way");

  async function serve(request: IssuerRequest, call: Call, endpoint: Endpoint): Promise<Outcome> {
    await prepare?.();
    if (endpoint.admin && guard) {
      const admin = await guard(call.headers.authorization);
      if (admin instanceof Refusal) return admin;
      call.subject = subjectOf(admin.claims);
    }
    const uploaded = uploads.take(call.client);
    if (uploaded === undefined) return full();
    const body = await request.readBody(endpoint.admin ? MAX_BODY.admin : MAX_BODY.anyone).finally(uploaded);
    if (body instanceof Refusal) return body;
    const release = calls.take(call.client);
    if (release === undefined) return full();
    // An answer that is not being read still takes memory.
    return Promise.resolve(Object.assign(call, { body }))
      .then((whole) => endpoint.handle(whole))
      .finally(() => void call.over.then(release));
  }

  return async (request) => {
    const { method, path, query, headers, client, left, over, isForwarded = false, isLocal = false } = request;
    const routed = route(method, path);
    if (routed instanceof Refusal) return { ...answerOf(routed), subject: undefined, endpoint: undefined };
    const own = {
      url: query ? `${path}?${query}` : path,
      name: routed.name,
      query: new URLSearchParams(query),
      body: Buffer.alloc(0),
    };
    const call: Call = { method, path, headers, client, left, over, isForwarded, isLocal, ...own };
    const outcome = await serve(request, call, routed.endpoint).catch((error: unknown) =>
      error instanceof ApiError
        ? error
        : new Refusal("internal_error", "the issuer failed on this request", { detail: (error as Error).stack }),
    );
    return { ...answerOf(outcome), subject: call.subject, endpoint: routed.endpoint.path };
  };
}

function answerOf(outcome: Outcome): Omit<IssuerAnswer, "subject"> {
  if ("error" in outcome) {
    const refused = { error: outcome.error, cause: outcome.detail ?? outcome.message };
    return { status: outcome.status, headers: refusalHeaders(outcome), body: refusalBody(outcome), refused };
  }
  const { status = 200, body, headers = [], refused } = outcome;
  if (Buffer.isBuffer(body)) return { status, headers, body, refused };
  const [type, text] =
    typeof body === "string" ? ["text/plain; charset=utf-8", body] : ["application/json", `${JSON.stringify(body)}\n`];
  return {
    status,
    headers: ["Content-Type", type, "Cache-Control", "no-store", "X-Content-Type-Options", "nosniff", ...headers],
    body: Buffer.from(text),
    refused,
  };
}
