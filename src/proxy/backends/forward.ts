import { type Duplex, PassThrough, type Readable } from "node:stream";
import type { Dispatcher } from "undici";
import type { Match } from "../../policy/match.ts";
import { messageOf } from "../../policy/mistake.ts";
import { outgoingTarget } from "../../policy/outgoing.ts";
import { Refusal } from "../../policy/refusal.ts";
import { type Pools, RESET } from "./pools.ts";
import { requestHeaders } from "./request-headers.ts";
import { asText, responseHeaders, valuesOf } from "./response-headers.ts";
import type { Streams } from "../streams.ts";
import { openTunnel } from "./tunnel.ts";
import type { Visit } from "../visit.ts";

/** RFC 9110 §9.2.2. */
const IDEMPOTENT = new Set(["GET", "HEAD", "OPTIONS", "TRACE", "PUT", "DELETE"]);
/** The backend closed a connection, perhaps just as it was being reused. */
const CLOSED = new Set(["UND_ERR_SOCKET", RESET]);
const MAX_ATTEMPTS = 3;
const TIMEOUT = 60_000;
const CANCELLED = new Error("the request was cancelled");

/** Carries one allowed request to its backend and the answer back, with back-pressure both ways. */
export class Forwarding implements Dispatcher.DispatchHandler {
  readonly #visit: Visit;
  readonly #match: Match;
  readonly #pools: Pools;
  readonly #streams: Streams;
  readonly #timer: NodeJS.Timeout;
  #attempts = 0;
  #upload: PassThrough | undefined;
  #abort: ((error: Error) => void) | undefined;
  #resume: (() => void) | undefined;
  #flushed = false;
  #done = false;

  constructor(visit: Visit, match: Match, pools: Pools, streams: Streams) {
    this.#streams = streams;
    this.#visit = visit;
    this.#match = match;
    this.#pools = pools;
    this.#timer = setTimeout(() => this.#timeOut(), TIMEOUT);
    visit.cancel = () => this.#cancel();
  }

  send(): void {
    const { method, body, upgrade } = this.#visit.exchange;
    const backend = this.#match.route.upstream.backends[0]!;
    this.#attempts++;
    // undici destroys a body when it fails, and the client's own stream must live to get the 502.
    this.#upload = body && new PassThrough();
    const options = {
      method,
      path: outgoingTarget(this.#match, backend),
      headers: requestHeaders(this.#visit, this.#match),
      body: this.#upload,
      upgrade: upgrade && "websocket",
      // Any constant name, so that a changing Host does not make undici reconnect.
      servername: "backend",
      // Retries are decided here; and a HEAD need not close its connection.
      idempotent: true,
      reset: method === "HEAD" && !body ? false : undefined,
    };
    this.#pools.of(backend).dispatch(options, this);
  }

  onConnect(abort: (error: Error) => void): void {
    this.#abort = abort;
    if (this.#done) return abort(CANCELLED);
    const { exchange, head } = this.#visit;
    if (exchange.body === undefined) return;
    if (head.get("expect")?.toLowerCase() === "100-continue") exchange.proceed();
    this.#sendBody(exchange.body, this.#upload!);
  }

  onHeaders(status: number, raw: Buffer[], resume: () => void, reason: string): boolean {
    if (this.#done) return true;
    const visit = this.#visit;
    if (status < 200) {
      if (status === 103) this.#hint(valuesOf(asText(raw), "link"));
      return true;
    }
    clearTimeout(this.#timer);
    this.#resume = resume;
    const { headers, length, isEventStream } = responseHeaders(asText(raw), this.#match.host.cors !== undefined);
    visit.answer(status, /^[ -~]+$/.test(reason) ? reason : undefined, headers, status === 204 ? undefined : length);
    if (isEventStream)
      this.#streams.watch(visit, (why) => (length === undefined ? visit.endEarly(why) : visit.refuse(why)));
    // These have no body whatever their Content-Length says, and undici takes that for a cut-off one.
    if (status === 204 || status === 304) this.onComplete(null);
    else process.nextTick(() => this.#flushed || this.#done || visit.exchange.flush());
    return true;
  }

  onData(chunk: Buffer): boolean {
    this.#flushed = true;
    if (this.#done || this.#visit.exchange.write(chunk)) return true;
    this.#visit.exchange.onDrain(() => this.#done || this.#resume!());
    return false;
  }

  onComplete(trailers: string[] | null): void {
    if (this.#done) return;
    this.#finish();
    this.#visit.exchange.end(trailers?.length ? responseHeaders(asText(trailers), false).headers : undefined);
  }

  onUpgrade(_status: number, raw: Buffer[] | string[] | null, socket: Duplex): void {
    socket.on("error", () => socket.destroy());
    const headers = asText(raw);
    if (this.#done || valuesOf(headers, "upgrade").join().toLowerCase() !== "websocket") {
      socket.destroy();
      return this.#giveUp("backend_unreachable", "switched to a protocol that was not asked for");
    }
    this.#finish();
    openTunnel(this.#visit, headers, socket);
    this.#streams.watch(this.#visit, (why) => this.#visit.refuse(why));
  }

  onError(error: Error & { code?: string }): void {
    if (this.#done) return;
    this.#abort = undefined;
    const { status, exchange } = this.#visit;
    const repeatable = IDEMPOTENT.has(exchange.method) && exchange.body === undefined && status === undefined;
    if (repeatable && CLOSED.has(error.code ?? "") && this.#attempts < MAX_ATTEMPTS) return this.send();
    this.#giveUp("backend_unreachable", status === undefined ? "gave no answer" : "broke its answer off", error);
  }

  #sendBody(body: Readable, upload: PassThrough): void {
    // An upload that moves is not a backend that hangs.
    body.on("data", () => this.#visit.status === undefined && this.#timer.refresh());
    body.pipe(upload);
  }

  #hint(links: string[]): void {
    try {
      if (links.length > 0) this.#visit.exchange.hint(links);
    } catch {
      // Node refuses some well-formed links, and a hint is never worth the answer.
    }
  }

  #timeOut(): void {
    const stalled = this.#abort && this.#upload?.writable && !this.#upload.writableNeedDrain;
    if (stalled) this.#visit.refuse(new Refusal("request_timeout", "the request's body stopped arriving"));
    else this.#giveUp("backend_timeout", "did not answer in time");
  }

  #giveUp(error: "backend_unreachable" | "backend_timeout", what: string, cause?: Error): void {
    if (this.#done) return;
    const { origin } = this.#match.route.upstream.backends[0]!;
    const detail = cause ? `${origin}: ${messageOf(cause)}` : origin;
    this.#visit.refuse(new Refusal(error, `the backend ${what}`, { detail }));
  }

  #finish(): void {
    this.#done = true;
    clearTimeout(this.#timer);
  }

  #cancel(): void {
    if (this.#done) return;
    this.#finish();
    this.#abort?.(CANCELLED);
  }
}
