// The headers that say how to read a body, and those that repeat a part of it.
import { isUtf8 } from "node:buffer";
import { canonical, connectionOptions } from "../../http/header-names.ts";
import { Refusal } from "../../http/refusal.ts";
import type { RequestHead } from "../../http/request-head.ts";
import { CALL, type Message } from "./messages.ts";

const JSON_TYPE = /^application\/json(?:\s*;\s*charset=(?:utf-?8|"utf-?8"))?\s*;?$/i;
const BASE64 = /^=\?base64\?(.*)\?=$/;

/** Under every spelling: to a CGI backend, `Mcp_Name` is `Mcp-Name`. */
export function spellingsOf({ names, raw }: RequestHead, wanted: string): string[] {
  const values: string[] = [];
  for (let at = 0; at < names.length; at++) {
    if (names[at]!.length === wanted.length && canonical(names[at]!) === wanted) values.push(raw[2 * at + 1]!);
  }
  return values;
}

/** Why a backend might read this request's body as something other than JSON in UTF-8, such as a form or UTF-7. */
export function checkEncoding(head: RequestHead): Refusal | undefined {
  if (spellingsOf(head, "content-encoding").some((value) => value.toLowerCase() !== "identity")) {
    return new Refusal("bad_request", "an MCP route takes no body with a Content-Encoding");
  }
  const arrives = head.names.includes("content-type") && !connectionOptions(head.get("connection")).has("content-type");
  if (arrives && spellingsOf(head, "content-type").every((value) => JSON_TYPE.test(value))) return undefined;
  return new Refusal("bad_request", "an MCP route takes a body only as Content-Type: application/json, in UTF-8");
}

/** `Mcp-Method` and `Mcp-Name` may be absent, as they are from older clients. If present, they hold for every message. */
export function checkMirrors(head: RequestHead, messages: readonly Message[]): Refusal | undefined {
  const mismatch = (header: string): Refusal =>
    new Refusal("header_mismatch", `the header ${header} does not agree with the request's body`);
  const agree = (values: readonly (string | undefined)[], own: (message: Message) => string | undefined): boolean =>
    values.length === 0 ||
    (values.length === 1 &&
      values[0] !== undefined &&
      messages.length > 0 &&
      messages.every((each) => own(each) === values[0]));
  if (!agree(spellingsOf(head, "mcp-method"), ({ method }) => method)) return mismatch("Mcp-Method");
  return agree(spellingsOf(head, "mcp-name").map(decode), subjectOf) ? undefined : mismatch("Mcp-Name");
}

function subjectOf({ method, name, uri, taskId }: Message): string | undefined {
  if (method === CALL || method === "prompts/get") return name;
  return method === "resources/read" ? uri : (taskId ?? uri ?? name);
}

/** Undefined if it is malformed. */
function decode(value: string): string | undefined {
  const encoded = BASE64.exec(value)?.[1];
  if (encoded === undefined) return /^[\t -~]*$/.test(value) ? value : undefined;
  const bytes = Buffer.from(encoded, "base64");
  return bytes.toString("base64") === encoded && isUtf8(bytes) ? bytes.toString() : undefined;
}
