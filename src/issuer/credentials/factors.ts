// A user's second factors, whatever their kind.
import { needDatabase, type Reader, requiresSecondFactor, type Transaction } from "../db/store.ts";
import type { Tables } from "../db/tables.ts";
import { updateItem } from "../directory/changes.ts";
import { findUser } from "../directory/read.ts";
import { raiseEpoch, spare } from "../directory/write.ts";
import { badRequest } from "../model/api-error.ts";
import type { User } from "../model/model.ts";

const MAX_PASSKEYS = 20;

export type CredentialRow = Tables["credentials"];

export function credentialsOf({ db }: Reader, user: string, ...kinds: string[]): Promise<CredentialRow[]> {
  return db
    .selectFrom("credentials")
    .selectAll()
    .where("owner", "=", user)
    .where("kind", "in", kinds)
    .orderBy("created")
    .execute();
}

/** A user's first ends their other sign-ins and logins, which had a password alone. */
export async function addFactor(
  tx: Transaction,
  user: User,
  row: Pick<CredentialRow, "id" | "kind" | "secret" | "label" | "counter">,
  signIn?: string,
): Promise<void> {
  needDatabase(tx, "second factors");
  if ((await credentialsOf(tx, user.name, "passkey")).length >= MAX_PASSKEYS && row.kind === "passkey") {
    throw badRequest(`you have ${MAX_PASSKEYS} passkeys: remove one first`);
  }
  if (await tx.db.selectFrom("credentials").select("id").where("id", "=", row.id).executeTakeFirst()) {
    throw badRequest("this passkey is already set up");
  }
  await tx.db
    .insertInto("credentials")
    .values({ ...row, owner: user.name, created: tx.now })
    .execute();
  tx.record({
    action: "factor.add",
    target: user.name,
    after: { kind: row.kind, name: row.label },
    affects: user.name,
  });
  if (user.factors.length > 0) return;
  await raiseEpoch(tx, user.name);
  await spare(tx, user.name, { keys: true, signIn });
}

/** The last one ends every sign-in, since none could be shown to have two factors any more. */
export async function removeFactor(tx: Transaction, name: string, id: string): Promise<void> {
  const [user, all] = [await findUser(tx, name), await credentialsOf(tx, name, "passkey", "totp")];
  const found = all.find((each) => each.id === id);
  if (found === undefined) throw badRequest("that has already been removed");
  if (
    user.passwordHash === undefined &&
    found.kind === "passkey" &&
    all.filter(({ kind }) => kind === "passkey").length === 1
  ) {
    throw badRequest("you could not sign in without it: set a password, or add another passkey, first");
  }
  if (all.length === 1 && (await requiresSecondFactor(tx))) {
    throw badRequest("everyone needs a second factor here: add another first");
  }
  await tx.db.deleteFrom("credentials").where("id", "=", id).execute();
  if (found.kind === "totp") {
    await tx.db.deleteFrom("credentials").where("owner", "=", name).where("kind", "=", "recovery").execute();
  }
  tx.record({ action: "factor.delete", target: name, before: { kind: found.kind, name: found.label }, affects: name });
  if (all.length > 1) return;
  await raiseEpoch(tx, name);
  await spare(tx, name, { keys: true });
}

/** A new password ends the user's sign-ins, logins and keys, but for those that are spared. */
export async function setPassword(
  tx: Transaction,
  name: string,
  passwordHash: string,
  spared: Parameters<typeof spare>[2],
): Promise<void> {
  await updateItem(tx, "user", name, (user) => ({ ...user, passwordHash }));
  await spare(tx, name, spared);
}
