// The one place that knows how a backend's URL becomes a socket, and which protocol is spoken on it.
import { createRequire } from "node:module";
import { isIP, type Socket } from "node:net";
import { connect as connectTls } from "node:tls";
import { urlToHttpOptions } from "node:url";
import type * as undici from "undici";
import { trusting } from "../../auth/x509.ts";
import { httpUrlOf, socketPathOf, speaksHttp2, usesTls } from "../../policy/backend.ts";
import type { Backend } from "../../policy/table.ts";
import type { Client, Dial } from "./client.ts";
import { Http1Client } from "./http1-client.ts";
import { Http2Client } from "./http2-client.ts";
import type { BackendLimits } from "./limits.ts";

// undici's index would also load fetch, caches and mocks, and take a fifth of the start.
const buildConnector = createRequire(import.meta.url)("undici/lib/core/connect.js") as typeof undici.buildConnector;

const NO_HTTP2 = "it does not offer HTTP/2: write the backend as https://…";

export interface BackendTls {
  readonly ca?: string;
  readonly serverName?: string;
}

/** Makes clients that share no connection. One that is `forLogin` sends all its requests down the same one. */
export type ClientFactory = (forLogin: boolean) => Client;

export function clientFactory(backend: Backend, tls: BackendTls, limits: BackendLimits): ClientFactory {
  const url = httpUrlOf(backend);
  const dial = dialer(url, socketPathOf(backend), tls, limits);
  if (!speaksHttp2(backend)) return (forLogin) => new Http1Client(url, dial, forLogin);
  const dialHttp2 = usesTls(backend) ? http2Dialer(url, tls, limits) : dial;
  return () => new Http2Client(url, dialHttp2, dial, limits);
}

function dialer(url: URL, socketPath: string | undefined, { ca, serverName }: BackendTls, limits: BackendLimits): Dial {
  const connect = buildConnector({
    rejectUnauthorized: true,
    ...trusting(ca),
    socketPath,
    timeout: limits.connectTime,
  });
  const { protocol, host, port } = url;
  // The certificate must be for the backend's own name. undici would take the name from the client's Host.
  const target = { protocol, host, port, hostname: urlToHttpOptions(url).hostname!, servername: serverName };
  return () =>
    new Promise<Socket>((resolve, reject) =>
      connect(target, (error, socket) => (error ? reject(error) : resolve(socket))),
    );
}

/** undici always offers HTTP/1.1 first, and a server that speaks both may take it. */
function http2Dialer(url: URL, { ca, serverName }: BackendTls, { connectTime }: BackendLimits): Dial {
  const host = urlToHttpOptions(url).hostname!;
  const servername = serverName ?? (isIP(host) ? undefined : host);
  const options = { host, port: Number(url.port || 443), servername, rejectUnauthorized: true, ...trusting(ca) };
  return () =>
    new Promise<Socket>((resolve, reject) => {
      const socket = connectTls({ ...options, ALPNProtocols: ["h2"] }, () => {
        clearTimeout(timer);
        if (socket.alpnProtocol === "h2") resolve(socket.setNoDelay());
        else socket.destroy(new Error(NO_HTTP2));
      });
      const timer = setTimeout(() => socket.destroy(new Error("the connection timed out")), connectTime);
      socket.on("error", (error: NodeJS.ErrnoException) => {
        clearTimeout(timer);
        reject(error.code?.endsWith("NO_APPLICATION_PROTOCOL") ? new Error(NO_HTTP2) : error);
      });
    });
}
