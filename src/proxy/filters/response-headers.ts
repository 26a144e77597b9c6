import { connectionOptions, HOP_BY_HOP } from "../../http/header-names.ts";
import { isOwnCookie } from "../../http/own-cookies.ts";
import type { Host } from "../../policy/table.ts";

export interface ResponseHead {
  /** Without `Content-Length`. */
  readonly headers: string[];
  readonly length: string | undefined;
  readonly isEventStream: boolean;
  /** A transfer coding other than `chunked`. The body is still in it, and the header that said so does not go on. */
  readonly coding: string | undefined;
}

export function valuesOf(headers: readonly string[], wanted: string): string[] {
  return headers.filter((_value, at) => at % 2 === 1 && headers[at - 1]!.toLowerCase() === wanted);
}

/** The backend's headers that go on to the client. It cannot set what the proxy sets for this host. */
export function responseHeaders(raw: readonly string[], { cors, login }: Host): ResponseHead {
  let headers: string[] = [];
  let length: string | undefined;
  let isEventStream = false;
  let coding: string | undefined;
  let connection: string | undefined;
  for (let at = 0; at < raw.length; at += 2) {
    const name = raw[at]!.toLowerCase();
    const value = raw[at + 1]!;
    if (name === "content-type") isEventStream = /^text\/event-stream/i.test(value);
    if (name === "transfer-encoding" && !/^\s*(?:chunked|identity)\s*$/i.test(value)) coding = value;
    if (name === "content-length") length = value;
    else if (name === "connection") connection = connection === undefined ? value : `${connection},${value}`;
    // Node throws on a Trailer header beside a length. Trailers themselves pass without being announced.
    else if (HOP_BY_HOP.has(name) || name === "x-request-id" || name === "trailer" || name.startsWith(":")) continue;
    else if (name === "set-cookie" && login.length > 0 && isOwnCookie(value)) continue;
    else if (!(cors && name.startsWith("access-control-allow-"))) headers.push(raw[at]!, value);
  }
  const options = connectionOptions(connection);
  if (options.size > 0) {
    headers = headers.filter((_item, at, all) => !options.has(all[at - (at % 2)]!.toLowerCase()));
  }
  return { headers, length, isEventStream, coding };
}
