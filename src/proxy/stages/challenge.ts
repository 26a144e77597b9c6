import { challengeFor } from "../../http/refusal-answer.ts";
import type { Refusal } from "../../http/refusal.ts";
import type { RequestContext } from "../request/context.ts";

const BASIC = 'Basic realm="jwtd", charset="UTF-8"';

/** The challenge in place of the usual one. Where `basic` is listed it stands alone, since docker takes a Bearer realm for a URL. */
export function ownChallenge({ found, head }: RequestContext, refusal: Refusal): string | undefined {
  const host = found?.host;
  if (refusal.status !== 401 || !host) return undefined;
  // A browser would open its password dialog, even for a script's request or an image.
  const isBrowser =
    head.names.some((name) => name.startsWith("sec-fetch-") || name === "origin") ||
    head.get("user-agent")?.startsWith("Mozilla/");
  if (host.tokenLocations.some(({ kind }) => kind === "basic")) {
    return host.login.length > 0 && isBrowser ? undefined : BASIC;
  }
  // git sends its password only once it is asked for Basic.
  return host.keySchemes.includes("basic") && !isBrowser ? `${challengeFor(refusal)}, ${BASIC}` : undefined;
}
