import type { Refusal } from "../../http/refusal.ts";
import { matchRequest } from "../../policy/match.ts";
import type { RequestContext } from "../request/context.ts";
import { mcpObligation } from "../../policy/mcp.ts";

/** Finds the host and the route, and refuses headers that two programs could read in two ways. */
export function match(context: RequestContext): Refusal | undefined {
  const { method, authority, target, fault } = context.head;
  const found = matchRequest(context.runtime.loaded.config.table, method, authority, target);
  // A spread that adds a key would give each copy a shape of its own, which slows every later stage.
  if (found.route && mcpObligation(found)) Object.assign(found, { publicPort: context.runtime.publicPort() });
  context.found = found;
  return fault;
}

/** The stages before this one need only a host. Those after it have a route. */
export function requireRoute({ found }: RequestContext): Refusal | undefined {
  return found!.refusal;
}
