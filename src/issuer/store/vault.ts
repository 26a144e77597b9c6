import { existsSync } from "node:fs";
import { dirname } from "node:path";
import { digest } from "../../base/digest.ts";
import { readText } from "../../base/files.ts";
import { derive, seal, unseal } from "../../base/seal.ts";
import { type Reader, saveSetting, settingOf, type Transaction, type Vault } from "../db/store.ts";
import { newSecret } from "../db/tickets.ts";
import type { ApiError } from "../model/api-error.ts";
import { storeUnavailable } from "../model/api-error.ts";
import { replaceFile } from "../yaml/durable.ts";

/** Where a store's secret is: in the table, or in a file beside the store. PostgreSQL has no such file. */
export interface SecretSource {
  readonly text?: string | undefined;
  readonly file?: string | undefined;
}

/** The store keeps this digest of its secret, to tell a wrong one. */
export function secretCheck(secret: string): string {
  return digest(derive(secret, "store check"));
}

/** Writes a new secret to a file, where nothing is lost if the process dies meanwhile. */
export async function writeSecret(file: string, secret: string): Promise<void> {
  await replaceFile(file, `${secret}\n`, dirname(file));
}

export class StoreVault implements Vault {
  source: SecretSource;

  constructor(source: SecretSource) {
    this.source = source;
  }

  async seal(tx: Transaction, text: string): Promise<string> {
    return seal(text, derive(await this.ensure(tx), "store"));
  }

  async open(reader: Reader, sealed: string): Promise<string> {
    const text = await unseal(sealed, derive((await this.secret(reader))!, "store"));
    if (text === undefined) throw storeUnavailable("a secret in the store is damaged: restore a backup");
    return text;
  }

  /** The secret, which is chosen now if nothing has been encrypted yet. */
  async ensure(tx: Transaction): Promise<string> {
    const known = await this.secret(tx);
    if (known !== undefined) return known;
    const { text, file } = this.source;
    if (text === undefined && file === undefined) throw this.#missing();
    const secret = this.#candidates()[0] ?? newSecret();
    if (text === undefined && !existsSync(file!)) await writeSecret(file!, secret);
    await saveSetting(tx, "secret", secretCheck(secret));
    return secret;
  }

  /** Undefined if nothing has been encrypted yet. A wrong or missing one is an error, and never a reason to make another. */
  async secret(reader: Reader): Promise<string | undefined> {
    const check = await settingOf(reader, "secret");
    if (check === undefined) return undefined;
    const candidates = this.#candidates();
    const found = candidates.find((each) => secretCheck(each) === check);
    if (found !== undefined) return found;
    if (candidates.length === 0) throw this.#missing();
    throw storeUnavailable(
      `${this.source.text === undefined ? this.source.file : '"storeSecret"'} is not this store's secret: ${IF_LOST}`,
    );
  }

  /** A change of secret that was cut short leaves the new one beside the old. */
  #candidates(): string[] {
    const { text, file } = this.source;
    if (text !== undefined || file === undefined) return [text ?? []].flat();
    return [file, `${file}.new`].filter(existsSync).map((path) => readText(path).trim());
  }

  #missing(): ApiError {
    const { file } = this.source;
    return storeUnavailable(
      file
        ? `the store's secret, ${file}, is missing: ${IF_LOST}`
        : `this store needs its secret: give "storeSecret" in the table, or set JWTD_STORE_SECRET`,
    );
  }
}

const IF_LOST = 'put the right one back, or if it is lost, run "jwtd-ctl store rekey --lost"';

/** Encrypts all of a store's secrets anew. With no old secret, the signing keys and the authenticators' codes are given up. */
export async function reseal(tx: Transaction, old: string | undefined, secret: string): Promise<void> {
  const { db } = tx;
  if (old === undefined) {
    await db.deleteFrom("signing_keys").execute();
    const owners = await db.selectFrom("credentials").select("owner").where("kind", "=", "totp").execute();
    // Their recovery codes stay, so that a password alone still gets no one in.
    await db.updateTable("credentials").set({ secret: "" }).where("kind", "=", "totp").execute();
    for (const { owner } of owners) tx.record({ action: "factor.delete", target: owner, before: { kind: "totp" } });
  }
  const again = async (sealed: string): Promise<string> =>
    seal((await unseal(sealed, derive(old!, "store")))!, derive(secret, "store"));
  for (const { kid, secret: sealed } of await db
    .selectFrom("signing_keys")
    .selectAll()
    .where("secret", "is not", null)
    .execute()) {
    await db
      .updateTable("signing_keys")
      .set({ secret: await again(sealed!) })
      .where("kid", "=", kid)
      .execute();
  }
  for (const { id, secret: sealed } of await db
    .selectFrom("credentials")
    .selectAll()
    .where("kind", "=", "totp")
    .where("secret", "!=", "")
    .execute()) {
    await db
      .updateTable("credentials")
      .set({ secret: await again(sealed) })
      .where("id", "=", id)
      .execute();
  }
  const sealedTable = await settingOf(tx, "table");
  const table = old && sealedTable && (await unseal(sealedTable, derive(old, "store")));
  await saveSetting(tx, "table", table && (await seal(table, derive(secret, "store"))));
  await saveSetting(tx, "secret", secretCheck(secret));
}
