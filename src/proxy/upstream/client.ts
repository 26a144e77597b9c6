import type { Socket } from "node:net";
import type { Duplex, Writable } from "node:stream";

/** Opens a connection to the backend. */
export type Dial = () => Promise<Socket>;

/** Headers are names and values in turn. */
export interface Outgoing {
  readonly method: string;
  readonly path: string;
  readonly headers: string[];
  /** Only to be looked at: it is written to the sink that `onStart` names. A client may send `whole` instead. */
  readonly body?: { readonly readableLength: number; readonly whole?: Buffer | undefined };
  /** For a WebSocket handshake: its `Connection` and `Upgrade` headers. */
  readonly upgrade?: readonly string[];
}

/** Where a request's body is written. */
export interface BodySink {
  readonly stream: Writable;
  end(trailers: readonly string[]): void;
}

/** Hears of one request's progress. Nothing follows `onEnd`, `onUpgrade` or `onError`. */
export interface Handler {
  /** The request is about to leave. There is a sink if it has a body, unless that is sent whole. */
  onStart(abort: (error: Error) => void, sink?: BodySink): void;
  /** Called for each 1xx answer too. */
  onHead(status: number, reason: string, headers: string[], resume: () => void): void;
  /** False pauses the answer until `resume`. */
  onData(chunk: Buffer): boolean;
  onEnd(trailers: string[] | undefined): void;
  onUpgrade?(headers: string[], socket: Duplex): void;
  onError(error: Error): void;
}

/** The connections to one backend. */
export interface Client {
  /** Its backend can refuse a request with `Unprocessed`, so the start of a body is worth keeping. */
  readonly mayRefuse?: boolean;
  send(request: Outgoing, handler: Handler): void;
  /** Lets requests under way finish. */
  close(): void;
  destroy(): void;
}

/** The backend says that it did nothing with the request, so any method may be sent again (RFC 9113 §8.7). */
export class Unprocessed extends Error {}
