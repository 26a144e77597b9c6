// Logins and API keys on record.
import { groupBy } from "../../base/memo.ts";
import { inBatches } from "../db/database.ts";
import type { Reader, Transaction } from "../db/store.ts";
import type { Tables } from "../db/tables.ts";
import { defined } from "../directory/read.ts";
import { timeText } from "../directory/views.ts";
import type { Grant, JsonObject } from "../model/model.ts";

export function grantOf({ data, ...row }: Tables["grants"]): Grant {
  const { id, owner: user, epoch, created, expires, used } = row;
  return { ...(JSON.parse(data) as Grant), id, user, epoch, created, expires, used: used ?? undefined };
}

export function grantRow({ id, user: owner, epoch, created, expires, used, ...data }: Grant): Tables["grants"] {
  const kind = data.key ? "key" : data.refresh ? "login" : "token";
  return {
    id,
    owner,
    kind,
    epoch,
    created,
    expires,
    used: used ?? null,
    client: data.client ?? null,
    sign_in: data.signIn?.id ?? null,
    data: JSON.stringify(data),
  };
}

export async function readGrant({ db }: Reader, id: string): Promise<Grant | undefined> {
  const row = await db.selectFrom("grants").selectAll().where("id", "=", id).executeTakeFirst();
  return row && grantOf(row);
}

export async function saveGrant({ db }: Transaction, grant: Grant): Promise<void> {
  const row = grantRow(grant);
  await db
    .insertInto("grants")
    .values(row)
    .onConflict((conflict) => conflict.column("id").doUpdateSet(row))
    .execute();
}

/** Those that have not expired, the oldest first; with a `limit`, the newest ones. */
export async function listGrants(
  { db, now }: Reader,
  kind: "key" | "login",
  user?: string,
  limit = 1e9,
): Promise<Grant[]> {
  const query = db
    .selectFrom("grants")
    .selectAll()
    .where("kind", "in", kind === "key" ? [kind] : [kind, "token"])
    .where("expires", ">", now);
  const rows = await (user === undefined ? query : query.where("owner", "=", user))
    .orderBy("created", "desc")
    .limit(limit)
    .execute();
  return rows.reverse().map(grantOf);
}

export function grantView({ id, user, key, client, claims, created, expires, used }: Grant): JsonObject {
  const { labels, groups } = key ? (key.limits ?? {}) : claims;
  const times = { created: timeText(created), expires: timeText(expires), used: used && timeText(used) };
  return defined({
    id,
    name: key?.name,
    user,
    client,
    service: claims.service ?? claims.aud,
    labels,
    groups,
    ...times,
  });
}

/** With the `jti` of each one's tokens. */
export async function loginViews(reader: Reader, user?: string): Promise<JsonObject[]> {
  const logins = await listGrants(reader, "login", user);
  const tokens = await inBatches(
    logins.map(({ id }) => id),
    (ids) => reader.db.selectFrom("tokens").selectAll().where("grant_id", "in", ids).orderBy("created").execute(),
  );
  const byLogin = groupBy(tokens, ({ grant_id: id }) => id);
  return logins.map((login) => ({
    ...grantView(login),
    refreshable: login.refresh !== undefined,
    tokens: byLogin.get(login.id)?.map(({ jti }) => jti) ?? [],
  }));
}
