// What SQLite and PostgreSQL have in common, and the one set of queries over both.
import {
  type DatabaseConnection,
  type Driver,
  type Insertable,
  Kysely,
  type KyselyPlugin,
  OperationNodeTransformer,
  PostgresAdapter,
  PostgresIntrospector,
  PostgresQueryCompiler,
  type QueryResult,
  sql,
  SqliteQueryCompiler,
  TableNode,
} from "kysely";
import { TABLE_PREFIX, type Tables, VERSION_4 } from "./tables.ts";

export interface Connection {
  /** It rejects with `store_unavailable`. */
  query(text: string, values?: readonly unknown[]): Promise<{ rows: unknown[]; changed: number }>;
}

export interface Database {
  readonly dialect: "sqlite" | "postgres";
  /** For messages. It holds no password. */
  readonly name: string;
  /** Sees what has been committed. */
  readonly reader: Connection;
  /** Writers take turns, in all processes, and resolve once their changes are on disk. A snapshot sees one moment. */
  transact<T>(mode: "write" | "snapshot", work: (connection: Connection) => Promise<T>): Promise<T>;
  close(): Promise<void>;
}

export type Queries = Kysely<Tables>;

/** Rows in one statement. Both databases take 32,766 values. */
const BATCH = 1000;

class Prefixer extends OperationNodeTransformer {
  protected override transformTable(node: TableNode): TableNode {
    // An alias has none, and a subquery has been here before.
    const { name } = node.table.identifier;
    return Object.hasOwn(VERSION_4, name) || name === "migrations" ? TableNode.create(TABLE_PREFIX + name) : node;
  }
}

const PREFIXED: KyselyPlugin = {
  transformQuery: ({ node }) => new Prefixer().transformNode(node),
  transformResult: async ({ result }) => result,
};

/** Neither database keeps a NUL or half a surrogate pair in text. So no stored name has one, and a search for one finds nothing. */
function storable(value: unknown): unknown {
  return typeof value === "string" ? value.replace(/[\0\p{Cs}]/gu, "\ufffd\x01") : (value ?? null);
}

export function queriesOn(connection: Connection, dialect: Database["dialect"]): Queries {
  const own = {
    async executeQuery<R>({
      sql: text,
      parameters,
    }: {
      sql: string;
      parameters: readonly unknown[];
    }): Promise<QueryResult<R>> {
      const { rows, changed } = await connection.query(text, parameters.map(storable));
      return { rows: rows as R[], numAffectedRows: BigInt(changed) };
    },
  } as DatabaseConnection;
  const nothing = async (): Promise<void> => undefined;
  const driver = { init: nothing, acquireConnection: async () => own, releaseConnection: nothing } as unknown as Driver;
  // Not SqliteAdapter, which would have Kysely queue the queries itself.
  return new Kysely({
    plugins: [PREFIXED],
    dialect: {
      createDriver: () => driver,
      createAdapter: () => new PostgresAdapter(),
      createQueryCompiler: () => (dialect === "sqlite" ? new SqliteQueryCompiler() : new PostgresQueryCompiler()),
      createIntrospector: (db) => new PostgresIntrospector(db),
    },
  });
}

export async function inBatches<T, R>(items: Iterable<T>, work: (some: T[]) => Promise<readonly R[]>): Promise<R[]> {
  const [all, results] = [[...items], [] as (readonly R[])[]];
  for (let at = 0; at < all.length; at += BATCH) results.push(await work(all.slice(at, at + BATCH)));
  return results.flat();
}

export async function insertAll<T extends keyof Tables>(
  db: Queries,
  table: T,
  rows: Iterable<Insertable<Tables[T]>>,
): Promise<void> {
  await inBatches(rows, (some) =>
    db
      .insertInto(table)
      .values(some as never)
      .execute(),
  );
}

/** One more than the highest number in a column. */
export async function nextNumber<T extends keyof Tables>(
  db: Queries,
  table: T,
  column: keyof Tables[T] & string,
): Promise<number> {
  const query = db.selectFrom(table as "events").select(({ fn }) => fn.max(column as "id").as("last"));
  return ((await query.executeTakeFirstOrThrow()).last ?? 0) + 1;
}

export const COUNT = sql<number>`cast(count(*) as double precision)`.as("count");
