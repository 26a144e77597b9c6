// How often each user was let in and refused, by day and route.
import { sql } from "kysely";
import { groupBy } from "../../base/memo.ts";
import { inBatches } from "../db/database.ts";
import type { Reader, Transaction } from "../db/store.ts";
import { addToTotal, dayOf } from "./events.ts";

export interface Visit {
  readonly day: string;
  readonly user: string;
  readonly host: string;
  readonly route: string;
  allowed: number;
  refused: number;
}

export async function saveVisits(tx: Transaction, visits: readonly Visit[]): Promise<void> {
  await inBatches(visits, (some) =>
    tx.db
      .insertInto("visits")
      .values(some.map(({ user: owner, ...rest }) => ({ owner, ...rest })))
      .onConflict((conflict) =>
        conflict.columns(["owner", "day", "host", "route"]).doUpdateSet({
          allowed: sql`jwtd_visits.allowed + excluded.allowed`,
          refused: sql`jwtd_visits.refused + excluded.refused`,
        }),
      )
      .execute(),
  );
  for (const [day, all] of groupBy(visits, (visit) => visit.day)) {
    await addToTotal(
      tx,
      "refusals",
      all.reduce((sum, { refused }) => sum + refused, 0),
      day,
    );
  }
}

/** A day at a time, the earliest first. */
export async function* visitsSince({ db }: Reader, since = 0, user?: string): AsyncGenerator<Visit[]> {
  const own = db.selectFrom("visits").$if(user !== undefined, (query) => query.where("owner", "=", user!));
  for (let day = dayOf(since - 86_400_000); ;) {
    const next = await own.select("day").where("day", ">", day).orderBy("day").limit(1).executeTakeFirst();
    if (next === undefined) return;
    ({ day } = next);
    const rows = own.select(["day", "owner as user", "host", "route", "allowed", "refused"]).where("day", "=", day);
    yield await rows.orderBy("owner").orderBy("host").orderBy("route").execute();
  }
}
