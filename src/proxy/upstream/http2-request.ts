import { type ClientHttp2Session, type ClientHttp2Stream, constants, type IncomingHttpHeaders } from "node:http2";
import { withoutField } from "../../http/fields.ts";
import { isGrpc } from "../../http/grpc.ts";
import { headerObject } from "../../http/header-object.ts";
import { type BodySink, type Handler, type Outgoing, Unprocessed } from "./client.ts";

const ignore = (): void => undefined;

/** The connection that a request travels on. */
export interface Carrier {
  readonly session: ClientHttp2Session;
  /** The last stream that the backend will act on, by its `GOAWAY`. */
  readonly lastStreamId: number;
  heard(): void;
  /** Called once for each request. */
  streamEnded(wasReset: boolean): void;
  retire(): void;
}

/** Carries one request on a stream of its own. */
export function sendOnStream(carrier: Carrier, { method, path, headers, body }: Outgoing, handler: Handler): void {
  const { session } = carrier;
  const hasBody = body !== undefined;
  let stream: ClientHttp2Stream;
  try {
    const { host, ...rest } = headerObject(headers);
    const pseudo = { ":method": method, ":path": path, ...(host !== undefined && { ":authority": host }) };
    stream = session.request({ ...pseudo, ...rest, te: "trailers" }, { endStream: !hasBody, waitForTrailers: hasBody });
  } catch (error) {
    carrier.streamEnded(false);
    if (!session.closed && !session.destroyed) return handler.onError(error as Error);
    carrier.retire();
    handler.onStart(ignore);
    return handler.onError(new Unprocessed("the connection was closing"));
  }
  let trailers: string[] | undefined;
  let failure: Error | undefined;
  let isWhole: (() => boolean) | undefined;
  let isOver = false;
  const finish = (wasReset: boolean): boolean => {
    if (isOver) return false;
    isOver = true;
    carrier.streamEnded(wasReset);
    return true;
  };
  const abort = (error: Error): void => {
    if (!finish(!stream.closed)) return;
    // close() would first end the body as if it were whole.
    if (stream.writableEnded && !stream.closed) stream.close(constants.NGHTTP2_CANCEL);
    // Unread data would keep the stream, and all that it refers to, for as long as the connection.
    stream.destroy(stream.closed ? undefined : error);
    handler.onError(error);
  };

  stream.on("error", (error: NodeJS.ErrnoException) => {
    failure = error;
    if (error.code === "ERR_HTTP2_OUT_OF_STREAMS") carrier.retire();
  });
  // Node's third argument has the fields as they were sent, where its object joins repeated ones.
  stream.on("headers", (head: IncomingHttpHeaders, _flags: number, raw?: string[]) => {
    const status = Number(head[":status"]);
    if (!isOver && status < 200) handler.onHead(status, "", raw!, ignore);
  });
  stream.on("response", (head, _flags, raw?: string[]) => {
    if (isOver) return;
    carrier.heard();
    const status = head[":status"]!;
    const isCall = status === 200 && isGrpc(head["content-type"]);
    let size = 0;
    // Node ends a stream that was reset with NO_ERROR like any other, so the answer's own signs must tell.
    isWhole = () => {
      if (isCall) return "grpc-status" in head || (trailers?.includes("grpc-status") ?? false);
      return method === "HEAD" || status === 304 || size === Number(head["content-length"] ?? size);
    };
    // An answer that states its length ends with its last byte, and so could carry no trailers.
    const fields = method !== "HEAD" && (isCall || "trailer" in head) ? withoutField(raw!, "content-length") : raw!;
    try {
      if (status < 200) throw new Error(`its final status was ${status}`);
      handler.onHead(status, "", fields, () => stream.resume());
    } catch (error) {
      return abort(error as Error);
    }
    stream.on("data", (chunk: Buffer) => {
      if (isOver) return;
      carrier.heard();
      size += chunk.length;
      if (!handler.onData(chunk)) stream.pause();
    });
  });
  stream.on("trailers", (_head: IncomingHttpHeaders, _flags: number, raw?: string[]) => (trailers = raw));
  stream.on("end", () => {
    if (stream.rstCode || session.destroyed || !isWhole?.()) return void stream.destroy();
    const isEarly = !stream.writableFinished && !stream.closed;
    if (finish(isEarly)) handler.onEnd(trailers);
    if (isEarly) stream.destroy(new Error("the answer ended before the request"));
  });
  stream.on("close", () => {
    if (!finish(false)) return;
    const isRefused = stream.rstCode === constants.NGHTTP2_REFUSED_STREAM || (stream.id ?? 0) > carrier.lastStreamId;
    if (isRefused && isWhole === undefined) handler.onError(new Unprocessed("it refused the stream"));
    else handler.onError(failure ?? new Error("the stream was closed"));
  });
  handler.onStart(abort, hasBody ? sinkOf(stream, abort) : undefined);
}

function sinkOf(stream: ClientHttp2Stream, abort: (error: Error) => void): BodySink {
  const end = (trailers: readonly string[]): void => {
    stream.once("wantTrailers", () => {
      try {
        stream.sendTrailers(headerObject(trailers));
      } catch (error) {
        abort(error as Error);
      }
    });
    stream.end();
  };
  return { stream, end };
}
