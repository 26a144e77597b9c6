/** What one backend may take of one worker. Times are in milliseconds. */
export const BACKEND_LIMITS = {
  connectTime: 5000,
  /** Requests that wait for one of `maxBackendConnections`. */
  queued: 1024,
  queueTime: 2000,
  /** An answer that flows for longer is a long stream, and gives its place to the next request. */
  shortAnswerTime: 1000,
  /** Requests under way, long streams included. */
  requests: 20_000,
  /** NTLM and Negotiate logins that wait for their client's next step. */
  logins: 256,
  /** How much of a body is kept, to be sent again if the backend refuses the stream. */
  replayBytes: 256 * 1024,
  /** The longest `grpc-timeout` that is waited for. */
  grpcTime: 24 * 3_600_000,
  http2Streams: 100,
  /** With `http2Streams`, this stays below the resets at which servers close a connection: Netty's 200, nghttp2's 1,000. */
  http2Resets: 50,
  http2HeaderFields: 2048,
  /** How often an HTTP/2 connection is looked at for signs of life. */
  http2CheckTime: 1000,
};

export type BackendLimits = typeof BACKEND_LIMITS;
