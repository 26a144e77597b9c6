import { createServer, type IncomingMessage, type Server } from "node:http";
import type { IssuerRequest } from "../../auth/session/own-issuer.ts";
import type { Log } from "../../base/log.ts";
import { addressIn, isLoopback, plainAddress, type TrustedProxies } from "../../http/address.ts";
import { canonical } from "../../http/header-names.ts";
import { Refusal } from "../../http/refusal.ts";
import { shownId } from "../model/api-error.ts";
import { Connections, whenOver } from "./connections.ts";
import { type Api, dispatcher } from "./dispatch.ts";

/** A body that is too large is read this far and dropped, so that the client gets to read its answer. */
const MAX_DRAINED = 16 * 1024 * 1024;
const STALLED_ANSWER = 30_000;
/** The id of a key or a login, in a path. */
const AN_ID = /(?<=\/(?:key|login)\/)[^/]+/g;
const TIMEOUTS = {
  headersTimeout: 10_000,
  requestTimeout: 30_000,
  keepAliveTimeout: 75_000,
  connectionsCheckingInterval: 1000,
};

/** The port of the program `jwtd`. */
export function createApiServer(api: Api, trustedProxies: TrustedProxies, log: Log): Server {
  const server = createServer({ ...TIMEOUTS, maxHeaderSize: 64 * 1024 });
  const connections = new Connections(server, log, trustedProxies);
  const answer = dispatcher(api);
  server.on("request", (request, response) => {
    const left = connections.admit(request.socket, response);
    if (left === undefined) return;
    const started = performance.now();
    const [path = "", ...query] = request.url!.split("?");
    const peer = plainAddress(request.socket.remoteAddress);
    const forwardedFor = request.headersDistinct["x-forwarded-for"]?.join();
    const { client } = trustedProxies.trace(peer, forwardedFor);
    void answer({
      method: request.method!,
      path,
      query: query.join("?"),
      headers: request.headers as IssuerRequest["headers"],
      client,
      isForwarded: forwardedFor !== undefined && trustedProxies.has(peer),
      isLocal: isLocal(peer, request),
      left,
      over: whenOver(response, left),
      readBody: (limit) => readBody(request, limit),
    }).then(({ status, headers, body, subject, refused, endpoint }) => {
      // An unread body is not worth waiting for, and a server that is draining keeps no connection.
      if (!request.complete || !server.listening) response.shouldKeepAlive = false;
      response.setTimeout(STALLED_ANSWER);
      response.writeHead(status, [...headers, "Content-Length", String(body.length)]).end(body);
      if (refused === undefined && /^\/(?:healthz|revocations)/.test(endpoint ?? "")) return;
      const line = {
        client,
        method: request.method,
        path: endpoint && path.replace(AN_ID, shownId),
        subject,
        status: left.aborted ? 499 : status,
      };
      log.info(
        {
          id: request.headers["x-request-id"]?.slice(0, 128),
          ...line,
          ms: Math.round(performance.now() - started),
          ...refused,
        },
        "request",
      );
    });
  });
  return server;
}
async function readBody(request: IncomingMessage, limit: number): Promise<Buffer | Refusal> {
  const chunks: Buffer[] = [];
  let size = 0;
  try {
    for await (const chunk of request.iterator({ destroyOnReturn: false }) as AsyncIterable<Buffer>) {
      size += chunk.length;
      if (size <= limit) chunks.push(chunk);
      else if (size > MAX_DRAINED) break;
    }
  } catch {
    return new Refusal("bad_request", "the body was cut off");
  }
  return size > limit
    ? new Refusal("body_too_large", `the body is larger than ${limit / 1024} KiB`)
    : Buffer.concat(chunks);
}

function isLocal(peer: string, { headersDistinct }: IncomingMessage): boolean {
  const named = Object.entries(headersDistinct).flatMap(([name, values = []]) => {
    if (name === "forwarded") return [...values.join().matchAll(/for="?([^;,"]*)/gi)].map(([, address]) => address!);
    return /^(?:x-forwarded-for|.*-ip)$/.test(canonical(name)) ? values.join().split(",") : [];
  });
  return [peer, ...named].every((text) => isLoopback(plainAddress(addressIn(text))));
}
