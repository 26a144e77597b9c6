// Which answers `compress` encodes, and what their headers then say.
import { fieldValue, hasField, rewrite } from "../../http/fields.ts";
import type { RequestHead } from "../../http/request-head.ts";
import type { Host } from "../../policy/table.ts";
import { valuesOf } from "./response-headers.ts";

export type Coding = "br" | "gzip";

/** In bytes. A smaller answer fits into one packet as it is. */
const MIN_COMPRESSED = 1024;
/** Scripts, styles and WebAssembly are the same for everyone, so their compressed size gives no secret away. */
const CODE = /^(?:text\/css|(?:text|application)\/(?:x-)?(?:javascript|ecmascript)|application\/wasm)\s*(?:;|$)/i;
const TEXT = /^(?:text\/(?!event-stream)|(?:application|image)\/(?!grpc)(?:[^;]*[+-](?:nd)?)?(?:json|xml)\s*(?:;|$))/i;
/** Each of these is about the bytes as the backend sent them. */
const BINDS_BYTES = ["content-encoding", "content-range", "content-md5", "digest", "content-digest", "repr-digest"];
const NO_TRANSFORM = /(?:^|,)\s*no-transform\s*(?:,|$)/i;
/** A compressed answer's tag is `W/"v1+jwtd"` where the backend's is `"v1"`. */
const MARKED_TAG = /W\/"([^"]*)\+jwtd"/g;

/** Whether some client would get this answer compressed. */
export function isCompressible(status: number, headers: readonly string[], length: string | undefined): boolean {
  const type = fieldValue(headers, "content-type") ?? "";
  return (
    (CODE.test(type) || TEXT.test(type)) &&
    ![204, 205, 206, 304].includes(status) &&
    !(Number(length) < MIN_COMPRESSED) &&
    !BINDS_BYTES.some((name) => hasField(headers, name)) &&
    !NO_TRANSFORM.test(valuesOf(headers, "cache-control").join())
  );
}

/** The coding for a compressible answer to this request, if it may have one. */
export function codingFor(request: RequestHead, host: Host, headers: readonly string[]): Coding | undefined {
  if (NO_TRANSFORM.test(request.get("cache-control") ?? "")) return undefined;
  if (mayBeProbe(request, host) && !CODE.test(fieldValue(headers, "content-type")!)) return undefined;
  const weights = new Map<string, number>();
  for (const item of (request.get("accept-encoding") ?? "").toLowerCase().split(",")) {
    const [name = "", weight = "1"] = item.split(/;\s*q\s*=/);
    weights.set(name.trim(), Number(weight) || 0);
  }
  const [br = 0, gzip = 0] = ["br", "gzip"].map((name) => weights.get(name) ?? weights.get("*"));
  const best = Math.max(br, gzip);
  return best <= 0 || best < (weights.get("identity") ?? 0) ? undefined : br === best ? "br" : "gzip";
}

/** BREACH: another site can make a browser send its credentials again and again, and guess a secret from the sizes. */
function mayBeProbe(request: RequestHead, { clientCa }: Host): boolean {
  const isAmbient =
    request.names.includes("cookie") ||
    clientCa !== undefined ||
    /^(?:basic|digest|negotiate|ntlm)\b/i.test(request.get("authorization") ?? "");
  return isAmbient && !["same-origin", "none"].includes(request.get("sec-fetch-site") ?? "");
}

export function withVary(headers: readonly string[]): string[] {
  const isSaid = /(?:^|,)\s*(?:\*|accept-encoding)\s*(?:,|$)/i.test(valuesOf(headers, "vary").join());
  return isSaid ? [...headers] : [...headers, "Vary", "Accept-Encoding"];
}

function markedTag(tag: string): string {
  return tag.startsWith("W/") ? tag : `W/"${tag.replace(/^"|"$/g, "")}+jwtd"`;
}

export function encodedHeaders(headers: readonly string[], coding: Coding): string[] {
  const kept = rewrite(headers, (name, value) =>
    name === "accept-ranges" ? undefined : name === "etag" ? markedTag(value) : value,
  );
  return [...kept, "Content-Encoding", coding];
}

/** A 304 names the tag that the client holds. */
export function notModifiedHeaders(headers: readonly string[], request: RequestHead): string[] {
  const held = request.get("if-none-match") ?? "";
  return rewrite(withVary(headers), (name, value) =>
    name === "etag" && held.includes(markedTag(value)) ? markedTag(value) : value,
  );
}

/** A request's conditions with the backend's own tags. `If-Range` keeps ours, so no range is added to other bytes. */
export function withBackendTags(headers: readonly string[]): string[] {
  return rewrite(headers, (name, value) =>
    name === "if-none-match" || name === "if-match" ? value.replace(MARKED_TAG, '"$1"') : value,
  );
}
