import { Refusal } from "../../http/refusal.ts";
import type { Cors } from "../../policy/table.ts";
import type { RequestHead } from "../../http/request-head.ts";

const MCP_SENT = [
  "Authorization",
  "Content-Type",
  "Last-Event-ID",
  "Mcp-Method",
  "Mcp-Name",
  "Mcp-Protocol-Version",
  "Mcp-Session-Id",
];
const MCP_READ = ["WWW-Authenticate", "Mcp-Protocol-Version", "Mcp-Session-Id"];

export function allowsOrigin({ origins }: Cors, origin: string | undefined): origin is string {
  return origin !== undefined && (origins.has(origin) || origins.has("*"));
}

/** Adds what every answer of a host with `cors` carries. */
export function addCorsHeaders(headers: string[], cors: Cors, origin: string | undefined, isMcp: boolean): void {
  // Also without an Origin, or a cache would serve that answer to a page that sent one.
  headers.push("Vary", "Origin");
  if (!allowsOrigin(cors, origin)) return;
  const listed = cors.origins.has(origin) && origin !== "*";
  headers.push("Access-Control-Allow-Origin", listed ? origin : "*");
  if (cors.credentials && listed) headers.push("Access-Control-Allow-Credentials", "true");
  const exposed = isMcp ? [...cors.expose, ...MCP_READ] : cors.expose;
  if (exposed.length > 0) headers.push("Access-Control-Expose-Headers", exposed.join(", "));
}

export function isPreflight(head: RequestHead): boolean {
  return (
    head.method === "OPTIONS" && head.names.includes("origin") && head.names.includes("access-control-request-method")
  );
}

/** The further headers of a preflight's 204. The browser compares them with what its page asked for. */
export function preflightHeaders(cors: Cors, head: RequestHead, isMcp: boolean): string[] | Refusal {
  if (!allowsOrigin(cors, head.get("origin"))) {
    return new Refusal("origin_refused", "this origin is not among the host's cors origins");
  }
  // "*" does not cover Authorization in a browser, so the request's own list is echoed.
  const asked = head.get("access-control-request-headers");
  const ofMcp = isMcp ? [...MCP_SENT, ...(asked?.match(/(?<=^|[\s,])mcp-param-[^\s,]+/gi) ?? [])] : [];
  const headers = cors.headers.includes("*") ? asked : [...new Set([...cors.headers, ...ofMcp])].join(", ");
  return Object.entries({
    Vary: "Access-Control-Request-Method, Access-Control-Request-Headers",
    "Access-Control-Allow-Methods": cors.methods?.join(", ") ?? head.get("access-control-request-method")!,
    "Access-Control-Allow-Headers": headers ?? "",
    "Access-Control-Max-Age": String(Math.floor(cors.maxAge / 1000)),
  }).flat();
}
