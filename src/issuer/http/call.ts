import type { IncomingMessage } from "node:http";
import type { Refusal } from "../../http/refusal.ts";
import { isObject } from "../../policy/claims.ts";
import type { JsonObject } from "../model.ts";
import { badRequest } from "../api-error.ts";

const MAX_DEPTH = 24;

/** One request to the API. */
export interface Call {
  readonly request: IncomingMessage;
  /** What stood for `:name` in the endpoint's path. */
  readonly name: string;
  readonly query: URLSearchParams;
  /** A call that has long to wait may empty it, once it is read. */
  body: Buffer;
  readonly client: string;
  /** Whether a trusted proxy passed the call on for someone else. */
  readonly isForwarded: boolean;
  /** Its peer is loopback, and so is every address that its headers name. */
  readonly isLocal: boolean;
  /** Aborted when the caller hangs up. */
  readonly left: AbortSignal;
  /** Settles once the answer has been sent, or the caller has hung up. */
  readonly over: Promise<void>;
  /** Whom the log line names. */
  subject?: string;
}

/** `body` is sent as it is if it is text or a page, and otherwise as JSON. */
export interface Reply {
  readonly status?: number;
  readonly body: string | Buffer | object;
  /** Names and values, in turn. With a Buffer, these are all of them but its length. */
  readonly headers?: readonly string[];
  /** For the log, where a refusal has a form of its own. */
  readonly refused?: { readonly error: string; readonly cause: string };
}

export interface Endpoint {
  readonly method: string;
  /** In the syntax of path-to-regexp, such as `/user/:name`. */
  readonly path: string;
  readonly admin: boolean;
  handle(call: Call): Promise<Reply | Refusal>;
}

/** `handlers` has keys such as `GET /user/:name`. */
export function endpoints(admin: boolean, handlers: Readonly<Record<string, Endpoint["handle"]>>): Endpoint[] {
  return Object.entries(handlers).map(([route, handle]) => {
    const [method, path] = route.split(" ") as [string, string];
    return { method, path, admin, handle };
  });
}

/** The body as JSON, whatever its Content-Type says. */
export function jsonBody({ body }: Call): JsonObject {
  let value: unknown;
  try {
    value = JSON.parse(new TextDecoder("utf-8", { fatal: true }).decode(body));
  } catch (error) {
    // The parser's own message would quote the body, and so perhaps a password.
    const at = /position \d+/.exec((error as Error).message)?.[0];
    throw badRequest(`the body is not valid JSON in UTF-8${at ? ` (at ${at})` : ""}`);
  }
  if (!isObject(value)) throw badRequest("the body must be a JSON object");
  if (isDeeper(value, MAX_DEPTH)) throw badRequest(`the body is nested more than ${MAX_DEPTH} levels deep`);
  return value;
}

function isDeeper(value: unknown, levels: number): boolean {
  if (typeof value !== "object" || value === null) return false;
  return levels === 0 || Object.values(value).some((each) => isDeeper(each, levels - 1));
}
