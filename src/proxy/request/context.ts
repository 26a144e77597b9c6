import { randomUUID } from "node:crypto";
import type { Authenticated } from "../../auth/authenticated.ts";
import type { Login } from "../../auth/session/login.ts";
import type { IssuerAnswer } from "../../auth/session/own-issuer.ts";
import { messageOf } from "../../base/errors.ts";
import { clientNetwork, type TrustedProxies } from "../../http/address.ts";
import { originOf } from "../../http/host-name.ts";
import { Refusal } from "../../http/refusal.ts";
import type { RequestHead } from "../../http/request-head.ts";
import { type Check, type Decision, NO_TOKEN } from "../../policy/authorize.ts";
import { subjectOf } from "../../policy/claims.ts";
import type { Match, Miss } from "../../policy/match.ts";
import { mcpObligation } from "../../policy/mcp.ts";
import type { TokenLocation } from "../../policy/table.ts";
import type { Exchange } from "../listeners/exchange.ts";
import { addCorsHeaders } from "./cors.ts";
import { addMissingHeaders } from "./fixed-headers.ts";
import type { HeldBody } from "./held-body.ts";
import type { Adapter } from "./outlet.ts";
import type { Runtime } from "./runtime.ts";
import type { ErrorStage } from "./stage.ts";

const REQUEST_ID = /^[\w.:=+/-]{1,128}$/;

/** One request on its way through the proxy: what is known of it so far, and the one way to answer it. */
export class RequestContext {
  readonly runtime: Runtime;
  readonly exchange: Exchange;
  readonly head: RequestHead;
  readonly started = performance.now();
  /** By the proxy's clock. Its token must be valid then, whenever it is judged. */
  arrived: number;
  readonly id: string;
  /** The peer is a trusted proxy. */
  readonly trusted: boolean;
  readonly trustedProxies: TrustedProxies;
  readonly client: string;
  readonly #onError: ErrorStage;
  found: Match | Miss | undefined;
  /** The token that was judged, as it came. */
  token: string | undefined;
  /** Where that token, or the session's cookie, was. */
  location: TokenLocation | undefined;
  credential: Authenticated | Refusal = NO_TOKEN;
  decision: Decision | undefined;
  /** The check that refused before any token was looked at. */
  barrier: Check | undefined;
  /** Set on an MCP route. */
  adapter: Adapter | undefined;
  /** The MCP tools that the request calls, with `resources/*` and `prompts/*` if it uses those. */
  tools: readonly string[] | undefined;
  /** Goes to the backend in place of the exchange's, once the proxy has read that. */
  body: HeldBody | undefined;
  /** For `X-Jwtd-Assertion`. */
  assertion: string | undefined;
  /** For `forwardToken`, if the session is one of the table's own issuer. */
  accessToken: string | undefined;
  /** For the log, if that issuer has answered. */
  byIssuer: Pick<IssuerAnswer, "subject" | "refused"> | undefined;
  /** In a login, where the person wanted to go. */
  returnTo: string | undefined;
  /** In a login, the provider that it is at. */
  login: Login | undefined;
  /** The request has left for a backend, which may have acted on it. */
  wasSent = false;
  /** Why the proxy answered in the backend's place, or broke its answer off. */
  refusal: Refusal | undefined;
  /** Undefined until the answer has begun. */
  status: number | undefined;
  /** The client has gone, or has its whole answer. */
  closed = false;
  /** Stops the work that is under way for this request. */
  cancel: (() => void) | undefined;

  constructor(
    runtime: Runtime,
    exchange: Exchange,
    head: RequestHead,
    trustedProxies: TrustedProxies,
    onError: ErrorStage,
  ) {
    this.runtime = runtime;
    this.#onError = onError;
    this.arrived = runtime.clock();
    const { address, hidesClient } = exchange.peer;
    this.exchange = exchange;
    this.head = head;
    this.trustedProxies = trustedProxies;
    this.trusted = !hidesClient && trustedProxies.has(address);
    this.client = this.trusted ? trustedProxies.trace(address, this.head.get("x-forwarded-for")).client : address;
    const given = this.trusted ? this.head.get("x-request-id") : undefined;
    this.id = given !== undefined && REQUEST_ID.test(given) ? given : randomUUID();
  }

  /** For the stages that run once the request has a route. */
  get match(): Match {
    if (this.found === undefined || this.found.refusal) throw new Error("this request has no route");
    return this.found;
  }

  /** How clients reach the request's host. Every URL that the proxy makes begins so. */
  get origin(): string {
    return originOf(this.found!.hostName!, this.runtime.publicPort());
  }

  /** Who is calling, for sharing things out. Many people can share an address, as the users of a hosted assistant do. */
  get caller(): string {
    const { claims, issuer } = this.decision!;
    const subject = claims && subjectOf(claims);
    return subject === undefined ? clientNetwork(this.client) : `${issuer!.name} ${subject}`;
  }

  /** The same request as it came, before a later table. It is only for judging, and cannot be answered. */
  under(runtime: Runtime): RequestContext {
    const again = new RequestContext(runtime, this.exchange, this.head, runtime.loaded.trustedProxies, () => undefined);
    return Object.assign(again, { arrived: this.arrived, tools: this.tools });
  }

  /** The client is still there, and has had neither an answer nor a refusal. */
  get isWaiting(): boolean {
    return !this.closed && this.status === undefined && this.refusal === undefined;
  }

  /** What the client spoke, to this proxy or to a trusted one before it. */
  get scheme(): string {
    return (this.trusted && this.head.get("x-forwarded-proto")) || (this.exchange.peer.secure ? "https" : "http");
  }

  /** Begins the answer, adding the proxy's own headers. */
  answer(status: number, reason: string | undefined, headers: string[], length: string | undefined): void {
    const { found } = this;
    const fixed = (found?.route?.filters ?? found?.host)?.responseHeaders;
    if (fixed) addMissingHeaders(headers, fixed);
    // An application's `cors` must not open the issuer's pages to other sites.
    const cors = found?.refusal && found.isIssuers ? undefined : found?.host?.cors;
    if (found?.refusal && found.metadata) headers.push("Access-Control-Allow-Origin", "*");
    else if (found && cors) {
      addCorsHeaders(
        headers,
        cors,
        this.head.get("origin"),
        found.route !== undefined && mcpObligation(found) !== undefined,
      );
    }
    headers.push("X-Request-Id", this.id);
    this.exchange.head(status, reason, headers, length);
    this.status = status;
  }

  /** Answers with the refusal. If an answer has already begun, it is broken off instead. */
  refuse(refusal: Refusal): void {
    if (this.closed || this.refusal) return;
    this.refusal = refusal;
    try {
      this.cancel?.();
      this.#onError(this, refusal);
    } catch {
      this.exchange.abort();
    }
  }

  /** Ends an answer that has no natural end, such as an event stream. */
  endEarly(why: Refusal): void {
    if (this.closed || this.refusal) return;
    this.refusal = why;
    this.cancel?.();
    this.exchange.end();
  }

  /** A fault of the proxy's own ends this request, and no other. */
  fail(error: unknown): void {
    const detail = error instanceof Error ? error.stack : messageOf(error);
    this.refuse(new Refusal("internal_error", "the proxy failed on this request", { detail }));
  }
}
