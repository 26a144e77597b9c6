import type { Grant, Items, Kind, Revocation } from "../model.ts";

export { MAX_REVOCATION_LEEWAY as KEEP_EXPIRED } from "../../policy/validity.ts";

export interface Reader {
  get<K extends Kind>(kind: K, name: string): Promise<Items[K] | undefined>;
  /** In the order that they were created. */
  list<K extends Kind>(kind: K): Promise<Items[K][]>;
  /** All, or those of one user. */
  grants(user?: string): Promise<Grant[]>;
  /** In the order of their serials. */
  revocationsAfter(serial: number): Promise<Revocation[]>;
}

export interface Transaction extends Reader {
  /** Creates, or replaces in place. */
  put<K extends Kind>(kind: K, item: Items[K]): Promise<void>;
  delete(kind: Kind, name: string): Promise<void>;
}

export interface Store extends Reader {
  /**
   * Runs `work` while no other transaction runs, in any process. It resolves once the changes are on disk; if `work`
   * throws, none is made. `work` may be run again, so it must do nothing else that lasts.
   */
  transact<T>(work: (tx: Transaction) => Promise<T>): Promise<T>;
  /** Reports edits that went around `transact`: undefined for one that was taken, or why it was not. */
  watch(listener: (problem: string | undefined) => void): void;
  close(): Promise<void>;
}

export interface StoreOptions {
  /** A store file that does not exist yet counts as empty. */
  readonly create?: boolean;
  /** Where a store file's state is kept, if not beside it. */
  readonly state?: string;
}
