import { createServer, type IncomingMessage, type Server, type ServerResponse } from "node:http";
import type { Log } from "../../base/log.ts";
import { addressIn, isLoopback, plainAddress, type TrustedProxies } from "../../http/address.ts";
import { canonical } from "../../http/header-names.ts";
import { refusalBody, refusalHeaders } from "../../http/refusal-answer.ts";
import { Refusal } from "../../http/refusal.ts";
import { type Claims, subjectOf } from "../../policy/claims.ts";
import { ApiError, overloaded, shownId } from "../api-error.ts";
import type { Call, Reply } from "./call.ts";
import { Connections, whenOver } from "./connections.ts";
import type { Router } from "./router.ts";
import { Shares } from "./shares.ts";

const MAX_BODY = { anyone: 64 * 1024, admin: 1024 * 1024 };
/** Calls whose callers have left count too, until their work is done. */
const MAX_CALLS = 4096;
/** Anyone may hold a long poll open, and proxies that cannot read the feed refuse every token. */
const MAX_CLIENT_CALLS = 1024;
const STALLED_ANSWER = 30_000;
/** The id of a key or a login, in a path. */
const AN_ID = /(?<=\/(?:key|login)\/)[^/]+/g;
const TIMEOUTS = {
  headersTimeout: 10_000,
  requestTimeout: 30_000,
  keepAliveTimeout: 75_000,
  connectionsCheckingInterval: 1000,
};

export interface Api {
  readonly route: Router;
  /** Undefined if admin calls are open to all. */
  readonly guard: ((authorization: string | undefined) => Promise<{ claims: Claims } | Refusal>) | undefined;
  readonly trustedProxies: TrustedProxies;
  readonly log: Log;
}

type Outcome = Reply | Refusal | ApiError;
type Progress = { -readonly [K in keyof Call]: Call[K] } & { endpointPath?: string };

export function createApiServer(api: Api): Server {
  const server = createServer({ ...TIMEOUTS, maxHeaderSize: 64 * 1024 });
  const connections = new Connections(server, api.log, api.trustedProxies);
  const calls = new Shares(MAX_CALLS, MAX_CLIENT_CALLS);
  server.on("request", (request, response) => {
    const left = connections.admit(request.socket, response);
    if (left === undefined) return;
    const started = performance.now();
    const [path = "", ...query] = request.url!.split("?");
    const peer = plainAddress(request.socket.remoteAddress);
    const forwardedFor = request.headersDistinct["x-forwarded-for"]?.join();
    const client = api.trustedProxies.trace(peer, forwardedFor).client;
    const call: Progress = {
      request,
      client,
      isForwarded: forwardedFor !== undefined && api.trustedProxies.has(peer),
      isLocal: isLocal(peer, request),
      left,
      over: whenOver(response, left),
      name: "",
      query: new URLSearchParams(query.join("?")),
      body: Buffer.alloc(0),
    };
    const release = calls.take(client);
    const served = release ? serve(api, call, path) : Promise.resolve(overloaded("too many calls are under way"));
    void served.catch(asOutcome).then((outcome) => {
      // An answer that is not being read still takes memory.
      void call.over.then(release);
      // An unread body is not worth waiting for, and a server that is draining keeps no connection.
      if (!request.complete || !server.listening) response.shouldKeepAlive = false;
      response.setTimeout(STALLED_ANSWER);
      send(response, outcome);
      const { error, cause } =
        "error" in outcome
          ? { error: outcome.error, cause: outcome.detail ?? outcome.message }
          : (outcome.refused ?? {});
      if (error === undefined && /^\/(?:healthz|revocations)/.test(call.endpointPath ?? "")) return;
      const ms = Math.round(performance.now() - started);
      const line = {
        client,
        method: request.method,
        path: call.endpointPath && path.replace(AN_ID, shownId),
        subject: call.subject,
        status: left.aborted ? 499 : response.statusCode,
        ms,
      };
      api.log.info({ id: request.headers["x-request-id"]?.slice(0, 128), ...line, error, cause }, "request");
    });
  });
  return server;
}

async function serve({ route, guard }: Api, call: Progress, path: string): Promise<Outcome> {
  const routed = route(call.request.method!, path);
  if (routed instanceof Refusal) return routed;
  const { endpoint, name } = routed;
  call.endpointPath = endpoint.path;
  if (endpoint.admin && guard) {
    const admin = await guard(call.request.headers.authorization);
    if (admin instanceof Refusal) return admin;
    call.subject = subjectOf(admin.claims);
  }
  const body = await readBody(call.request, endpoint.admin ? MAX_BODY.admin : MAX_BODY.anyone);
  return body instanceof Refusal ? body : endpoint.handle(Object.assign(call, { name, body }));
}

/** A body that is too large is read to its end and dropped, so that the client gets to read its answer. */
async function readBody(request: IncomingMessage, limit: number): Promise<Buffer | Refusal> {
  const chunks: Buffer[] = [];
  let size = 0;
  try {
    for await (const chunk of request.iterator({ destroyOnReturn: false }) as AsyncIterable<Buffer>) {
      size += chunk.length;
      if (size <= limit) chunks.push(chunk);
      else if (size > 16 * MAX_BODY.admin) break;
    }
  } catch {
    return new Refusal("bad_request", "the body was cut off");
  }
  return size > limit
    ? new Refusal("body_too_large", `the body is larger than ${limit / 1024} KiB`)
    : Buffer.concat(chunks);
}

function asOutcome(error: unknown): Outcome {
  if (error instanceof ApiError) return error;
  return new Refusal("internal_error", "the issuer failed on this request", { detail: (error as Error).stack });
}

function send(response: ServerResponse, outcome: Outcome): void {
  if ("error" in outcome) {
    const body = refusalBody(outcome);
    response.writeHead(outcome.status, [...refusalHeaders(outcome), "Content-Length", String(body.length)]).end(body);
    return;
  }
  const { status = 200, body, headers = [] } = outcome;
  if (Buffer.isBuffer(body)) {
    response.writeHead(status, [...headers, "Content-Length", String(body.length)]).end(body);
    return;
  }
  const [type, text] =
    typeof body === "string" ? ["text/plain; charset=utf-8", body] : ["application/json", `${JSON.stringify(body)}\n`];
  const own = {
    "Content-Type": type,
    "Content-Length": String(Buffer.byteLength(text)),
    "Cache-Control": "no-store",
    "X-Content-Type-Options": "nosniff",
  };
  response.writeHead(status, [...Object.entries(own).flat(), ...headers]).end(text);
}

function isLocal(peer: string, { headersDistinct }: IncomingMessage): boolean {
  const named = Object.entries(headersDistinct).flatMap(([name, values = []]) => {
    if (name === "forwarded") return [...values.join().matchAll(/for="?([^;,"]*)/gi)].map(([, address]) => address!);
    return /^(?:x-forwarded-for|.*-ip)$/.test(canonical(name)) ? values.join().split(",") : [];
  });
  return [peer, ...named].every((text) => isLoopback(plainAddress(addressIn(text))));
}
