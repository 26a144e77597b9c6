import { quote } from "../../base/errors.ts";
import type { Reader, Transaction } from "../db/store.ts";
import { ApiError, badRequest } from "../model/api-error.ts";
import type { Group, Rights, User } from "../model/model.ts";
import { missingRight } from "../model/rights.ts";
import { resetFactors } from "./changes.ts";
import { membersOf, readItem, readUser, rightsOf } from "./read.ts";
import { saveItem } from "./write.ts";

/** What the admin calls and the console need, unless the flags of `jwtd` say otherwise. */
export const ADMIN_RIGHTS = { jwtd: { scope: "admin" } } as const satisfies Rights;

export function makesAdmins(rights: readonly Rights[]): boolean {
  return missingRight(rights, "jwtd", ADMIN_RIGHTS.jwtd) === undefined;
}

export async function isAdmin(reader: Reader, user: User): Promise<boolean> {
  return !user.disabled && makesAdmins(await rightsOf(reader, user));
}

/** The name of any one admin who can sign in, and has no end. */
export async function findAdmin({ db }: Reader): Promise<string | undefined> {
  const rows = await db.selectFrom("groups").select("data").where("data", "like", '%"jwtd":%').execute();
  const groups = rows.map(({ data }) => JSON.parse(data) as Group).filter(({ rights }) => makesAdmins([rights]));
  if (groups.length === 0) return undefined;
  const found = await db
    .selectFrom("memberships")
    .innerJoin("users", "users.name", "memberships.owner")
    .innerJoin("credentials", "credentials.owner", "users.name")
    .select("users.name")
    .where(
      "group_name",
      "in",
      groups.slice(0, 1000).map(({ name }) => name),
    )
    .where("kind", "in", ["password", "passkey"])
    .where("memberships.expires", "is", null)
    .where("users.expires", "is", null)
    .where("disabled", "=", 0)
    .limit(1)
    .executeTakeFirst();
  return found?.name;
}

/** Refuses a change that would leave no admin, if there was one. */
export async function keepingAdmin<T>(
  tx: Transaction,
  work: () => Promise<T>,
  advice = "make another first",
): Promise<T> {
  const had = await findAdmin(tx);
  const result = await work();
  if (had === undefined || (await findAdmin(tx)) !== undefined) return result;
  throw badRequest(`this would take away the last admin: ${advice}`);
}

/** Makes the user `admin` an admin who can sign in, in a store that has none. It resolves to whether that user was there. */
export async function makeAdmin(tx: Transaction, passwordHash: string): Promise<boolean> {
  const user = await readUser(tx, "admin");
  const admin = (user ?? (await readItem(tx, "group", "admin"))) && (await findAdmin(tx));
  if (admin) {
    const advice = tx.isYaml
      ? 'to set a password, use "jwtd-ctl user update"'
      : 'to let them back in, use "jwtd-ctl user invite --reset-factors"';
    throw new ApiError("already_exists", `an admin already exists, ${quote(admin)}: ${advice}`);
  }
  if (user?.disabled && tx.isYaml) {
    throw badRequest('the user "admin" is disabled: run "jwtd-ctl user enable admin" first');
  }
  const groups = [...new Set(user?.groups).add(await adminGroup(tx))];
  await saveItem(tx, "user", {
    ...user,
    name: "admin",
    passwordHash,
    groups,
    disabled: undefined,
    machine: undefined,
    expires: undefined,
    ends: undefined,
  });
  await resetFactors(tx, "admin", false);
  return user !== undefined;
}

/** Finds or makes a group for the admin. Nobody else gains a right by it. */
async function adminGroup(tx: Transaction): Promise<string> {
  for (let number = 1; ; number++) {
    const name = number === 1 ? "admin" : `admin-${number}`;
    const group = await readItem(tx, "group", name);
    if (group && makesAdmins([group.rights])) return name;
    if (group || (await membersOf(tx, name, 2)).some((member) => member !== "admin")) continue;
    await saveItem(tx, "group", { name, rights: ADMIN_RIGHTS });
    return name;
  }
}
