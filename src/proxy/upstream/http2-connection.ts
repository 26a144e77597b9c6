import { type ClientHttp2Session, connect } from "node:http2";
import type { Socket } from "node:net";
import { LIMITS } from "../../http/limits.ts";
import type { Handler, Outgoing } from "./client.ts";
import { type Carrier, sendOnStream } from "./http2-request.ts";
import type { BackendLimits } from "./limits.ts";

// In checks, which are `http2CheckTime` apart.
const QUIET_BEFORE_PROBE = 5;
const UNANSWERED_BEFORE_SILENT = 2;
const IDLE_BEFORE_CLOSE = 60;

export interface Owner {
  /** Counts what any of the backend's connections has heard. */
  signsOfLife: number;
  /** `hasRoom` or `isClosed` may have changed. */
  onChange(connection: Http2Connection): void;
  /** A connection has stopped answering, and another should show whether the backend has too. */
  onSilence(): void;
}

/** One HTTP/2 connection to a backend: whether it can take another request, and whether it still lives. */
export class Http2Connection implements Carrier {
  readonly session: ClientHttp2Session;
  /** The backend has sent its settings. */
  readonly ready: Promise<void>;
  lastStreamId = Infinity;
  isClosed = false;
  readonly #socket: Socket;
  readonly #owner: Owner;
  readonly #limits: BackendLimits;
  readonly #timer: NodeJS.Timeout;
  #capacity = 0;
  #streams = 0;
  #resets = 0;
  #isRetired = false;
  /** A request has left, and nothing has been heard since. */
  #isAwaited = false;
  #quietChecks = 0;
  /** Undefined while no probe is out. */
  #unansweredChecks: number | undefined;
  /** The owner's `signsOfLife` when this one fell silent. */
  #silentAt: number | undefined;
  #isOutlived = false;

  constructor(url: URL, socket: Socket, owner: Owner, limits: BackendLimits) {
    this.#socket = socket;
    this.#owner = owner;
    this.#limits = limits;
    const session = connect(url, {
      createConnection: () => socket,
      settings: { enablePush: false },
      maxSessionMemory: 256,
      maxHeaderListPairs: limits.http2HeaderFields,
      maxSendHeaderBlockLength: 2 * LIMITS.headerBytes,
    });
    this.session = session;
    this.#timer = setInterval(() => this.#check(), limits.http2CheckTime).unref();
    session.on("remoteSettings", ({ maxConcurrentStreams = Infinity }) => {
      this.#capacity = Math.max(1, Math.min(maxConcurrentStreams, limits.http2Streams));
      this.heard();
      owner.onChange(this);
    });
    session.on("goaway", (_code: number, lastStreamId: number) => {
      this.lastStreamId = lastStreamId;
      this.retire();
    });
    this.ready = new Promise((resolve, reject) => {
      const timer = setTimeout(() => close(new Error("the connection timed out")), limits.connectTime);
      const close = (error = new Error("the connection closed")): void => {
        clearTimeout(timer);
        reject(error);
        this.destroy();
      };
      session.on("error", close).on("close", () => close());
      session.once("remoteSettings", () => resolve(clearTimeout(timer)));
    });
  }

  get hasRoom(): boolean {
    return !this.#isRetired && this.#silentAt === undefined && this.#streams < this.#capacity;
  }

  send(request: Outgoing, handler: Handler): void {
    this.#streams++;
    this.#isAwaited = true;
    if (!this.hasRoom) this.#owner.onChange(this);
    sendOnStream(this, request, handler);
  }

  heard(): void {
    this.#owner.signsOfLife++;
    this.#isAwaited = this.#isOutlived = false;
    this.#quietChecks = 0;
    this.#unansweredChecks = undefined;
    if (this.#silentAt === undefined) return;
    this.#silentAt = undefined;
    this.#owner.onChange(this);
  }

  streamEnded(wasReset: boolean): void {
    this.#streams--;
    // A server closes a connection that resets too many streams, and with it everyone else's calls.
    if (wasReset && ++this.#resets >= this.#limits.http2Resets) this.#isRetired = true;
    if (this.#isRetired) this.retire();
    else this.#owner.onChange(this);
  }

  /** Takes no further request, and closes after the last. */
  retire(): void {
    this.#isRetired = true;
    this.#owner.onChange(this);
    if (this.#streams === 0 && this.#capacity > 0) setImmediate(() => this.destroy());
  }

  destroy(error?: Error): void {
    if (this.isClosed) return;
    this.isClosed = this.#isRetired = true;
    clearInterval(this.#timer);
    this.#owner.onChange(this);
    this.session.destroy(error);
    // The session would wait for a frozen backend to read what is left.
    setImmediate(() => this.#socket.destroy());
  }

  #check(): void {
    if (this.#capacity === 0 || this.session.destroyed) return;
    this.#quietChecks++;
    if (this.#unansweredChecks !== undefined) {
      if (++this.#unansweredChecks >= UNANSWERED_BEFORE_SILENT) this.#whileSilent();
    } else if (this.#isAwaited || (this.#streams > 0 && this.#quietChecks >= QUIET_BEFORE_PROBE)) {
      this.#unansweredChecks = 0;
      // Settings must be acknowledged as a ping must, and gRPC servers close a connection that pings this often.
      this.session.settings({ enablePush: false }, (error) => error || this.heard());
    } else if (this.#streams === 0 && this.#quietChecks >= IDLE_BEFORE_CLOSE) this.destroy();
  }

  /** A backend that is only busy keeps its calls. The connection is dead once the backend answers on another. */
  #whileSilent(): void {
    if (this.#streams === 0 || this.#isOutlived) return this.destroy(new Error("the connection went silent"));
    this.#silentAt ??= this.#owner.signsOfLife;
    this.#isOutlived = this.#owner.signsOfLife > this.#silentAt;
    this.#owner.onChange(this);
    this.#owner.onSilence();
  }
}
