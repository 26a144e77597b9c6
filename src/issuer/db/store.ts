import { badRequest } from "../model/api-error.ts";
import type { Actor, DirectoryKind } from "../model/model.ts";
import type { Queries } from "./database.ts";

export interface Reader {
  readonly db: Queries;
  readonly now: number;
}

/** An entry of the audit trail. It holds no secret. */
export interface NewEvent {
  readonly action: string;
  readonly target: string;
  readonly before?: unknown;
  readonly after?: unknown;
  /** The user whose access may have changed, or `EVERYONE`. Servers forget what they knew of them. */
  readonly affects?: string;
  /** In place of the transaction's. */
  readonly actor?: Actor;
}

export const EVERYONE = "";

export interface Transaction extends Reader {
  readonly actor: Actor;
  /** The items that have changed. Before it commits, all that depended on them is judged again. */
  readonly touched: Readonly<Record<DirectoryKind, Set<string>>>;
  /** It is the Go programs' file, which has no place for addresses, ends or second factors. */
  readonly isYaml: boolean;
  record(event: NewEvent): void;
}

export interface Store extends Reader {
  readonly isYaml: boolean;
  readonly vault: Vault;
  /** Runs `work` while no other change does, in any process. If it throws, nothing changes. It may be run again. */
  change<T>(actor: Actor, work: (tx: Transaction) => Promise<T>): Promise<T>;
}

/** Encrypts what must be read back, so that a copy of the store alone lets no one sign or sign in. */
export interface Vault {
  seal(tx: Transaction, text: string): Promise<string>;
  open(reader: Reader, sealed: string): Promise<string>;
}

export async function settingOf({ db }: Reader, name: string): Promise<string | undefined> {
  return (await db.selectFrom("settings").select("value").where("name", "=", name).executeTakeFirst())?.value;
}

export async function saveSetting({ db }: Transaction, name: string, value: string | undefined): Promise<void> {
  await db.deleteFrom("settings").where("name", "=", name).execute();
  if (value !== undefined) await db.insertInto("settings").values({ name, value }).execute();
}

/** `secondFactor: required`, as the last table that served the store had it. */
export async function requiresSecondFactor(reader: Reader): Promise<boolean> {
  return (await settingOf(reader, "secondFactor")) === "required";
}

export function needDatabase({ isYaml }: Pick<Store, "isYaml">, what: string): void {
  if (isYaml) {
    throw badRequest(`a YAML store has no place for ${what}: move it with "jwtd-ctl store copy FILE jwtd.db"`);
  }
}
