import { type Agent, type ClientRequest, type IncomingMessage, request as httpRequest } from "node:http";
import { fieldPairs, hasField } from "../../http/fields.ts";
import { LIMITS } from "../../http/limits.ts";
import type { Handler, Outgoing } from "./client.ts";

const NOTHING = Buffer.alloc(0);
const ignore = (): void => undefined;

/** Carries one HTTP/1.1 request by Node's own client. `host` serves where the request names none. */
export function sendByNode(
  agent: Agent,
  host: string,
  outgoing: Outgoing,
  handler: Handler,
  onStatus: (status: number) => void,
): void {
  const { method, path, body } = outgoing;
  let request: ClientRequest;
  try {
    request = httpRequest({ agent, method, path, headers: framed(outgoing, host), maxHeaderSize: LIMITS.headerBytes });
  } catch (error) {
    return handler.onError(error as Error);
  }
  request.maxHeadersCount = 0;
  let response: IncomingMessage | undefined;
  let isOver = false;
  const fail = (error: Error): void => {
    if (isOver) return;
    isOver = true;
    request.destroy();
    handler.onError(error);
  };
  const end = (trailers: readonly string[]): void => {
    if (trailers.length > 0) request.addTrailers(fieldPairs(trailers));
    request.end();
  };

  // An answer that has arrived whole may still wait to be read when its connection fails.
  request.on("error", (error) => response?.complete || fail(error));
  request.on("close", () => response?.complete || fail(new Error("the connection closed")));
  request.on("socket", () => {
    handler.onStart(fail, body ? { stream: request, end } : undefined);
    if (isOver) return;
    if (!body) request.end();
    // The head leaves with the body if that is at hand, and alone if not. flushHeaders() would write it as UTF-8.
    else setImmediate(() => isOver || request.writableEnded || request.write(NOTHING));
  });
  request.on("information", ({ statusCode, rawHeaders }) => {
    onStatus(statusCode);
    handler.onHead(statusCode, "", rawHeaders, ignore);
  });
  if (outgoing.upgrade) {
    request.on("upgrade", ({ rawHeaders }, socket, rest) => {
      isOver = true;
      if (rest.length > 0) socket.unshift(rest);
      handler.onUpgrade?.(rawHeaders, socket.setTimeout(0));
    });
  }
  request.on("response", (answer) => {
    // A backend that refuses a handshake may still take what follows on its connection for frames.
    if (outgoing.upgrade) request.shouldKeepAlive = false;
    response = answer.on("error", fail);
    if (answer.statusCode! < 200) return fail(new Error(`its final status was ${answer.statusCode}`));
    onStatus(answer.statusCode!);
    try {
      handler.onHead(answer.statusCode!, answer.statusMessage!, answer.rawHeaders, () => answer.resume());
    } catch (error) {
      return fail(error as Error);
    }
    answer.on("data", (chunk: Buffer) => isOver || handler.onData(chunk) || answer.pause());
    answer.on("end", () => {
      if (isOver) return;
      isOver = true;
      if (!request.writableEnded) request.destroy();
      handler.onEnd(answer.rawTrailers.length > 0 ? answer.rawTrailers : undefined);
    });
  });
}

/** The headers, ending with the one that says where the body ends. Node would send a GET's body with neither. */
function framed({ headers, body, upgrade = [] }: Outgoing, host: string): string[] {
  const fields = hasField(headers, "host") ? [] : ["host", host];
  const isChunked = body !== undefined && !hasField(headers, "content-length");
  let framing = isChunked ? ["transfer-encoding", "chunked"] : [];
  for (let at = 0; at < headers.length; at += 2) {
    const name = headers[at]!.toLowerCase();
    // Node re-encodes a Content-Disposition that follows a length, and throws on a Trailer beside one.
    if (name === "content-length") framing = [name, headers[at + 1]!];
    else if (name !== "trailer" || isChunked) fields.push(headers[at]!, headers[at + 1]!);
  }
  fields.push(...upgrade, ...framing);
  return fields;
}
