import type { IssuerRequest } from "../../auth/session/own-issuer.ts";
import type { Refusal } from "../../http/refusal.ts";
import { isObject } from "../../policy/claims.ts";
import { badRequest } from "../model/api-error.ts";
import type { Actor, JsonObject } from "../model/model.ts";

const MAX_DEPTH = 24;

/** One request to the API. */
export interface Call extends Omit<IssuerRequest, "query" | "readBody"> {
  /** The path and the query, as they came. */
  readonly url: string;
  /** What stood for `:name` in the endpoint's path. */
  readonly name: string;
  readonly query: URLSearchParams;
  /** A call that has long to wait may empty it, once it is read. */
  body: Buffer;
  /** Whether a trusted proxy passed the call on for someone else. */
  readonly isForwarded: boolean;
  /** Its peer is loopback, and so is every address that its headers name. */
  readonly isLocal: boolean;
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

/** The admin or the person who makes the call. */
export function actorOf({ subject = "anyone", client }: Call): Actor {
  return { name: subject, address: client };
}

/** The body as JSON, whatever its Content-Type says. */
export function jsonBody({ body }: Pick<Call, "body">): JsonObject {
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
