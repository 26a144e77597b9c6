// A backup is a SQLite store with two more kinds of setting: the store's secret, and files of its folder.
import { randomUUID } from "node:crypto";
import { chmodSync, copyFileSync, mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { sql } from "kysely";
import { messageOf, quote, UserError } from "../../base/errors.ts";
import { insertAll, nextNumber } from "../db/database.ts";
import { moveSqlite, removeSqlite } from "../db/sqlite.ts";
import { EVERYONE, type Reader, saveSetting, settingOf, type Transaction } from "../db/store.ts";
import { TABLE_NAMES, type TableName } from "../db/tables.ts";
import { listClients } from "../directory/clients.ts";
import { readItems, readUsers } from "../directory/read.ts";
import { retireNames } from "../directory/write.ts";
import { type Actor, JWTD } from "../model/model.ts";
import { pairsOf } from "../model/rights.ts";
import { listGrants } from "../tokens/grants.ts";
import { revokeGrants, revokeTokens } from "../tokens/revoke.ts";
import { copyTables, countRows } from "./copy.ts";
import type { OpenStore } from "./open-store.ts";
import { openStore } from "./open.ts";
import { reseal, secretCheck } from "./vault.ts";

const FILE = "file:";
const SECRET = "backup secret";

export async function backUp(store: OpenStore, target: string, files: ReadonlyMap<string, Buffer>): Promise<void> {
  const temporary = `${target}.${randomUUID()}.db`;
  const copy = await openStore(temporary, { create: true });
  try {
    await store.snapshot((source) =>
      copy.write(JWTD, async (tx) => {
        await copyTables(source, tx);
        await saveSetting(tx, SECRET, (await store.vault.secret(source)) ?? "");
        for (const [name, bytes] of files) await saveSetting(tx, FILE + name, bytes.toString("base64"));
      }),
    );
    await copy.close();
    moveSqlite(temporary, target);
  } finally {
    await copy.close();
    removeSqlite(temporary);
  }
}

export interface Backup {
  readonly store: OpenStore;
  readonly files: ReadonlyMap<string, Buffer>;
  readonly secret: string | undefined;
}

/** It works on a copy, so that the backup stays as it is. */
export async function withBackup<T>(path: string, work: (backup: Backup) => Promise<T>): Promise<T> {
  const folder = mkdtempSync(join(tmpdir(), "jwtd-restore-"));
  try {
    const store = await Promise.resolve(join(folder, "backup.db"))
      .then((copy) => (copyFileSync(path, copy), chmodSync(copy, 0o600), openStore(copy)))
      .catch((error: unknown) =>
        Promise.reject(
          new UserError(
            `${path} cannot be read as a backup: ${messageOf(error).replaceAll(join(folder, "backup.db"), "it")}`,
          ),
        ),
      );
    try {
      if ((await settingOf(store, SECRET)) === undefined) {
        throw new UserError(`${path} is a store, and no backup: "jwtd-ctl store copy" takes that`);
      }
      const rows = await store.db.selectFrom("settings").selectAll().where("name", "like", `${FILE}%`).execute();
      return await work({
        store,
        secret: (await settingOf(store, SECRET)) || undefined,
        files: new Map(rows.map(({ name, value }) => [name.slice(FILE.length), Buffer.from(value, "base64")])),
      });
    } finally {
      await store.close();
    }
  } finally {
    rmSync(folder, { recursive: true, force: true });
  }
}

/** What has ended since the backup was made, and would come back with it. */
export async function revivedBy(backup: Reader, present: Reader): Promise<string[]> {
  const lines = async (reader: Reader): Promise<Map<string, string>> => {
    const users = (await readUsers(reader)).filter(({ disabled }) => !disabled);
    const credentials = await reader.db.selectFrom("credentials").select(["id", "owner", "kind"]).execute();
    const names: Record<string, string> = { totp: "authenticator", recovery: "recovery code" };
    const same = (text: string): [string, string] => [text, text];
    return new Map([
      ...users.map(({ name }) => same(`the user ${quote(name)}`)),
      ...users.flatMap(({ name, groups }) =>
        groups.map((group) => same(`${quote(name)} in the group ${quote(group)}`)),
      ),
      ...users
        .filter(({ passwordHash, factors }) => passwordHash !== undefined && factors.length === 0)
        .map(({ name }) => same(`signing in as ${quote(name)} by a password alone`)),
      ...(await readItems(reader, "group")).flatMap(({ name, rights }) =>
        Object.entries(rights).flatMap(([service, labels]) =>
          pairsOf(labels).map(([key, value]) =>
            same(`the right ${quote(key)} = ${quote(value)} on ${quote(service)} of the group ${quote(name)}`),
          ),
        ),
      ),
      ...credentials.map(({ id, owner, kind }): [string, string] => [
        id,
        `an old ${names[kind] ?? kind} of ${quote(owner)}`,
      ]),
      ...(await listGrants(reader, "key")).map(({ id, user }) => same(`the key ${id} of ${quote(user)}`)),
      ...(await listClients(reader)).map(({ name, secretHash }): [string, string] => [
        `${name} ${secretHash}`,
        `the client ${quote(name)}, or its old secret`,
      ]),
    ]);
  };
  const standing = await lines(present);
  return [...new Set([...(await lines(backup))].flatMap(([key, text]) => (standing.has(key) ? [] : text)))];
}

/** What a restore only adds to: it must not bring back a revoked token or key, nor erase the trail. */
const HISTORY: readonly TableName[] = ["events", "visits", "totals", "former_names", "revocations"];

/** A store that was made anew, or from an older backup, lacks some of this backup's history. That goes before its own. */
async function addHistory(backup: Reader, tx: Transaction): Promise<void> {
  const last = await backup.db.selectFrom("events").selectAll().orderBy("id", "desc").limit(1).executeTakeFirst();
  if (last === undefined) return;
  const { time, action, target } = last;
  const same = tx.db
    .selectFrom("events")
    .select("id")
    .where((eb) => eb.and({ time, action, target }));
  if (await same.executeTakeFirst()) return;
  const shift = Math.max(last.id, await nextNumber(tx.db, "events", "id"));
  await tx.db
    .updateTable("events")
    .set((eb) => ({ id: eb("id", "+", shift) }))
    .execute();
  await copyTables(backup, tx, HISTORY);
  const isInBoth = sql<boolean>`(time, action, target) in (select time, action, target from jwtd_events where id <= ${shift})`;
  await tx.db.deleteFrom("events").where("id", ">", shift).where(isInBoth).execute();
}

export function restore(backup: OpenStore, store: OpenStore, actor: Actor, revive: boolean): Promise<void> {
  return store.change(actor, async (tx) => {
    const { db } = tx;
    const revived = revive || (await countRows(tx, "events")) === 0 ? [] : await revivedBy(backup, tx);
    if (revived.length > 0) {
      throw new UserError(
        [
          "these have ended since the backup, and would come back:",
          ...revived,
          "Nothing was changed. If that is meant, add --revive.",
        ].join("\n  "),
      );
    }
    const [own, keys] = [await store.vault.secret(tx), await db.selectFrom("signing_keys").selectAll().execute()];
    // They say what the table asks now, such as a second factor, and a server that runs does not write them again.
    const settings = await db.selectFrom("settings").selectAll().execute();
    const counters = await db
      .selectFrom("credentials")
      .select(["id", "counter"])
      .where("counter", "is not", null)
      .execute();
    const restored = new Set((await listGrants(backup, "key")).map(({ id }) => id));
    await revokeTokens(
      tx,
      (await db.selectFrom("tokens").selectAll().execute()).filter(({ grant_id: id }) => !restored.has(id)),
    );
    await retireNames(tx);
    await addHistory(backup, tx);
    const replaced = TABLE_NAMES.filter((table) => !HISTORY.includes(table));
    for (const table of replaced) await db.deleteFrom(table).execute();
    await copyTables(backup, tx, replaced);
    await db
      .deleteFrom("settings")
      .where((eb) => eb.or([eb("name", "like", `${FILE}%`), eb("name", "in", [SECRET, "file", "secret"])]))
      .execute();
    if (own !== undefined) await saveSetting(tx, "secret", secretCheck(own));
    const old = await settingOf(backup, SECRET);
    if (old) await reseal(tx, old, await store.vault.ensure(tx));
    for (const { name, value } of settings) await saveSetting(tx, name, value);
    if (keys.length > 0) await db.deleteFrom("signing_keys").execute();
    await insertAll(db, "signing_keys", keys);
    for (const { id, counter } of counters) {
      await db.updateTable("credentials").set({ counter }).where("id", "=", id).execute();
    }

    await revokeGrants(
      tx,
      (await listGrants(tx, "login")).map(({ id }) => id),
    );
    for (const table of ["sign_ins", "tickets"] as const) await db.deleteFrom(table).execute();
    // A key that comes back needs a `jti` that is not on the feed.
    await db
      .updateTable("tokens")
      .set({ jti: sql`grant_id || ${`.${randomUUID().slice(0, 8)}`}` })
      .where("jti", "in", db.selectFrom("revocations").select("name"))
      .execute();
    tx.record({ action: "store.restore", target: "the store", affects: EVERYONE });
  });
}
