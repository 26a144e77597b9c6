// Users, groups, schemas and clients as they stand now. What has reached its end reads as ended, whether or not that is written yet.
import { groupBy } from "../../base/memo.ts";
import { inBatches } from "../db/database.ts";
import type { Reader } from "../db/store.ts";
import { notFound } from "../model/api-error.ts";
import { asSubject, CLIENT_PREFIX } from "../model/clients.ts";
import {
  DIRECTORY_KINDS,
  type DirectoryKind,
  type Items,
  type JsonObject,
  type Rights,
  type Snapshot,
  type User,
} from "../model/model.ts";

/** A name or an address as a phone may have typed it. */
export function foldedName(text: string): string {
  return text.normalize("NFKC").replace(/\s+/gu, " ").trim().toLowerCase();
}

/** All of them in the order that they were made, or those with these names. */
export async function readUsers({ db, now }: Reader, names?: Iterable<string>): Promise<User[]> {
  const read = async (some?: string[]): Promise<User[]> => {
    const rows = await db
      .selectFrom("users")
      .selectAll()
      .$if(!!some, (query) => query.where("name", "in", some!))
      .orderBy("position")
      .execute();
    if (rows.length === 0) return [];
    const memberships = db
      .selectFrom("memberships")
      .selectAll()
      .$if(!!some, (query) => query.where("owner", "in", some!));
    const credentials = db
      .selectFrom("credentials")
      .select(["owner", "kind", "secret"])
      .$if(!!some, (query) => query.where("owner", "in", some!));
    const groupsOf = groupBy(await memberships.orderBy("owner").orderBy("position").execute(), ({ owner }) => owner);
    const secretsOf = groupBy(await credentials.execute(), ({ owner }) => owner);
    return rows.map((row) => {
      const held = (groupsOf.get(row.name) ?? []).filter(({ expires }) => (expires ?? Infinity) > now);
      const secrets = secretsOf.get(row.name) ?? [];
      const ends = held.flatMap(({ group_name: group, expires }) =>
        expires === null ? [] : [[group, expires] as const],
      );
      return defined({
        name: row.name,
        passwordHash: secrets.find(({ kind }) => kind === "password")?.secret,
        groups: held.map(({ group_name: group }) => group),
        authSchema: row.auth_schema ?? undefined,
        properties: row.properties === null ? undefined : (JSON.parse(row.properties) as JsonObject),
        disabled: row.disabled === 1 || (row.expires ?? Infinity) <= now || undefined,
        email: row.email ?? undefined,
        fullName: row.full_name ?? undefined,
        machine: row.machine === 1 || undefined,
        expires: row.expires ?? undefined,
        ends: ends.length > 0 ? ends : undefined,
        epoch: row.epoch,
        factors: (["passkey", "totp"] as const).filter((factor) => secrets.some(({ kind }) => kind === factor)),
      });
    });
  };
  return names ? inBatches(names, read) : read();
}

export async function readUser(reader: Reader, name: string): Promise<User | undefined> {
  return (await readUsers(reader, [name]))[0];
}

/** By name or address, in any case. Of names that differ only so, only an exact match counts. */
export async function userTyped(reader: Reader, typed: string): Promise<User | undefined> {
  const exact = await readUser(reader, typed);
  if (exact) return exact;
  const folded = foldedName(typed);
  const near = await reader.db
    .selectFrom("users")
    .select("name")
    .where((eb) => eb.or([eb("folded", "=", folded), eb("folded_email", "=", folded)]))
    .limit(2)
    .execute();
  return near.length === 1 ? readUser(reader, near[0]!.name) : undefined;
}

export const TABLE_OF = { user: "users", group: "groups", schema: "schemas", client: "clients" } as const;

/** As `readUsers`, for any kind. */
export async function readItems<K extends DirectoryKind>(
  reader: Reader,
  kind: K,
  names?: Iterable<string>,
): Promise<Items[K][]> {
  if (kind === "user") return (await readUsers(reader, names)) as unknown as Items[K][];
  const read = async (some?: string[]): Promise<Items[K][]> => {
    const query = reader.db
      .selectFrom(TABLE_OF[kind] as "groups")
      .select("data")
      .orderBy("position");
    return (await (some ? query.where("name", "in", some) : query).execute()).map(
      ({ data }) => JSON.parse(data) as Items[K],
    );
  };
  return names ? inBatches(names, read) : read();
}

export async function readItem<K extends DirectoryKind>(
  reader: Reader,
  kind: K,
  name: string,
): Promise<Items[K] | undefined> {
  return (await readItems(reader, kind, [name]))[0];
}

/** Like `readItem`, but it must be there. */
export async function findItem<K extends DirectoryKind>(reader: Reader, kind: K, name: string): Promise<Items[K]> {
  const item = await readItem(reader, kind, name);
  if (item === undefined) throw notFound(kind, name);
  return item;
}

export async function findUser(reader: Reader, name: string): Promise<User> {
  return (await findItem(reader, "user", name)) as User;
}

/** Whom a token's `sub` names. A user comes before a client. */
export async function readSubject(reader: Reader, name: string): Promise<User | undefined> {
  const user = await readUser(reader, name);
  if (user || !name.startsWith(CLIENT_PREFIX)) return user;
  const client = await readItem(reader, "client", name.slice(CLIENT_PREFIX.length));
  return client?.secretHash === undefined ? undefined : asSubject(client);
}

export async function rightsOf(reader: Reader, { groups }: Pick<User, "groups">): Promise<Rights[]> {
  const found = new Map((await readItems(reader, "group", groups)).map(({ name, rights }) => [name, rights]));
  return groups.map((name) => found.get(name) ?? {});
}

export async function membersOf({ db }: Reader, group: string, limit = 1e9): Promise<string[]> {
  const query = db.selectFrom("memberships").select("owner").distinct().where("group_name", "=", group);
  return (await query.orderBy("owner").limit(limit).execute()).map(({ owner }) => owner);
}

/** Without the clients that registered themselves. */
export async function takeSnapshot(reader: Reader): Promise<Snapshot> {
  const tables = [];
  for (const kind of DIRECTORY_KINDS) {
    const items = (await readItems(reader, kind)).filter((item) => !("registered" in item));
    tables.push([kind, new Map(items.map((item) => [item.name, item]))]);
  }
  return Object.fromEntries(tables) as Snapshot;
}

export function defined<T extends object>(object: T): T {
  return Object.fromEntries(Object.entries(object).filter(([, value]) => value !== undefined)) as T;
}
