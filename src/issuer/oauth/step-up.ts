// An MCP client that is refused for want of a scope should ask the person for it. Some only refresh, which gains nothing.
import type { Claims } from "../../policy/claims.ts";
import type { Reader, Store } from "../db/store.ts";
import { Tickets } from "../db/tickets.ts";
import { readItem, readUser, rightsOf } from "../directory/read.ts";
import { OAuthError } from "../http/oauth-error.ts";
import { asSubject, CLIENT_PREFIX } from "../model/clients.ts";
import { JWTD } from "../model/model.ts";
import { claimsGiven } from "./granted.ts";

/** A refresh that comes this soon after such a refusal is the client's reaction to it. */
const REACTION_TIME = 10_000;
/** By the id of the login. */
const STEP_UPS = new Tickets<null>("step-up");

export async function claimsOnRequest(reader: Reader, name: string, service: string, scope: string): Promise<Claims> {
  const client = name.startsWith(CLIENT_PREFIX) && (await readItem(reader, "client", name.slice(CLIENT_PREFIX.length)));
  const subject = (await readUser(reader, name)) ?? (client && asSubject(client));
  if (!subject) return {};
  const given = claimsGiven(subject, await rightsOf(reader, subject), { service, audience: service }, scope);
  return { labels: given.labels, scope: given.scope, ...(given.groups !== undefined && { groups: given.groups }) };
}

export async function expectStepUp(store: Store, { jti, exp, sid }: Claims): Promise<void> {
  const token = await store.db
    .selectFrom("tokens")
    .select("grant_id")
    .where("jti", "=", String(jti))
    .executeTakeFirst();
  if (sid === undefined || token === undefined) return;
  const expires = Math.min(store.now + REACTION_TIME, Number(exp) * 1000);
  if (((await STEP_UPS.find(store, token.grant_id))?.expires ?? 0) > expires - REACTION_TIME / 2) return;
  await store.change(JWTD, (tx) => STEP_UPS.save(tx, token.grant_id, { data: null, expires }));
}

/** The login stays, and so does its refresh token. Clients that get this error send the person to sign in. */
export async function refuseFutileRefresh(reader: Reader, login: string): Promise<void> {
  if ((await STEP_UPS.find(reader, login)) === undefined) return;
  throw new OAuthError("interaction_required", "a refresh adds no scope: ask the person for those in the challenge");
}
