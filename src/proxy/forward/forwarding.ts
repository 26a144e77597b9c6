import type { Duplex } from "node:stream";
import { messageOf } from "../../base/errors.ts";
import { grpcTimeout, isGrpc } from "../../http/grpc.ts";
import { Refusal } from "../../http/refusal.ts";
import type { RequestHead } from "../../http/request-head.ts";
import type { Match } from "../../policy/match.ts";
import { outgoingTarget } from "../../policy/outgoing.ts";
import type { Forward } from "../../policy/table.ts";
import { withCacheRules } from "../filters/caching.ts";
import { requestHeaders, requestTrailers } from "../filters/request-headers.ts";
import { responseHeaders, valuesOf } from "../filters/response-headers.ts";
import type { RequestContext } from "../request/context.ts";
import type { Outlet } from "../request/outlet.ts";
import type { Watch } from "../request/streams.ts";
import { type BodySink, type Client, type Handler, Unprocessed } from "../upstream/client.ts";
import type { BackendLimits } from "../upstream/limits.ts";
import { continuesLogin, logsInConnection } from "../upstream/pinned-connections.ts";
import type { Choice, Pool } from "../upstream/pools.ts";
import { Upload, type UploadEvents } from "../upstream/upload.ts";
import { fitAnswer } from "./fit-answer.ts";
import { outletFor } from "./outlets.ts";
import { openTunnel } from "./tunnel.ts";

/** RFC 9110 §9.2.2. */
const IDEMPOTENT = new Set(["GET", "HEAD", "OPTIONS", "TRACE", "PUT", "DELETE"]);
/** How often a request that reached a backend, and got no answer, is sent in all. */
const MAX_ATTEMPTS = 3;
/** How often a request is sent again after a backend says that it did nothing with it. */
const MAX_REFUSALS = 5;
/** Nothing pauses a backend that sends these faster than its client reads. */
const MAX_HINTS = 16;
const CANCELLED = new Error("the request was cancelled");
const NO_SLOT = "maxBackendConnections are in use, and none came free in time";
const NO_BACKEND = new Refusal("no_healthy_backend", "this route has no backend, or none that passes its health check");

/** The only way to a backend. */
export function forward(context: RequestContext, action: Forward): undefined {
  new Forwarding(context, action).start();
}

/** Carries one allowed request to a backend and the answer back, with back-pressure both ways. */
class Forwarding implements Handler, UploadEvents {
  readonly #context: RequestContext;
  readonly #match: Match;
  readonly #action: Forward;
  readonly #pool: Pool;
  readonly #limits: BackendLimits;
  readonly #tried: Choice[] = [];
  readonly #caller: string;
  #watch!: Watch;
  #choice!: Choice;
  #outlet!: Outlet;
  #timer: NodeJS.Timeout | undefined;
  #slotTimer: NodeJS.Timeout | undefined;
  #attempts = 0;
  #refusals = 0;
  #hints = 0;
  #upload: Upload | undefined;
  /** Present while it waits for a slot. */
  #leaveQueue: (() => void) | undefined;
  #hasSlot = false;
  /** Runs while an upload holds a slot. */
  #uploadCheck: NodeJS.Timeout | undefined;
  /** The connection that this attempt logs in. */
  #login: Client | undefined;
  #isChallenged = false;
  /** Present once the current attempt has left. */
  #abort: ((error: Error) => void) | undefined;
  #resume: (() => void) | undefined;
  #flushed = false;
  /** The bytes of the answer that are still to come, if that is known. */
  #left = NaN;
  #last: Buffer | undefined;
  #done = false;

  constructor(context: RequestContext, action: Forward) {
    this.#action = action;
    this.#context = context;
    this.#match = context.match;
    this.#caller = context.caller;
    this.#limits = context.runtime.pools.limits;
    this.#pool = context.runtime.pools.of(this.#action.upstream);
  }

  start(): void {
    const { maxBody } = this.#match.route.filters;
    if (maxBody !== undefined && Number(this.#context.head.get("content-length")) > maxBody) {
      return this.#context.refuse(tooLarge(maxBody));
    }
    const choice = this.#pool.pick(this.#tried);
    if (choice === undefined) return this.#context.refuse(NO_BACKEND);
    this.#timer = setTimeout(() => this.#timeOut(), this.#timeout());
    this.#context.cancel = () => this.#cancel();
    this.#watch = this.#context.runtime.streams.watch(this.#context);
    if (isGrpc(this.#context.head.get("content-type"))) this.#watch.kind = "stream";
    this.#enter(choice);
  }

  #timeout(): number {
    const { timeout, isDefaultTimeout } = this.#action;
    const { head } = this.#context;
    const deadline = isDefaultTimeout ? head.get("grpc-timeout") : undefined;
    if (deadline === undefined || !isGrpc(head.get("content-type"))) return timeout;
    return Math.max(timeout, Math.min(grpcTimeout(deadline), this.#limits.grpcTime));
  }

  /** Sends the request as soon as this backend has a slot for it. */
  #enter(choice: Choice): void {
    const { member } = (this.#choice = choice);
    const { requests, queueTime } = this.#limits;
    if (++member.busy > requests) return this.#busy(`${requests} requests are under way`);
    if (member.slots.take(this.#caller)) return this.#send();
    const granted = (): void => {
      this.#leaveQueue!();
      try {
        this.#send();
      } catch (error) {
        this.#context.fail(error);
      }
    };
    if (!member.slots.wait(this.#caller, granted)) {
      return this.#busy("maxBackendConnections are in use, and the queue is full");
    }
    const timer = setTimeout(() => this.#busy(NO_SLOT), queueTime);
    this.#leaveQueue = () => {
      clearTimeout(timer);
      member.slots.stopWaiting(granted);
      this.#leaveQueue = undefined;
    };
  }

  #send(): void {
    const { method, upgrade } = this.#context.exchange;
    const body = this.#context.body ?? this.#context.exchange.body;
    const { backend, member } = this.#choice;
    this.#hasSlot = true;
    try {
      const path = outgoingTarget(this.#match, backend);
      const headers = requestHeaders(this.#context, this.#match);
      // The connection of a WebSocket handshake is never used again, whatever the answer.
      if (!upgrade && logsInConnection(headers)) this.#login = member.logins.take(this.#context);
      const request = { method, path, headers, body, upgrade: upgrade && upgradeHeaders(this.#context.head) };
      (this.#login ?? member.client).send(request, this);
    } catch (error) {
      this.#release();
      throw error;
    }
  }

  onStart(abort: (error: Error) => void, sink?: BodySink): void {
    this.#abort = abort;
    if (this.#done) return abort(CANCELLED);
    const { member } = this.#choice;
    member.connected();
    this.#context.wasSent = true;
    if (sink === undefined) return;
    const { exchange, head, body: read } = this.#context;
    if (this.#upload === undefined) {
      if (!read && head.get("expect")?.toLowerCase() === "100-continue") exchange.proceed();
      this.#upload = new Upload(
        read?.stream() ?? exchange.body!,
        member.client.mayRefuse ? this.#limits.replayBytes : 0,
        this,
      );
    }
    const upload = this.#upload;
    // A slot is for waiting on the backend. Otherwise one client's slow uploads would keep everyone else from it.
    this.#uploadCheck = setInterval(() => upload.isStalled && this.#freeSlot(), this.#limits.shortAnswerTime);
    upload.sendTo(sink);
  }

  onProgress(size: number): void {
    const { maxBody = Infinity } = this.#match.route.filters;
    if (size > maxBody) this.#context.refuse(tooLarge(maxBody));
    // An upload that moves is not a backend that hangs.
    else if (this.#context.status === undefined) this.#timer!.refresh();
  }

  trailers(): readonly string[] {
    // Those of a body that was judged could name another tool, or another encoding.
    return this.#context.body ? [] : requestTrailers(this.#context, this.#match);
  }

  onHead(status: number, reason: string, raw: string[], resume: () => void): void {
    if (this.#done) return;
    const context = this.#context;
    if (status < 200) {
      if (status === 103 && ++this.#hints <= MAX_HINTS) this.#hint(valuesOf(raw, "link"));
      return;
    }
    if (this.#login) this.#isChallenged = status === 401 && continuesLogin(valuesOf(raw, "www-authenticate"));
    const { headers, length, isEventStream, coding } = responseHeaders(raw, this.#match.host);
    const isEmpty = status === 204 || status === 304;
    if (coding !== undefined && !isEmpty && context.exchange.method !== "HEAD") {
      return this.#giveUp("backend_unreachable", 'used a Transfer-Encoding other than "chunked"');
    }
    const fields = withCacheRules(this.#fit(headers), context);
    this.#outlet = outletFor(context);
    this.#outlet.head(
      status,
      /^[ -~]+$/.test(reason) ? reason : undefined,
      fields,
      status === 204 ? undefined : length,
    );
    if (this.#done) return;
    // An outlet may keep the head until it has read the whole answer, and the route's timeout bounds that too.
    if (context.status !== undefined) clearTimeout(this.#timer);
    this.#upload?.forget();
    context.body?.forget();
    this.#resume = resume;
    this.#left = Number(length);
    if (isEventStream) {
      this.#freeSlot();
      this.#watch.kind = "stream";
      if (length === undefined) this.#watch.end = (why) => context.endEarly(why);
    } else if (length !== undefined) this.#watch.kind = "download";
    // These have no body whatever their Content-Length says, and undici takes that for a cut-off one.
    if (isEmpty) this.onEnd(undefined);
    else process.nextTick(() => this.#done || this.#keepStreaming());
  }

  #fit(headers: string[]): string[] {
    return fitAnswer(headers, this.#context, this.#choice.backend);
  }

  /** The answer did not arrive whole with its head. */
  #keepStreaming(): void {
    if (!this.#flushed) this.#outlet.flush();
    this.#slotTimer = setTimeout(() => this.#freeSlot(), this.#limits.shortAnswerTime);
  }

  onData(chunk: Buffer): boolean {
    this.#flushed = true;
    if ((this.#left -= chunk.length) === 0) {
      // The end follows at once, and the two leave in one write.
      this.#last = chunk;
      return true;
    }
    if (this.#done || this.#outlet.write(chunk)) return true;
    this.#outlet.onDrain(() => this.#done || this.#resume!());
    return false;
  }

  onEnd(trailers: string[] | undefined): void {
    if (this.#done) return;
    this.#finish();
    this.#outlet.end(this.#last, trailers && responseHeaders(trailers, this.#match.host).headers);
  }

  onUpgrade(headers: string[], socket: Duplex): void {
    socket.on("error", () => socket.destroy());
    if (this.#done || valuesOf(headers, "upgrade").join().toLowerCase() !== "websocket") {
      socket.destroy();
      return this.#giveUp("backend_unreachable", "switched to a protocol that was not asked for");
    }
    this.#finish();
    openTunnel(this.#context, this.#fit(responseHeaders(headers, this.#match.host).headers), socket);
  }

  onError(error: Error): void {
    this.#release();
    if (this.#done) return;
    const hasLeft = this.#abort !== undefined;
    this.#abort = undefined;
    this.#upload?.stop();
    if (!hasLeft) this.#choice.member.connectionFailed();
    const { status } = this.#context;
    this.#tried.push(this.#choice);
    // With no other left, the same one again: it may just have closed an idle connection as that was being reused.
    const next =
      !hasLeft || this.#mayRepeat(error)
        ? (this.#pool.pick(this.#tried) ?? (hasLeft ? this.#choice : undefined))
        : undefined;
    if (next === undefined) {
      return this.#giveUp(
        "backend_unreachable",
        status === undefined ? "gave no answer" : "broke its answer off",
        error,
      );
    }
    this.#choice.member.busy--;
    this.#enter(next);
  }

  #mayRepeat(error: Error): boolean {
    const { status, exchange } = this.#context;
    if (status !== undefined) return false;
    if (error instanceof Unprocessed) return ++this.#refusals <= MAX_REFUSALS && (this.#upload?.canRestart ?? true);
    return IDEMPOTENT.has(exchange.method) && !exchange.body && ++this.#attempts < MAX_ATTEMPTS;
  }

  #hint(links: string[]): void {
    try {
      if (links.length > 0) this.#context.exchange.hint(links);
    } catch {
      // Node refuses some well-formed links, and a hint is never worth the answer.
    }
  }

  #timeOut(): void {
    if (this.#leaveQueue) return this.#busy(NO_SLOT);
    if (this.#abort === undefined) this.#choice.member.connectionFailed();
    if (this.#upload?.isStalled) {
      this.#context.refuse(new Refusal("request_timeout", "the request's body stopped arriving"));
    } else this.#giveUp("backend_timeout", "did not answer in time");
  }

  #busy(why: string): void {
    const extras = { detail: `${this.#choice.backend.origin}: ${why}`, headers: ["Retry-After", "1"] };
    this.#context.refuse(new Refusal("backend_busy", "the backend has too many requests", extras));
  }

  #giveUp(error: "backend_unreachable" | "backend_timeout", what: string, cause?: Error): void {
    if (this.#done) return;
    const { origin } = this.#choice.backend;
    const detail = cause ? `${origin}: ${messageOf(cause)}` : origin;
    this.#context.refuse(new Refusal(error, `the backend ${what}`, { detail }));
  }

  #finish(): void {
    this.#done = true;
    this.#context.runtime.streams.forget(this.#watch);
    this.#choice.member.busy--;
    clearTimeout(this.#timer);
    clearTimeout(this.#slotTimer);
    this.#leaveQueue?.();
    this.#upload?.stop();
    // A connection that is still being made counts until it is there or has failed, and `onError` then follows.
    if (this.#abort) this.#release();
  }

  /** Gives up what the current attempt holds. */
  #release(): void {
    this.#freeSlot();
    const login = this.#login;
    this.#login = undefined;
    if (login && this.#isChallenged) this.#choice.member.logins.keep(this.#context, login);
    else login?.destroy();
  }

  #freeSlot(): void {
    clearInterval(this.#uploadCheck);
    if (this.#hasSlot) this.#choice.member.slots.release(this.#caller);
    this.#hasSlot = false;
  }

  #cancel(): void {
    if (this.#done) return;
    this.#finish();
    this.#abort?.(CANCELLED);
  }
}

/** `Connection` and `Upgrade` as the client spelt them, since some backends take no other spelling. */
function upgradeHeaders(head: RequestHead): string[] {
  const nameOf = (name: string): string => head.raw[2 * head.names.indexOf(name)]!;
  const options = head.get("connection")!.match(/(?<=^|[\s,])(?:upgrade|keep-alive)(?=$|[\s,])/gi)!;
  return [nameOf("connection"), options.join(", "), nameOf("upgrade"), /websocket/i.exec(head.get("upgrade")!)![0]];
}

function tooLarge(maxBody: number): Refusal {
  return new Refusal("body_too_large", `this route takes a body of ${maxBody} bytes at most`);
}
