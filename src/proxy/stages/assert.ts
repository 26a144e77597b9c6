import type { Refusal } from "../../http/refusal.ts";
import { noAssertionKeys } from "../login/builtin.ts";
import type { RequestContext } from "../request/context.ts";

/** Signs the statement of who is calling, on a host with `assertion`. A request that showed no credential gets none. */
export function assert(context: RequestContext): undefined | Promise<Refusal | undefined> {
  const { host, hostName } = context.match;
  const { claims, issuer } = context.decision!;
  if (host.assertion === undefined || claims === undefined) return undefined;
  const subject = { claims, issuerName: issuer!.name, hostName, origin: context.origin };
  const token = context.runtime.assertions.tokenFor(subject, host.assertion);
  if (typeof token !== "string") return token.then((signed) => void (context.assertion = signed), noAssertionKeys);
  context.assertion = token;
  return undefined;
}
