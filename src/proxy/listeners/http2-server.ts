import {
  createServer,
  type Http2Server,
  type IncomingHttpHeaders,
  type ServerHttp2Session,
  type ServerHttp2Stream,
} from "node:http2";
import { type Entrance, peerOf } from "../exchange.ts";
import { Http2Exchange } from "./http2-exchange.ts";
import type { Limits } from "../limits.ts";

const ignore = (): void => undefined;

/** A server that listens on no port: it is handed the connections that chose HTTP/2. */
export function createHttp2Server(entrance: Entrance, limits: Limits): Http2Server {
  const server = createServer({
    // Room above the limit, so that a request which is past it gets a 431 and not a bare reset.
    settings: { maxConcurrentStreams: limits.http2Streams, maxHeaderListSize: 2 * limits.headerBytes },
    maxHeaderListPairs: 2048,
    maxSendHeaderBlockLength: 2 * limits.headerBytes,
    maxSessionMemory: 32,
  });
  server.on("session", (session) => serveSession(session, entrance, limits));
  return server;
}

function serveSession(session: ServerHttp2Session, entrance: Entrance, limits: Limits): void {
  const peer = peerOf(session.socket);
  let open = 0;
  // Only whole requests count as activity, so pings and trickled headers cannot hold a connection.
  const closeIfIdle = (): void => {
    if (open === 0) session.destroy();
  };
  let idle = setTimeout(closeIfIdle, limits.headersTime);
  session.once("stream", () => {
    clearTimeout(idle);
    idle = setTimeout(closeIfIdle, limits.keepAlive);
  });
  const onStreamClose = (): void => {
    if (--open === 0) idle.refresh();
  };

  session.on("error", ignore).on("close", () => clearTimeout(idle));
  session.on("stream", (stream: ServerHttp2Stream, headers: IncomingHttpHeaders, _flags: number, raw?: string[]) => {
    open++;
    stream.on("error", ignore).on("close", onStreamClose);
    entrance.admit(new Http2Exchange(peer, stream, headers, raw!));
  });
}
