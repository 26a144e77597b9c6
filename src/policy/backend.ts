// What a backend's scheme means: http, https, h2c, h2 or unix.
import { posix } from "node:path";
import { type Backend, backendsOf, forwards, type Route } from "./table.ts";

const UNIX = "unix://";

export function socketPathOf({ origin }: Backend): string | undefined {
  return origin.startsWith(UNIX) ? origin.slice(UNIX.length) : undefined;
}

export function usesTls({ origin }: Backend): boolean {
  return /^(?:https|h2):/.test(origin);
}

export function speaksHttp2({ origin }: Backend): boolean {
  return /^h2c?:/.test(origin);
}

/** The backend as HTTP names it. A Unix socket has no name of its own, and goes by `localhost`. */
export function httpUrlOf({ origin }: Backend): URL {
  return new URL(
    origin.startsWith(UNIX) ? "http://localhost" : origin.replace(/^h2c:/, "http:").replace(/^h2:/, "https:"),
  );
}

/** As `URL` spells them. `::ffff:7f00:1` is 127.0.0.1. */
const LOCAL = new Set(["localhost", "127.0.0.1", "0.0.0.0", "::1", "::", "::ffff:7f00:1"]);

/** One name for each program that listens: `http://localhost:80` and `h2c://127.0.0.1` are the same. */
export function serverOf(backend: Backend): string {
  const socket = socketPathOf(backend);
  // On Linux, /var/run is a link to /run.
  if (socket !== undefined) return `unix:${posix.normalize(socket).replace(/^\/var\/run\//, "/run/")}:`;
  const { hostname, port, protocol } = httpUrlOf(backend);
  const name = hostname.replace(/^\[|\]$|\.$/g, "");
  const isLocal = LOCAL.has(name) || name.endsWith(".localhost");
  return `${isLocal ? "localhost" : name}:${port || (protocol === "https:" ? 443 : 80)}`;
}

/** The servers that a route leads to. A table for forward-auth need name none, and all such routes may share one: "". */
export function serversOf(route: Route): string[] {
  if (!forwards(route)) return [];
  const backends = backendsOf(route);
  return backends.length === 0 ? [""] : backends.map(serverOf);
}

/** For people to read. A colon shows where a socket's path ends. */
export function urlAt({ origin }: Backend, target: string): string {
  return origin.startsWith(UNIX) ? `${origin}:${target}` : origin + target;
}
