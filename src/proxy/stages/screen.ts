import { Refusal } from "../../http/refusal.ts";
import type { RequestContext } from "../request/context.ts";

/** A host that demands a client certificate takes only connections that showed one for its name, to today's authorities. */
export function screen({ found, exchange, runtime }: RequestContext): Refusal | undefined {
  if (found?.host?.clientCa === undefined) return undefined;
  const { proven } = exchange.peer;
  const clientCa = runtime.loaded.certificates?.clientCaOf(found.host.name);
  if (proven !== undefined && proven.name === found.hostName && proven.clientCa === clientCa) return undefined;
  return new Refusal(
    "misdirected_request",
    `${found.hostName} needs a client certificate: make a new connection for that name`,
  );
}
