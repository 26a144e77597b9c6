// The keys that say where an allowed request goes. Each may stand on a host or on a route.
import { listOf } from "../../yaml/shape.ts";
import * as operation from "./operation-values.ts";
import * as value from "./values.ts";
import { key, section } from "./declare.ts";

const backendTls = section("{ca: FILE, serverName: NAME}", {
  ca: key(value.file, { doc: "The authorities to trust.", unset: "the public ones", diff: "listed" }),
  serverName: key(value.text, { doc: "The name that its certificate must have.", unset: "its URL's", diff: "listed" }),
});

const healthCheck = section("{path: /health, every: 5s}", {
  path: key(operation.checkPath, { doc: "The path to `GET`.", diff: "listed" }),
  grpc: key(operation.grpcService, {
    doc: "In place of `path`, ask by gRPC's health protocol: `true`, or a service's name.",
    diff: "listed",
  }),
  host: key(operation.authority, {
    doc: "The check's `Host`.",
    unset: "the one in `setHeaders`, else the backend's",
    diff: "listed",
  }),
  every: key(operation.interval, { doc: "The time between checks.", default: "5s", diff: "listed" }),
});

export const backendKeys = {
  backend: key(listOf(value.backend), {
    doc: "An `http://`, `https://`, `h2c://`, `h2://` or `unix://` URL, or a list of them. A URL's path is put in front of the request's.",
    inherit: true,
    diff: "reasoned",
  }),
  backendTls: key(backendTls, { doc: "How an `https` or `h2` backend is verified.", inherit: true, diff: "listed" }),
  healthCheck: key(healthCheck, {
    doc: "A backend that fails this check gets no requests.",
    // The host's check is of the host's backends; another service may have no such path.
    inherit: { unless: "backend" },
    diff: "listed",
  }),
  rewriteRedirects: key(value.flag, {
    doc: "Map the backend's `Location`, and its cookies' `Path` and `Domain`, back to the host and the stripped prefix.",
    default: "false",
    inherit: true,
    diff: "listed",
  }),
  compress: key(value.flag, {
    doc: "Send text, scripts, styles, JSON, SVG and WebAssembly of 1 KiB or more as Brotli or gzip.",
    default: "false",
    inherit: true,
    diff: "listed",
  }),
  timeout: key(operation.interval, {
    doc: "How long a backend may take to begin its answer. It never cuts an answer that has begun.",
    default: "60s",
    inherit: true,
    diff: "listed",
  }),
  maxBackendConnections: key(operation.count, {
    doc: "Connections in use, for each backend and worker. [Long streams](route-table.md#busy-backends) do not count.",
    default: "1024",
    inherit: true,
    diff: "listed",
  }),
  maxBody: key(operation.size, {
    doc: "The largest request body, such as `512KiB` or `10MB`.",
    unset: "any",
    inherit: true,
    diff: "listed",
  }),
};
