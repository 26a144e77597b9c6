import { Refusal } from "./refusal.ts";

/** What one client may take. Times are in milliseconds. */
export const LIMITS = {
  headerBytes: 64 * 1024,
  headerFields: 1000,
  /** Without the query. Each route with a pattern may have to read all of it. */
  pathBytes: 8 * 1024,
  handshakeTime: 10_000,
  headersTime: 10_000,
  /** How long an answer may wait for a client that takes none of it. */
  sendTime: 60_000,
  /** The silence after which TCP asks whether the client is still there. */
  probeTime: 60_000,
  http2Streams: 100,
  /** How far an HTTP/2 upload may run ahead of its backend. It moves at most this much in a round trip. */
  uploadWindow: 4 * 1024 * 1024,
  /** How far all the uploads of one connection together may run ahead. */
  connectionWindow: 32 * 1024 * 1024,
  /** Requests that wait behind another on one HTTP/1.1 connection. */
  pipelined: 32,
  /** How long an unwanted body is read and dropped, so that the client gets to read its answer. */
  lingerTime: 5000,
  /** A client that shuts its sending side later than this after its request has left. */
  halfCloseTime: 250,
  /** How long a WebSocket that must end may take to finish the frame that it is in. */
  frameTime: 1000,
  /** The answers that one worker compresses at once. Further ones go out plain. */
  encoders: 128,
  /** Those of them that may be for one address. */
  clientEncoders: 100,
};

/** With those that the table sets. */
export type Limits = typeof LIMITS & { readonly keepAlive: number; readonly connections: number };

export const HEADERS_TOO_LARGE = new Refusal(
  "headers_too_large",
  `the request's headers are larger than ${LIMITS.headerBytes / 1024} KiB`,
);

export const TOO_MANY_HEADERS = new Refusal(
  "headers_too_large",
  `the request has more than ${LIMITS.headerFields} headers`,
);

export const PATH_TOO_LONG = new Refusal(
  "path_too_long",
  `the request's path is longer than ${LIMITS.pathBytes / 1024} KiB`,
);
