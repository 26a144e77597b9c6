import { join } from "node:path";
import { readItems } from "../../src/issuer/directory/read.ts";
import { saveItem } from "../../src/issuer/directory/write.ts";
import { openStore } from "../../src/issuer/store/open.ts";
import { cleanUp, onCleanup, tempFolder } from "./cleanup.ts";
import { startPostgres } from "./databases.ts";

export const ENGINES = ["a file", "SQLite", "PostgreSQL"];
export const DATABASES = ENGINES.slice(1);

/** Within a suite. It gives the way to get a place for a new store. */
export function storesIn(engine) {
  let postgres;
  before(async function () {
    postgres = engine === "PostgreSQL" && (await startPostgres(this));
  });
  after(cleanUp);
  return async () =>
    postgres ? postgres.newDatabase() : join(tempFolder(), engine === "SQLite" ? "jwtd.db" : "store.yml");
}

export const STORE_SECRET = "the secret of the tests' stores, long enough";

export async function open(location, options = {}) {
  const store = await openStore(location, {
    create: true,
    ...(location.includes("://") && { secret: STORE_SECRET }),
    ...options,
  });
  onCleanup(() => store.close());
  return store;
}

export const change = (store, work) => store.change({ name: "test" }, work);

export async function saveAll(tx, kind, items) {
  for (const item of items) await saveItem(tx, kind, item);
}

export const save = (store, kind, ...items) => change(store, (tx) => saveAll(tx, kind, items));
export const names = async (store, kind) => (await readItems(store, kind)).map(({ name }) => name);

/** The rows of these tables, in an order that does not depend on the database. */
export function dump(store, ...tables) {
  const rowsOf = async (table) =>
    (await store.db.selectFrom(table).selectAll().execute())
      .map((row) => JSON.stringify(row))
      .sort((a, b) => a.localeCompare(b));
  return Promise.all(tables.map(rowsOf));
}
