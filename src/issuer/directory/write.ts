// The only writers of users, groups, schemas and clients. Each leaves an event, and marks what it changed. They check nothing.
import { isDeepStrictEqual } from "node:util";
import type { Insertable } from "kysely";
import { digest } from "../../base/digest.ts";
import { insertAll, nextNumber } from "../db/database.ts";
import { EVERYONE, type NewEvent, type Reader, type Transaction } from "../db/store.ts";
import type { Tables } from "../db/tables.ts";
import {
  type Client,
  type DirectoryKind,
  type Items,
  type JsonObject,
  JWTD,
  type User,
  type UserFields,
} from "../model/model.ts";
import { findItem, foldedName, readItem, readUsers, TABLE_OF } from "./read.ts";
import { auditView } from "./views.ts";

/** An item without what the store itself keeps beside it. */
export function ownFields<T extends Items[DirectoryKind]>(item: T): T {
  const { epoch: _epoch, factors: _factors, ...rest } = item as T & Partial<User>;
  return JSON.parse(JSON.stringify(rest)) as T;
}

/** Adds items that are not there, many at a time, with no event. */
export async function insertItems(
  tx: Transaction,
  kind: DirectoryKind,
  items: readonly Items[DirectoryKind][],
): Promise<void> {
  const first = await nextNumber(tx.db, TABLE_OF[kind], "position");
  if (kind === "user") {
    const users = items as readonly UserFields[];
    await insertAll(
      tx.db,
      "users",
      users.map((user, at) => ({ ...userRow(user), position: first + at, epoch: tx.now })),
    );
    await insertAll(tx.db, "memberships", users.flatMap(membershipRows));
    await insertAll(
      tx.db,
      "credentials",
      users.flatMap((user) => passwordRows(user, tx.now)),
    );
  } else {
    const rows = items.map((item, at) => ({
      ...itemRow(kind, kind === "client" ? { ...item, epoch: tx.now } : item),
      position: first + at,
    }));
    await insertAll(tx.db, TABLE_OF[kind], rows);
  }
}

/** Creates an item, or replaces it. */
export async function saveItem<K extends DirectoryKind>(tx: Transaction, kind: K, item: Items[K]): Promise<void> {
  const { db } = tx;
  const old = await readItem(tx, kind, item.name);
  if (old && isDeepStrictEqual(ownFields(old), ownFields(item))) return;
  if (old === undefined) await insertItems(tx, kind, [ownFields(item)]);
  else if (kind === "user") await replaceUser(tx, old as User, item as UserFields);
  else {
    const { epoch = 0, secretHash } = old as Client;
    const next =
      kind === "client" ? { ...item, epoch: epoch + Number(secretHash !== (item as Client).secretHash) } : item;
    await db
      .updateTable(TABLE_OF[kind] as "groups")
      .set(itemRow(kind, next))
      .where("name", "=", item.name)
      .execute();
  }
  announce(tx, kind, item.name, old, item);
}

async function replaceUser(tx: Transaction, old: User, user: UserFields): Promise<void> {
  const { db } = tx;
  const hasNewPassword = old.passwordHash !== user.passwordHash;
  const epoch = old.epoch + Number(hasNewPassword || Boolean(user.disabled));
  await db
    .updateTable("users")
    .set({ ...userRow(user), epoch })
    .where("name", "=", user.name)
    .execute();
  await db.deleteFrom("memberships").where("owner", "=", user.name).execute();
  await insertAll(db, "memberships", membershipRows(user));
  if (!hasNewPassword) return;
  await db.deleteFrom("credentials").where("owner", "=", user.name).where("kind", "=", "password").execute();
  await insertAll(db, "credentials", passwordRows(user, tx.now));
  await db.deleteFrom("guesses").where("owner", "=", user.name).where("source", "like", "password%").execute();
}

export async function removeItem(tx: Transaction, kind: DirectoryKind, name: string): Promise<void> {
  const { db } = tx;
  const old = await findItem(tx, kind, name);
  if (kind === "user") {
    await retireNames(tx, name);
    for (const table of ["memberships", "credentials", "guesses", "tickets"] as const) {
      await db.deleteFrom(table).where("owner", "=", name).execute();
    }
  }
  await db.deleteFrom(TABLE_OF[kind]).where("name", "=", name).execute();
  announce(tx, kind, name, old, undefined);
}

/** Keeps the name of this user, or of all, from being given out again, if they have signed in. */
export async function retireNames({ db }: Transaction, name?: string): Promise<void> {
  const used = db.selectFrom("users").select("folded").where("signed_in", "is not", null);
  await db
    .insertInto("former_names")
    .columns(["name"])
    .expression(name === undefined ? used : used.where("name", "=", name))
    .onConflict((conflict) => conflict.doNothing())
    .execute();
}

/** Ends a user's sign-ins, logins, keys and links. */
export async function raiseEpoch(tx: Transaction, name: string): Promise<void> {
  await tx.db
    .updateTable("users")
    .set((eb) => ({ epoch: eb("epoch", "+", 1) }))
    .where("name", "=", name)
    .execute();
  tx.touched.user.add(name);
}

/** Lets some of what a user held outlast the change that this transaction made to them. */
export async function spare(
  { db }: Transaction,
  name: string,
  what: { keys?: boolean; signIn?: string },
): Promise<void> {
  const epoch = db.selectFrom("users").select("epoch").where("name", "=", name);
  if (what.keys) {
    await db.updateTable("grants").set({ epoch }).where("owner", "=", name).where("kind", "=", "key").execute();
  }
  if (what.signIn) await db.updateTable("sign_ins").set({ epoch }).where("id", "=", what.signIn).execute();
}

function announce(
  tx: Transaction,
  kind: DirectoryKind,
  name: string,
  old: Items[DirectoryKind] | undefined,
  now: typeof old,
): void {
  const [before, after] = [old, now].map((item) => item && auditView(kind, item));
  const keys = Object.keys({ ...before, ...after }).filter(
    (key) => !before || !after || !isDeepStrictEqual(before[key], after[key]),
  );
  const part = (view: JsonObject | undefined): JsonObject | undefined =>
    view && Object.fromEntries(keys.map((key) => [key, view[key]]));
  const hashOf = (item: typeof old): string | undefined => (item as User).passwordHash ?? (item as Client).secretHash;
  const secret = old && now && hashOf(old) !== hashOf(now) && { [kind === "user" ? "password" : "secret"]: "changed" };
  const verb = !old
    ? "add"
    : !now
      ? "delete"
      : keys.includes("disabled")
        ? after!.disabled
          ? "disable"
          : "enable"
        : "update";
  const affects = kind === "user" ? name : kind === "group" ? EVERYONE : undefined;
  tx.record({
    action: `${kind}.${verb}`,
    target: name,
    before: part(before),
    after: now && { ...part(after), ...secret },
    affects,
  });
  tx.touched[kind].add(name);
}

function userRow(user: UserFields): Omit<Tables["users"], "position" | "epoch" | "signed_in"> {
  return {
    name: user.name,
    folded: foldedName(user.name),
    disabled: Number(user.disabled ?? 0),
    machine: Number(user.machine ?? 0),
    email: user.email ?? null,
    folded_email: user.email === undefined ? null : foldedName(user.email),
    full_name: user.fullName ?? null,
    expires: user.expires ?? null,
    auth_schema: user.authSchema ?? null,
    properties: user.properties ? JSON.stringify(user.properties) : null,
  };
}

function membershipRows({ name, groups, ends }: UserFields): Tables["memberships"][] {
  const endOf = new Map(ends);
  return groups.map((group, position) => ({
    owner: name,
    group_name: group,
    position,
    expires: endOf.get(group) ?? null,
  }));
}

function passwordRows(
  { name, passwordHash: secret }: UserFields,
  created: number,
): Insertable<Tables["credentials"]>[] {
  if (secret === undefined) return [];
  return [
    {
      id: digest(`${name} ${secret}`),
      owner: name,
      kind: "password",
      secret,
      created,
      cost: secret.startsWith("$2") ? Number(secret.slice(4, 6)) : 0,
    },
  ];
}

function itemRow(
  kind: DirectoryKind,
  item: Items[DirectoryKind],
): { name: string; data: string; expires?: number | null } {
  return {
    name: item.name,
    data: JSON.stringify(item),
    ...(kind === "client" && { expires: (item as Client).registered?.expires ?? null }),
  };
}

/** Writes down the ends of users and memberships that have come. */
export async function endWhatIsDue(given: Transaction): Promise<void> {
  const tx = { ...given, record: (event: NewEvent) => given.record({ ...event, actor: JWTD }) };
  const due = await dueUsers(tx);
  for (const user of await readUsers({ db: tx.db, now: -Infinity }, due)) {
    const ends = user.ends?.filter(([, time]) => time > tx.now);
    const groups = user.groups.filter((group) => (new Map(user.ends).get(group) ?? Infinity) > tx.now);
    const hasEnded = (user.expires ?? Infinity) <= tx.now;
    const next = {
      ...user,
      groups,
      ends: ends?.length ? ends : undefined,
      ...(hasEnded && { disabled: true as const, expires: undefined }),
    };
    await replaceUser(tx, user, next);
    announce(tx, "user", user.name, user, next);
  }
}

export async function dueUsers({ db, now }: Reader): Promise<string[]> {
  const members = db.selectFrom("memberships").select("owner as name").where("expires", "<=", now);
  return [
    ...new Set(
      (await db.selectFrom("users").select("name").where("expires", "<=", now).unionAll(members).execute()).map(
        ({ name }) => name,
      ),
    ),
  ];
}

/** From here on, applications may know someone by this name. */
export async function markNameUsed({ db, now }: Transaction, name: string): Promise<void> {
  await db.updateTable("users").set({ signed_in: now }).where("name", "=", name).execute();
}
