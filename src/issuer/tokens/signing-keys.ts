// The keys of a store that signs by itself. They are RSA, which every application takes.
import { createPrivateKey, createPublicKey, generateKeyPair, type KeyObject } from "node:crypto";
import { promisify } from "node:util";
import { describeKey } from "../../auth/jwt/key.ts";
import type { Reader, Store, Transaction, Vault } from "../db/store.ts";
import type { Tables } from "../db/tables.ts";
import { timeText } from "../directory/views.ts";
import { JWTD } from "../model/model.ts";
import { revokeTokens } from "./revoke.ts";
import { type KeyRing, keyRing } from "./signer.ts";

const DAY = 86_400_000;
const SIGNS_FOR = 90 * DAY;
/** The next key is published this long before it signs, and the last one stays this long after. */
const OVERLAP = 7 * DAY;

export async function newSigningKey(): Promise<KeyObject> {
  return (await promisify(generateKeyPair)("rsa", { modulusLength: 2048 })).privateKey;
}

/** A public key is kept only to verify what it signed. */
export async function addSigningKey(tx: Transaction, vault: Vault, key: KeyObject, activates: number): Promise<void> {
  const [open, isSecret] = key.type === "private" ? [createPublicKey(key), true] : [key, false];
  const kid = describeKey(open).fingerprint;
  const secret = isSecret ? await vault.seal(tx, key.export({ type: "pkcs8", format: "pem" }) as string) : null;
  await tx.db
    .insertInto("signing_keys")
    .values({ kid, activates, secret, public_key: open.export({ type: "spki", format: "pem" }) as string })
    .execute();
  tx.record({ action: "signing-key.add", target: kid, after: { signs: isSecret ? timeText(activates) : "never" } });
}

function readKeys({ db }: Reader): Promise<Tables["signing_keys"][]> {
  return db.selectFrom("signing_keys").selectAll().orderBy("activates", "desc").execute();
}

export async function hasSigningKeys(reader: Reader): Promise<boolean> {
  return (await readKeys(reader)).length > 0;
}

/** Has this key sign from now on. With `revoke`, nothing that an earlier one signed is good any more. */
export async function rotateSigningKey(tx: Transaction, vault: Vault, key: KeyObject, revoke: boolean): Promise<void> {
  // One that was only published ahead has signed nothing.
  await tx.db
    .deleteFrom("signing_keys")
    .where("activates", ">=", revoke ? -1 : tx.now)
    .execute();
  await addSigningKey(tx, vault, key, tx.now);
  if (!revoke) return;
  const keys = tx.db.selectFrom("grants").select("id").where("kind", "=", "key");
  await revokeTokens(tx, await tx.db.selectFrom("tokens").selectAll().where("grant_id", "not in", keys).execute());
  tx.record({ action: "signing-key.revoke", target: "all earlier keys" });
}

/** The keys as they stand, after making the first or the next if that is due. It gives `known` again if that is still right. */
export async function currentKeys(store: Store, known?: KeyRing): Promise<KeyRing> {
  const newest = (rows: readonly Tables["signing_keys"][]): number =>
    rows.find(({ secret }) => secret)?.activates ?? -Infinity;
  let rows = await readKeys(store);
  if (newest(rows) + SIGNS_FOR - OVERLAP <= store.now) {
    const key = await newSigningKey();
    await store.change(JWTD, async (tx) => {
      const last = newest(await readKeys(tx));
      if (last + SIGNS_FOR - OVERLAP > tx.now) return;
      await addSigningKey(tx, store.vault, key, last === -Infinity ? tx.now : tx.now + OVERLAP);
    });
    rows = await readKeys(store);
  }
  const { now } = store;
  const signing = rows.filter(({ secret }) => secret);
  // If the clock has been set back, the oldest signs.
  const current = signing.find(({ activates }) => activates <= now) ?? signing.at(-1)!;
  const others = rows.filter((row, at) => row !== current && (at === 0 || rows[at - 1]!.activates + OVERLAP > now));
  if (known?.keys.map(({ kid }) => kid).join() === [current, ...others].map(({ kid }) => kid).join()) return known;
  const secret = createPrivateKey(await store.vault.open(store, current.secret!));
  return keyRing(
    secret,
    others.map((row) => describeKey(createPublicKey(row.public_key))),
  );
}
