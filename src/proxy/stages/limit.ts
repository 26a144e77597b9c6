import { clientNetwork } from "../../http/address.ts";
import { digest } from "../../base/digest.ts";
import { findMarked, marksOf } from "../../policy/claim-paths.ts";
import { textsOf } from "../../policy/claims.ts";
import { Refusal } from "../../http/refusal.ts";
import type { RateLimit } from "../../policy/table.ts";
import type { RequestContext } from "../request/context.ts";

/** Counts an allowed request against its route's limit, or else its host's. */
export function limit(context: RequestContext): Promise<Refusal | undefined> | undefined {
  const { host, route } = context.match;
  const rateLimit = route.filters.rateLimit ?? host.rateLimit;
  return rateLimit && overLimit(context, rateLimit);
}

async function overLimit(
  { match, decision, client, runtime }: RequestContext,
  limit: RateLimit,
): Promise<Refusal | undefined> {
  const { host, route } = match;
  const { issuer, claims } = decision!;
  const held = limit.by && claims ? textsOf(findMarked(claims, limit.by, marksOf(limit.by))).sort() : [];
  const who = held.length > 0 ? [issuer!.name, claims!.iss, held] : clientNetwork(client);
  const isHosts = limit === host.rateLimit;
  const scope = isHosts ? [] : [route.path.source, route.path.exact, [...(route.methods ?? [])]];
  // The same on every machine and after a reload, and no one's name in the clear.
  const key = digest(JSON.stringify([host.name, ...scope, limit, who]));
  const wait = Math.ceil((await runtime.count(key, limit.requests, limit.per)) / 1000);
  if (wait === 0) return undefined;
  const message = `this ${isHosts ? "host" : "route"}'s limit is ${limit.requests} in ${limit.per / 1000}s`;
  return new Refusal("rate_limited", message, { headers: ["Retry-After", String(wait)] });
}
