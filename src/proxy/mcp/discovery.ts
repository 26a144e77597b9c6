// How an MCP client learns where to get a token, and with which scopes: RFC 9728, and RFC 6750 §3.
import { challengeFor } from "../../http/refusal-answer.ts";
import type { Refusal } from "../../http/refusal.ts";
import { METADATA_PATH, mcpObligation, resourceOf, writtenRoute } from "../../policy/mcp.ts";
import { scopesFor } from "../../policy/scopes.ts";
import { sendJson } from "../request/send.ts";
import type { RequestContext } from "../request/context.ts";
import { isPreflight } from "../request/cors.ts";
import { metadataOf } from "../../policy/mcp-metadata.ts";

/** Answers a request for an MCP server's metadata, which any site may read. */
export function serveMetadata(context: RequestContext): undefined {
  const { found, head, runtime } = context;
  if (!found?.refusal || !found.metadata) return;
  if (isPreflight(head)) {
    const headers = head.get("access-control-request-headers") ?? "";
    context.answer(204, undefined, ["Access-Control-Allow-Headers", headers], undefined);
    context.exchange.end();
  } else if (head.method === "GET" || head.method === "HEAD") {
    const metadata = metadataOf(found.metadata, { hostName: found.hostName!, publicPort: runtime.publicPort() });
    sendJson(context, metadata, "max-age=300");
  }
}

/** The challenge of an MCP route. A 403 names every scope that the request needs, since a client asks for just those. */
export function mcpChallenge({ found, decision }: RequestContext, refusal: Refusal): string | undefined {
  if (!found?.route) return undefined;
  const failed = decision?.failed?.obligation;
  const server = failed && writtenRoute(failed).access.mcp ? failed : mcpObligation(found);
  const plain = server && writtenRoute(server).access.mcp!.servers.length > 0 ? challengeFor(refusal) : undefined;
  if (plain === undefined) return undefined;
  const { origin, path } = resourceOf(server!, found);
  const scopes = scopesFor(found.obligations, refusal.status === 403 ? decision?.claims : undefined);
  const scope = scopes.length > 0 ? `, scope="${scopes.join(" ")}"` : "";
  // First, since clients search the header for these names, and a description may quote them from a token.
  return plain.replace(/^Bearer/, () => `Bearer resource_metadata="${origin}${METADATA_PATH}${path}"${scope},`);
}
