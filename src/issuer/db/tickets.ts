// Short-lived records that a secret finds: codes, links, devices' requests. Only the secret's hash is kept.
import { randomBytes } from "node:crypto";
import { digest } from "../../base/digest.ts";
import type { Reader, Transaction } from "./store.ts";

export interface Ticket<Data> {
  readonly data: Data;
  readonly expires: number;
  /** It ends with this user's epoch; with no epoch, only when they are deleted. */
  readonly owner?: { readonly name: string; readonly epoch?: number };
}

export function newSecret(): string {
  return randomBytes(32).toString("base64url");
}

/** The tickets of one kind. */
export class Tickets<Data> {
  readonly kind: string;

  constructor(kind: string) {
    this.kind = kind;
  }

  /** One that has expired is found only with `evenExpired`. */
  async find({ db, now }: Reader, secret: string, evenExpired = false): Promise<Ticket<Data> | undefined> {
    const row = await db.selectFrom("tickets").selectAll().where("hash", "=", digest(secret)).executeTakeFirst();
    if (row?.kind !== this.kind || (row.expires <= now && !evenExpired)) return undefined;
    const owner = row.owner === null ? undefined : { name: row.owner, epoch: row.epoch ?? undefined };
    return { data: JSON.parse(row.data) as Data, expires: row.expires, owner };
  }

  async save(tx: Transaction, secret: string, { data, expires, owner }: Ticket<Data>): Promise<void> {
    await this.remove(tx, secret);
    const row = {
      hash: digest(secret),
      kind: this.kind,
      expires,
      data: JSON.stringify(data),
      owner: owner?.name,
      epoch: owner?.epoch,
    };
    await tx.db.insertInto("tickets").values(row).execute();
  }

  async remove({ db }: Transaction, secret: string): Promise<void> {
    await db.deleteFrom("tickets").where("hash", "=", digest(secret)).execute();
  }

  /** Removes all of a user's but the `count` that last longest. */
  async keep({ db }: Transaction, owner: string, count: number): Promise<void> {
    const own = db.selectFrom("tickets").select("hash").where("owner", "=", owner).where("kind", "=", this.kind);
    await db
      .deleteFrom("tickets")
      .where("hash", "in", own.orderBy("expires", "desc").limit(1e6).offset(count))
      .execute();
  }
}
