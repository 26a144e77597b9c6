import type { DirectoryKind, Grant, Items, Kind, Revocation, SignInKind, User } from "../model.ts";

export { KEEP_EXPIRED } from "../../policy/validity.ts";

export interface Reader {
  get<K extends Kind>(kind: K, name: string): Promise<Items[K] | undefined>;
  /** The named items that exist, in any order. */
  getMany<K extends Kind>(kind: K, names: readonly string[]): Promise<Items[K][]>;
  /** In the order that they were created. */
  list<K extends Kind>(kind: K): Promise<Items[K][]>;
  /** The users who name this group or schema. */
  usersOf(kind: "group" | "schema", name: string): Promise<User[]>;
  /** Some users, among them one whose password hash is the costliest. */
  costliestUsers(): Promise<User[]>;
  /** All, or those of some users. */
  grants(users?: string | readonly string[]): Promise<Grant[]>;
  grantsOfClient(name: string): Promise<Grant[]>;
  /** All, or those of some users, in the order that they were created. */
  ownedBy<K extends SignInKind>(kind: K, users?: readonly string[]): Promise<Items[K][]>;
  /** In the order of their serials. */
  revocationsAfter(serial: number, limit?: number): Promise<Revocation[]>;
}

export interface Transaction extends Reader {
  /** Creates, or replaces in place. */
  put<K extends Kind>(kind: K, item: Items[K]): Promise<void>;
  /** No two may have the same name. */
  putMany<K extends Kind>(kind: K, items: readonly Items[K][]): Promise<void>;
  delete(kind: Kind, name: string): Promise<void>;
  deleteMany(kind: Kind, names: readonly string[]): Promise<void>;
  /** The highest serial of a revocation, or 0. From here to its end, only this transaction adds any. */
  lastSerial(): Promise<number>;
}

/**
 * What a transaction keeps to, so that others may run beside it. A user, group or schema: it changes that, and the
 * users and logins that depend on it. `tokens`: it issues or revokes tokens of the user of that name.
 */
export interface Scope {
  readonly kind: Exclude<DirectoryKind, "client"> | "tokens";
  readonly name: string;
}

export interface Store extends Reader {
  /** Whether it can change with no transaction, and so with nothing revoked. */
  readonly isEditedByHand: boolean;
  /**
   * Runs `work` while no other transaction runs in its scope, in any process; with no scope, none at all. It resolves
   * once the changes are on disk; if `work` throws, none is made. `work` may be run again, so it must do nothing else
   * that lasts.
   */
  transact<T>(work: (tx: Transaction) => Promise<T>, scope?: Scope): Promise<T>;
  /** Reports edits that went around `transact`: undefined for one that was taken, or why it was not. */
  watch(listener: (problem: string | undefined) => void): void;
  /** What in a store that people edit looks like a slip, each with its line. */
  readonly warnings?: readonly string[];
  close(): Promise<void>;
}

export interface StoreOptions {
  /** A store file that does not exist yet counts as empty. */
  readonly create?: boolean;
  /** Where a store file's state is kept, if not beside it. */
  readonly state?: string;
}
