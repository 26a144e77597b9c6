// The rules for changing users, groups and schemas. The commands, the console and the Go and authy calls all come here.
import { quote } from "../../base/errors.ts";
import { needDatabase, type Reader, type Transaction } from "../db/store.ts";
import { ApiError, badRequest } from "../model/api-error.ts";
import { sharedName } from "../model/clients.ts";
import type { DirectoryKind, Group, Items, UserFields } from "../model/model.ts";
import { findItem, foldedName, membersOf, readItem, readItems, readSubject, readUser, readUsers } from "./read.ts";
import { raiseEpoch, removeItem, saveItem, spare } from "./write.ts";

type Managed = Exclude<DirectoryKind, "client">;

export function checkName(what: string, name: string): string {
  if (/^[^\p{Cc}\p{Cs}]{1,255}$/u.test(name)) return name;
  throw badRequest(`${quote(name)} cannot name a ${what}: use 1 to 255 characters, and no control character`);
}

export async function createItem<K extends Managed>(tx: Transaction, kind: K, item: Items[K]): Promise<void> {
  if (await readItem(tx, kind, checkName(kind, item.name))) {
    throw new ApiError("already_exists", `the ${kind} ${quote(item.name)} already exists`);
  }
  await putItem(tx, kind, item);
}

export async function updateItem<K extends Managed>(
  tx: Transaction,
  kind: K,
  name: string,
  edit: (item: Items[K]) => Items[K],
): Promise<Items[K]> {
  const item = edit(await findItem(tx, kind, name));
  await putItem(tx, kind, item);
  return item;
}

/** Creates or replaces. */
export async function putItem<K extends Managed>(tx: Transaction, kind: K, item: Items[K]): Promise<void> {
  checkName(kind, item.name);
  if (kind === "group") {
    const [client] = await readItems(tx, "client", Object.keys((item as Group).rights));
    if (client) throw badRequest(sharedName(client.name));
  }
  if (kind === "user") await checkUser(tx, item as UserFields);
  await saveItem(tx, kind, item);
}

async function checkUser(tx: Transaction, user: UserFields): Promise<void> {
  const { name, email, fullName, machine, expires, ends, passwordHash } = user;
  const old = await readUser(tx, name);
  if (!old && (await readSubject(tx, name))) {
    throw new ApiError("already_exists", `${quote(name)} is the name in a client's own tokens`);
  }
  if ((email ?? fullName ?? machine ?? expires ?? ends) !== undefined) {
    needDatabase(tx, "addresses, full names, machine users or ends");
  }
  if (machine && passwordHash) throw badRequest("a machine user has no password: give it a key");
  if (fullName !== undefined) checkName("person", fullName);
  if ([expires, ...(ends ?? []).map(([, time]) => time)].some((time) => time !== undefined && time <= tx.now)) {
    throw badRequest("that end has already passed");
  }
  if (email === undefined || email === old?.email) return;
  if (!/^[^\s@\p{C},;<>"]{1,64}@[^\s@\p{C},;<>"]{1,189}$/u.test(email)) {
    throw badRequest(`${quote(email)} is no e-mail address`);
  }
  const other = await holderOf(tx, email, name);
  if (other) throw new ApiError("already_exists", `the user ${quote(other)} already has that address`);
}

/** Another user who would sign in by this text. */
async function holderOf({ db }: Reader, text: string, except: string): Promise<string | undefined> {
  const folded = foldedName(text);
  const query = db.selectFrom("users").select("name").where("name", "!=", except).limit(1);
  return (
    await query.where((eb) => eb.or([eb("folded", "=", folded), eb("folded_email", "=", folded)])).executeTakeFirst()
  )?.name;
}

export async function addPerson(tx: Transaction, user: UserFields, reuse = false): Promise<void> {
  if (!tx.isYaml) await checkNewPerson(tx, user, reuse);
  await createItem(tx, "user", user);
}

/** The rules for a new user that the Go and authy calls do not have. */
export async function checkNewPerson(reader: Reader, { name, groups }: UserFields, reuse: boolean): Promise<void> {
  const taken = (message: string): ApiError => new ApiError("already_exists", message);
  if (checkName("user", name) !== name.trim() || /\p{Cf}/u.test(name)) {
    throw badRequest(`${quote(name)} has a space at an end, or an invisible character`);
  }
  if (/^(?:cli:|(?:jwtd|file)$)/i.test(name)) {
    throw badRequest(
      `in the audit trail, ${quote(name)} would be taken for jwtd itself or for a command: choose another name`,
    );
  }
  if (await readUser(reader, name)) throw taken(`the user ${quote(name)} already exists`);
  const other = await holderOf(reader, name, name);
  if (other) throw taken(`${quote(name)} could be taken for the user ${quote(other)}: choose another name`);
  if (
    !reuse &&
    (await reader.db.selectFrom("former_names").select("name").where("name", "=", foldedName(name)).executeTakeFirst())
  ) {
    throw taken(
      `someone has signed in as ${quote(name)} before, and applications would hand their accounts to the newcomer: choose another name, or add --reuse`,
    );
  }
  await checkGroups(reader, groups);
}

export async function checkGroups(reader: Reader, names: readonly string[]): Promise<void> {
  const [unknown] = await unknownGroups(reader, names);
  if (unknown !== undefined) {
    throw new ApiError("not_found", `there is no group ${quote(unknown)}: make it first, with "jwtd-ctl group add"`);
  }
}

export async function unknownGroups(reader: Reader, names: readonly string[]): Promise<string[]> {
  const known = new Set((await readItems(reader, "group", names)).map(({ name }) => name));
  return names.filter((name) => !known.has(name));
}

/** The user with exactly these groups. Those that stay keep their ends. */
export function withGroups<U extends UserFields>(user: U, groups: readonly string[]): U {
  const ends = user.ends?.filter(([group]) => groups.includes(group));
  return { ...user, groups, ends: ends?.length ? ends : undefined };
}

/** The user as a member, for good or until `end`. */
export function withMembership<U extends UserFields>(user: U, group: string, end: number | undefined): U {
  const ends = [
    ...(user.ends ?? []).filter(([each]) => each !== group),
    ...(end === undefined ? [] : [[group, end] as const]),
  ];
  return withGroups({ ...user, ends }, user.groups.includes(group) ? user.groups : [...user.groups, group]);
}

/** Disabling ends all of the user's logins, keys and sign-ins. Enabling brings none of them back. */
export async function setDisabled(tx: Transaction, name: string, disabled: boolean): Promise<void> {
  await updateItem(tx, "user", name, (user) => ({ ...user, disabled: disabled || undefined }));
}

export async function deleteItem(tx: Transaction, kind: Managed, name: string): Promise<void> {
  await removeItem(tx, kind, name);
  if (kind !== "group") return;
  // Or they would be members of any later group of this name.
  const others = (groups: readonly string[]): string[] => groups.filter((each) => each !== name);
  for (const user of await readUsers(tx, await membersOf(tx, name))) {
    await saveItem(tx, "user", withGroups(user, others(user.groups)));
  }
  for (const client of await readItems(tx, "client")) {
    await saveItem(tx, "client", {
      ...client,
      groups: others(client.groups),
      allow: client.allow && others(client.allow),
    });
  }
}

/** Removes a user's passkeys and codes, lifts any lock-out, and ends their sign-ins and logins. */
export async function resetFactors(tx: Transaction, name: string, keepsKeys = true): Promise<void> {
  await tx.db.deleteFrom("guesses").where("owner", "=", name).execute();
  const { numDeletedRows } = await tx.db
    .deleteFrom("credentials")
    .where("owner", "=", name)
    .where("kind", "!=", "password")
    .executeTakeFirst();
  if (numDeletedRows === 0n) return;
  await raiseEpoch(tx, name);
  await spare(tx, name, { keys: keepsKeys });
  tx.record({ action: "factor.reset", target: name, affects: name });
}
