import pg from "pg";
import { isUnknownCa, messageOf } from "../../base/errors.ts";
import { ApiError, storeUnavailable } from "../model/api-error.ts";
import type { Connection, Database } from "./database.ts";

const PATIENCE = 5000;
const STATEMENT_TIME = 15_000;
/** "jwtd" in ASCII. Every version of jwtd takes this lock to write. */
const WRITE_LOCK = 0x6a777464;
const AS_PSQL = "sslmode=require&uselibpqcompat=true";

/** A store that several machines share. */
export class Postgres implements Database {
  readonly dialect = "postgres";
  readonly name = "the PostgreSQL database";
  readonly reader: Connection;
  readonly #pool: pg.Pool;

  constructor(url: string) {
    this.#pool = new pg.Pool({
      connectionString: url,
      max: 10,
      connectionTimeoutMillis: PATIENCE,
      query_timeout: STATEMENT_TIME,
      keepAlive: true,
    });
    // A lost connection fails its query, if it has one, and the pool makes another.
    this.#pool.on("error", () => undefined).on("connect", (client) => client.on("error", () => undefined));
    this.reader = connectionOf(this.#pool);
  }

  async transact<T>(mode: "write" | "snapshot", work: (connection: Connection) => Promise<T>): Promise<T> {
    const client = await Promise.resolve()
      .then(() => this.#pool.connect())
      .catch(failure);
    const connection = connectionOf(client);
    let isClean = false;
    try {
      // What a writer reads once it has the lock must be what the last holder wrote. One that stalls loses the lock.
      await connection.query(
        mode === "write"
          ? `begin isolation level read committed; set local idle_in_transaction_session_timeout = '10s'; select pg_advisory_xact_lock(${WRITE_LOCK})`
          : "begin isolation level repeatable read read only",
      );
      const result = await work(connection);
      await connection.query("commit");
      isClean = true;
      return result;
    } catch (error) {
      if (error instanceof ApiError && error.status < 500) {
        isClean = await client.query("rollback").then(Boolean, () => false);
      }
      throw error;
    } finally {
      client.release(!isClean);
    }
  }

  close(): Promise<void> {
    return this.#pool.end();
  }
}

function connectionOf(client: pg.Pool | pg.PoolClient): Connection {
  return {
    async query(text, values) {
      try {
        const { rows, rowCount } = await client.query(text, values as unknown[] | undefined);
        return { rows, changed: rowCount ?? 0 };
      } catch (error) {
        return failure(error);
      }
    },
  };
}

function failure(error: unknown): never {
  // psql takes sslmode=require to mean any certificate. That is left as the operator's choice, made in the URL.
  const advice = isUnknownCa(error)
    ? `: add sslrootcert=FILE to the URL, naming the server's CA; or ${AS_PSQL}, to accept any certificate as psql does`
    : (error as NodeJS.ErrnoException | undefined)?.code === "ERR_TLS_CERT_ALTNAME_INVALID"
      ? `: use a host that the certificate names; or add ${AS_PSQL} to the URL, to check only its sslrootcert as psql does`
      : "";
  throw storeUnavailable(`PostgreSQL: ${messageOf(error)}${advice}`);
}
