// Ending tokens, logins and keys, by request or because what they rested on is gone.
import { setImmediate } from "node:timers/promises";
import { randomUUID } from "node:crypto";
import { sql } from "kysely";
import { distinctBy } from "../../base/memo.ts";
import { type Claims, type Labels, textsOf } from "../../policy/claims.ts";
import { inBatches, insertAll, nextNumber } from "../db/database.ts";
import type { Reader, Transaction } from "../db/store.ts";
import type { Tables } from "../db/tables.ts";
import { readItems, readSubject } from "../directory/read.ts";
import { raiseEpoch } from "../directory/write.ts";
import { notFound, shownId } from "../model/api-error.ts";
import type { Grant } from "../model/model.ts";
import { pairsOf } from "../model/rights.ts";
import { Judge } from "./entitlement.ts";
import { grantOf, grantView, readGrant } from "./grants.ts";

export async function revokeTokens(
  tx: Transaction,
  tokens: readonly { jti: string; expires: number }[],
): Promise<void> {
  if (tokens.length === 0) return;
  const { db } = tx;
  const fresh = new Map(tokens.map(({ jti, expires }) => [jti, expires]));
  for (const { name } of await inBatches(fresh.keys(), (names) =>
    db.selectFrom("revocations").select("name").where("name", "in", names).execute(),
  )) {
    fresh.delete(name);
  }
  // Serials follow the clock, so they keep rising after a backup is restored.
  let serial = Math.max(await nextNumber(db, "revocations", "serial"), Math.ceil(tx.now));
  await insertAll(
    db,
    "revocations",
    [...fresh].map(([name, expires]) => ({ name, expires, serial: serial++ })),
  );
}

export async function isRevoked({ db }: Reader, jti: string): Promise<boolean> {
  return (await db.selectFrom("revocations").select("name").where("name", "=", jti).executeTakeFirst()) !== undefined;
}

/** Ends logins or keys, with their access and refresh tokens. */
export async function revokeGrants(tx: Transaction, all: readonly string[]): Promise<void> {
  await inBatches(all, async (ids) => {
    await revokeTokens(
      tx,
      await tx.db.selectFrom("tokens").selectAll().where("grant_id", "in", ids).orderBy("created").execute(),
    );
    for (const table of ["tokens", "families"] as const) {
      await tx.db.deleteFrom(table).where("grant_id", "in", ids).execute();
    }
    return tx.db.deleteFrom("grants").where("id", "in", ids).execute();
  });
}

/** As someone's own doing, with its event. */
export async function endGrant(tx: Transaction, grant: Grant, why?: string): Promise<void> {
  await revokeGrants(tx, [grant.id]);
  tx.record({
    action: grant.key ? "key.delete" : "login.end",
    target: grant.user,
    before: grantView(grant),
    after: why && { why },
    affects: grant.user,
  });
}

/** Ends a browser's sign-in, and every session and login that came of it. */
export async function endSignIn(tx: Transaction, user: string, id: string): Promise<boolean> {
  const logins = await tx.db
    .selectFrom("grants")
    .select("id")
    .where("sign_in", "=", id)
    .where("owner", "=", user)
    .execute();
  await revokeGrants(
    tx,
    logins.map((each) => each.id),
  );
  const { numDeletedRows } = await tx.db
    .deleteFrom("sign_ins")
    .where("id", "=", id)
    .where("owner", "=", user)
    .executeTakeFirst();
  const isFound = numDeletedRows > 0n || logins.length > 0;
  if (isFound) tx.record({ action: "sign-out", target: user, before: { id }, affects: user });
  return isFound;
}

/** Ends all of a user's logins, keys and sign-ins. They can log in again. */
export async function revokeUser(tx: Transaction, name: string): Promise<void> {
  if (!(await readSubject(tx, name))) throw notFound("user", name);
  await revokeGrants(
    tx,
    (await tx.db.selectFrom("grants").select("id").where("owner", "=", name).execute()).map(({ id }) => id),
  );
  await raiseEpoch(tx, name);
  tx.record({ action: "user.revoke", target: name, affects: name });
}

/** By a token's `jti`, that token alone; by the id of a login, a key or a browser, the whole of it. */
export async function revokeById(tx: Transaction, id: string): Promise<void> {
  const grant = await readGrant(tx, id);
  if (grant) return endGrant(tx, grant);
  const browser = await tx.db.selectFrom("sign_ins").select("owner").where("id", "=", id).executeTakeFirst();
  if (browser) return endSignIn(tx, browser.owner, id).then(() => undefined);
  const token = await tx.db.selectFrom("tokens").selectAll().where("jti", "=", id).executeTakeFirst();
  if (token === undefined) throw notFound("token or login on record with the id", shownId(id));
  const login = (await readGrant(tx, token.grant_id))!;
  if (login.key) return endGrant(tx, login);
  await revokeTokens(tx, [token]);
  tx.record({ action: "token.revoke", target: login.user, before: { jti: id } });
}

/** Judges anew all that rested on the items which a transaction has touched, and ends what would not be granted now. */
export async function revokeLapsed(tx: Transaction): Promise<void> {
  const { db, touched } = tx;
  const grants = db.selectFrom("grants").selectAll();
  const members = (names: string[]): Promise<Tables["grants"][]> =>
    grants
      .where("owner", "in", db.selectFrom("memberships").select("owner").where("group_name", "in", names))
      .execute();
  const clients =
    touched.group.size > 0
      ? (await readItems(tx, "client")).filter(({ groups }) => groups.some((name) => touched.group.has(name)))
      : [];
  const rows = [
    await inBatches(touched.user, (names) => grants.where("owner", "in", names).execute()),
    await inBatches(touched.group, members),
    await inBatches(touched.schema, (names) =>
      grants.where("owner", "in", db.selectFrom("users").select("name").where("auth_schema", "in", names)).execute(),
    ),
    await inBatches([...touched.client, ...clients.map(({ name }) => name)], (names) =>
      grants.where("client", "in", names).execute(),
    ),
  ];
  await rejudge(tx, distinctBy(rows.flat(), ({ id }) => id).map(grantOf));
  await inBatches(touched.user, async (names) => {
    for (const table of ["sign_ins", "tickets"] as const) {
      const stands = sql<boolean>`exists (select 1 from jwtd_users u where u.name = ${sql.ref(`${table}.owner`)} and u.epoch = ${sql.ref(`${table}.epoch`)})`;
      await db
        .deleteFrom(table)
        .where("owner", "in", names)
        .where("epoch", "is not", null)
        .where((eb) => eb.not(stands))
        .execute();
    }
    return [];
  });
}

export async function rejudge(tx: Transaction, grants: readonly Grant[]): Promise<void> {
  const judge = new Judge(tx);
  await judge.prepare(grants);
  const [lapsed, standing] = [[] as string[], new Map<string, Grant>()];
  for (const [at, grant] of grants.entries()) {
    // Nothing else in this loop lets other calls be served.
    if (at % 1000 === 999) await setImmediate();
    if ((await judge.lapse(grant)) === undefined) standing.set(grant.id, grant);
    else lapsed.push(grant.id);
  }
  await revokeGrants(tx, lapsed);

  const holding = await inBatches(standing.keys(), (ids) =>
    tx.db.selectFrom("tokens").selectAll().where("grant_id", "in", ids).where("held", "is not", null).execute(),
  );
  for (const token of holding) {
    const grant = standing.get(token.grant_id)!;
    const now = heldIn(
      grant.key ? await judge.keyClaims(grant) : { groups: (await judge.subject(grant.user))!.groups },
    );
    const hasLost = (JSON.parse(token.held!) as string[]).some((each) => !now.includes(each));
    if (hasLost) await revokeTokens(tx, [token]);
    // A key goes on with less, under a new `jti`, so that proxies drop what they were told of the old one.
    const next = { jti: hasLost ? `${grant.id}.${randomUUID().slice(0, 8)}` : token.jti, held: JSON.stringify(now) };
    if (grant.key) await tx.db.updateTable("tokens").set(next).where("jti", "=", token.jti).execute();
  }
}

/** What a token or a key is revoked for losing. */
export function heldIn(claims: Claims | undefined): string[] {
  if (claims === undefined) return [];
  const labels = pairsOf((claims.labels ?? {}) as Labels).map((pair) => JSON.stringify(pair));
  return ["", ...textsOf(claims.groups).map((name) => JSON.stringify(name)), ...labels];
}
