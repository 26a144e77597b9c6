import { sql } from "kysely";
import { COUNT, inBatches } from "../db/database.ts";
import { EVERYONE, needDatabase, type Reader, saveSetting, type Transaction } from "../db/store.ts";
import { TABLE_NAMES, type TableName, VERSION_4 } from "../db/tables.ts";
import { takeSnapshot } from "../directory/read.ts";
import { badRequest } from "../model/api-error.ts";
import { type Actor, DIRECTORY_KINDS, type User } from "../model/model.ts";
import type { OpenStore } from "./open-store.ts";
import { reseal } from "./vault.ts";

const PAGE = 5000;
/** What tells each table's rows apart, where that is not its first column alone. */
const ORDER: Partial<Record<TableName, readonly string[]>> = {
  memberships: ["owner", "position"],
  guesses: ["owner", "source"],
  visits: ["owner", "day", "host", "route"],
  totals: ["day", "name"],
};

/** Copies tables as they are, a page at a time. A row that the target already has stays. */
export async function copyTables(
  from: Reader,
  to: Transaction,
  tables: readonly TableName[] = TABLE_NAMES,
): Promise<void> {
  for (const table of tables) {
    const keys = ORDER[table] ?? [VERSION_4[table][0].split(" ")[0]!];
    const columns = sql.join(keys.map((key) => sql.ref(key)));
    const query = from.db.selectFrom(table).selectAll().orderBy(columns).limit(PAGE);
    let rows: Record<string, unknown>[] = await query.execute();
    while (rows.length > 0) {
      await inBatches(rows, (some) =>
        to.db
          .insertInto(table)
          .values(some as never)
          .onConflict((conflict) => conflict.doNothing())
          .execute(),
      );
      rows = await query
        .where(sql<boolean>`(${columns}) > (${sql.join(keys.map((key) => rows.at(-1)![key]))})`)
        .execute();
    }
  }
}

export async function countRows({ db }: Reader, table: TableName): Promise<number> {
  return (
    await db
      .selectFrom(table as "users")
      .select(COUNT)
      .executeTakeFirstOrThrow()
  ).count;
}

/** Copies everything, as of one moment, into an empty store. It resolves to how many there were of each kind. */
export function copyStore(from: OpenStore, to: OpenStore, actor: Actor): Promise<Record<string, number>> {
  return from.snapshot((source) =>
    to.change(actor, async (tx) => {
      for (const table of ["users", "groups", "schemas", "clients", "grants", "revocations", "signing_keys"] as const) {
        if ((await countRows(tx, table)) > 0) {
          throw badRequest(`the target already has ${table.replace("_", " ")}: copy into an empty store`);
        }
      }
      for (const table of TABLE_NAMES) await tx.db.deleteFrom(table).execute();
      await copyTables(source, tx);
      await saveSetting(tx, "file", undefined);
      await carrySecret(await from.vault.secret(source), tx, to);
      if (to.isYaml) await fillFile(tx);
      tx.record({ action: "store.copy", target: "the store", affects: EVERYONE });
      const counted = ["users", "groups", "schemas", "clients", "grants", "revocations"] as const;
      return Object.fromEntries(
        await Promise.all(counted.map(async (table) => [table, await countRows(tx, table)] as const)),
      );
    }),
  );
}

/** Has what was encrypted under `secret` open with the target's own. */
async function carrySecret(secret: string | undefined, tx: Transaction, to: OpenStore): Promise<void> {
  if (secret === undefined) return;
  needDatabase(to, "signing keys or second factors");
  await saveSetting(tx, "secret", undefined);
  await reseal(tx, secret, await to.vault.ensure(tx));
}

async function fillFile(tx: Transaction): Promise<void> {
  const all = await takeSnapshot(tx);
  for (const {
    passwordHash = "$2",
    email,
    fullName,
    machine,
    expires,
    ends,
    factors,
  } of all.user.values() as Iterable<User>) {
    if (
      !passwordHash.startsWith("$2") ||
      factors.length > 0 ||
      (email ?? fullName ?? machine ?? expires ?? ends) !== undefined
    ) {
      throw badRequest("a YAML store has no place for this one's passwords, addresses, ends or second factors");
    }
  }
  for (const kind of DIRECTORY_KINDS) for (const name of all[kind].keys()) tx.touched[kind].add(name);
}
