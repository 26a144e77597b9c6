import { Session } from "../../auth/session/session.ts";
import { namesClient } from "../../http/header-names.ts";
import { Refusal } from "../../http/refusal.ts";
import { asksForAddress, authorize as decide, barrier } from "../../policy/authorize.ts";
import type { RequestContext } from "../request/context.ts";

const NO_ADDRESS = new Refusal(
  "address_refused",
  "this route needs the client's address, and X-Forwarded-For has none",
);

const UNTRUSTED_PROXY = new Refusal(
  "address_refused",
  "this route needs the client's address, and the request came through a proxy that is not trusted",
  { detail: 'it has forwarding headers: if that proxy is yours, list it in "trustedProxies"' },
);

/** Refuses a denied path or a refused address before any token is looked at, and so before any login could begin. */
export function admit(context: RequestContext): Refusal | undefined {
  const { match } = context;
  const doubt = asksForAddress(match) ? doubtOnAddress(context) : undefined;
  context.barrier = barrier(match, doubt ? { client: undefined } : context);
  const refusal = context.barrier?.refusal;
  return refusal?.error === "address_refused" && doubt && (doubt === NO_ADDRESS || !barrier(match, context))
    ? doubt
    : refusal;
}

/** Why the address may be a proxy's own, which is often in a listed network. */
export function doubtOnAddress({
  trusted,
  trustedProxies,
  exchange: { peer },
  head,
}: RequestContext): Refusal | undefined {
  if (!trusted || !head.get("x-forwarded-for")) {
    return head.names.some((name) => namesClient(name)) ? (trusted ? NO_ADDRESS : UNTRUSTED_PROXY) : undefined;
  }
  const { isHidden, isRelay } = trustedProxies.trace(peer.address, head.get("x-forwarded-for"));
  return isHidden ? NO_ADDRESS : isRelay ? UNTRUSTED_PROXY : undefined;
}

export function authorize(context: RequestContext): Refusal | undefined {
  const { client, credential } = context;
  const { refusal, failed } = (context.decision = decide(context.match, {
    client,
    credential,
    now: context.arrived,
  }));
  const detail =
    failed?.assessment && credential instanceof Session ? credential.absentClaims(failed.assessment) : undefined;
  return detail === undefined ? refusal : new Refusal(refusal!.error, refusal!.message, { detail });
}
