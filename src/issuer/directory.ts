import { quote } from "../base/errors.ts";
import { CLIENT_PREFIX, findSubject, sharedName } from "./clients.ts";
import type { Client, DirectoryKind, Group, Items, User } from "./model.ts";
import { concernsAdmins, findAdmin } from "./admins.ts";
import { badRequest, notFound, ApiError } from "./api-error.ts";
import { revokeLapsed } from "./revoke.ts";
import type { Reader, Store, Transaction } from "./store/store.ts";

type Managed = Exclude<DirectoryKind, "client">;

export function checkName(what: string, name: string): string {
  if (/^[^\p{Cc}\p{Cs}]{1,255}$/u.test(name)) return name;
  throw badRequest(`${quote(name)} cannot name a ${what}: use 1 to 255 characters, and no control character`);
}

export async function find<K extends DirectoryKind>(store: Reader, kind: K, name: string): Promise<Items[K]> {
  const item = await store.get(kind, name);
  if (item === undefined) throw notFound(kind, name);
  return item;
}

async function insert<K extends Managed>(tx: Transaction, kind: K, item: Items[K]): Promise<void> {
  if (await tx.get(kind, checkName(kind, item.name))) {
    throw new ApiError("already_exists", `the ${kind} ${quote(item.name)} already exists`);
  }
  await save(tx, kind, item);
}

async function save<K extends Managed>(tx: Transaction, kind: K, item: Items[K]): Promise<void> {
  if (kind === "group") {
    const [client] = await tx.getMany("client", Object.keys((item as Group).rights));
    if (client) throw badRequest(sharedName(client.name));
  }
  if (kind !== "user") return tx.put(kind, item);
  const old = await tx.get("user", item.name);
  if (!old && (await findSubject(tx, item.name))) {
    throw new ApiError("already_exists", `${quote(item.name)} is the name in a client's own tokens`);
  }
  return tx.put(kind, item);
}

async function clientsIn(store: Reader, group: string): Promise<Client[]> {
  return (await store.list("client")).filter(({ groups }) => groups.includes(group));
}

/** Changes to users, groups and schemas. Each revokes, in the same transaction, the tokens that it undermines. */
export class Directory {
  readonly #store: Store;
  readonly #keepsAdmin: boolean;

  /** With `keepAdmin`, a change that would leave no admin is refused. */
  constructor(store: Store, { keepAdmin = false } = {}) {
    this.#keepsAdmin = keepAdmin;
    this.#store = store;
  }

  create<K extends Managed>(kind: K, item: Items[K]): Promise<void> {
    return this.#store.transact((tx) => insert(tx, kind, item), { kind, name: item.name });
  }

  update<K extends Managed>(kind: K, name: string, change: (item: Items[K]) => Items[K]): Promise<Items[K]> {
    return this.#change(kind, name, async (tx) => {
      const item = change(await find(tx, kind, name));
      await save(tx, kind, item);
      return item;
    });
  }

  /** Creates or replaces. */
  put<K extends Managed>(kind: K, name: string, make: (old: Items[K] | undefined) => Items[K]): Promise<void> {
    return this.#change(kind, name, async (tx) => save(tx, kind, make(await tx.get(kind, checkName(kind, name)))));
  }

  /** Disabling ends all of the user's logins, keys and sign-ins. Enabling brings none of them back. */
  setDisabled(name: string, disabled: boolean): Promise<void> {
    return this.#change("user", name, async (tx) =>
      tx.put("user", { ...(await find(tx, "user", name)), disabled: disabled || undefined }),
    );
  }

  delete(kind: Managed, name: string): Promise<void> {
    return this.#change(kind, name, async (tx) => {
      await tx.delete(kind, (await find(tx, kind, name)).name);
      if (kind !== "group") return;
      // Or they would be members of any later group of this name.
      const leave = <T extends User | Client>(member: T): T => ({
        ...member,
        groups: member.groups.filter((each) => each !== name),
      });
      await tx.putMany("user", (await tx.usersOf("group", name)).map(leave));
      await tx.putMany("client", (await clientsIn(tx, name)).map(leave));
    });
  }

  #change<T>(kind: Managed, name: string, work: (tx: Transaction) => Promise<T>): Promise<T> {
    return this.#store.transact(
      async (tx) => {
        // Before the work, which may take the name from those who have it.
        const affected = kind === "user" ? [name] : (await tx.usersOf(kind, name)).map((user) => user.name);
        if (kind === "group") {
          for (const client of await clientsIn(tx, name)) affected.push(CLIENT_PREFIX + client.name);
        }
        const guarded = this.#keepsAdmin && (await concernsAdmins(tx, kind, name)) && (await findAdmin(tx));
        const result = await work(tx);
        if (guarded && !(await findAdmin(tx))) {
          throw badRequest("this would take away the last admin: make another first, or add --force");
        }
        await revokeLapsed(tx, Date.now(), affected);
        return result;
      },
      { kind, name },
    );
  }
}
