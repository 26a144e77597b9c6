// A browser keeps cookies of one name apart by path and domain, and sends them all: often a stale one beside the fresh.
import type { Authenticated } from "../../auth/authenticated.ts";
import { type Carried, cookieToken, extractToken, twoTokens } from "../../auth/extract.ts";
import { cookiesOf, passesFor } from "../../http/cookies.ts";
import { Refusal } from "../../http/refusal.ts";
import { authorize } from "../../policy/authorize.ts";
import type { RequestContext } from "../request/context.ts";

/** The credential of the one cookie that holds a valid token. Rights have no say in the choice. */
export async function chooseCookie(
  context: RequestContext,
  { token: first, rivals, location }: Carried,
): Promise<Authenticated | Refusal> {
  const { client, match, runtime } = context;
  const { tokens, clock } = runtime;
  const judged = await Promise.all(
    [first, ...rivals].map(async (token) => {
      const credential = await tokens.authenticate(token, match.obligations, client);
      return { token, credential, status: authorize(match, { client, credential, now: clock() }).refusal?.status };
    }),
  );
  const valid = judged.filter(({ status }) => status !== 401 && status !== 503);
  if (valid.length > 1) return twoTokens(location);
  // One that cannot be judged for now may be good, and a 401 would send its user to log in again.
  const chosen = valid[0] ?? judged.find(({ status }) => status === 503) ?? judged[0]!;
  context.token = chosen.token;
  return chosen.credential;
}

/** An outer proxy passes every cookie on, and its backend might believe the one that was not judged. */
export function refuseRivalCookies({ match, head, token }: RequestContext): Refusal | undefined {
  if (token === undefined) return undefined;
  const carried = extractToken(match.host.tokenLocations, head, match.target.query);
  if (carried instanceof Refusal) return undefined;
  const { location, rivals } = carried;
  const cookies = location.kind === "cookie" ? cookiesOf(head.get("cookie")) : [];
  const hasLookalike = cookies.some(
    (cookie) => passesFor(cookie, location.name) && cookieToken(cookie.value) !== token && cookie.value !== "",
  );
  return rivals.length > 0 || hasLookalike ? twoTokens(location) : undefined;
}
