// The audit trail. Events are added in the transaction of their change, and no call changes or removes one.
import { distinctBy } from "../../base/memo.ts";
import { insertAll, nextNumber } from "../db/database.ts";
import type { NewEvent, Reader, Transaction } from "../db/store.ts";
import type { Tables } from "../db/tables.ts";

export interface AuditEvent {
  readonly time: string;
  readonly actor: string;
  readonly action: string;
  readonly target: string;
  readonly before: unknown;
  readonly after: unknown;
  readonly address: string | null;
}

const HOUR = 3_600_000;

export function dayOf(time: number): string {
  return new Date(time).toISOString().slice(0, 10);
}

export async function appendEvents(tx: Transaction, events: readonly NewEvent[]): Promise<void> {
  if (events.length === 0) return;
  const first = await nextNumber(tx.db, "events", "id");
  const json = (value: unknown): string | null => (value === undefined ? null : JSON.stringify(value));
  const rows = events.map(({ action, target, before, after, affects = null, actor = tx.actor }, at) => {
    return {
      id: first + at,
      time: tx.now,
      actor: actor.name,
      address: actor.address ?? null,
      action,
      target,
      before: json(before),
      after: json(after),
      affects,
    };
  });
  await insertAll(tx.db, "events", rows);
  await addToTotal(tx, "sign-ins", events.filter(({ action }) => action === "sign-in").length);
}

export async function addToTotal(
  { db, now }: Transaction,
  name: string,
  count: number,
  day = dayOf(now),
): Promise<void> {
  if (count === 0) return;
  const added = db.insertInto("totals").values({ day, name, count });
  await added
    .onConflict((conflict) =>
      conflict.columns(["day", "name"]).doUpdateSet((eb) => ({ count: eb("totals.count", "+", count) })),
    )
    .execute();
}

/** Failures are counted by account and hour, so that a flood of them cannot fill the store. */
export async function recordFailure(tx: Transaction, user: string, step: string): Promise<void> {
  await addToTotal(tx, "failures", 1);
  const recent = tx.db.selectFrom("events").selectAll().where("target", "=", user).orderBy("id", "desc").limit(200);
  const open = (await recent.execute()).find(
    ({ action, time }) => action === "sign-in.failed" && Math.floor(time / HOUR) === Math.floor(tx.now / HOUR),
  );
  if (open === undefined) {
    return tx.record({ action: "sign-in.failed", target: user, after: { count: 1, steps: [step] } });
  }
  const { count, steps } = JSON.parse(open.after!) as { count: number; steps: string[] };
  const after = JSON.stringify({ count: count + 1, steps: [...new Set(steps).add(step)] });
  await tx.db.updateTable("events").set({ after }).where("id", "=", open.id).execute();
}

export function eventOf({ time, actor, action, target, before, after, address }: Tables["events"]): AuditEvent {
  const parsed = (text: string | null): unknown => (text === null ? null : JSON.parse(text));
  return {
    time: new Date(time).toISOString(),
    actor,
    action,
    target,
    before: parsed(before),
    after: parsed(after),
    address,
  };
}

export interface EventQuery {
  /** The actor or the target. */
  readonly user?: string | undefined;
  readonly action?: string | undefined;
  readonly since?: number | undefined;
  /** The id that the last page ended with. */
  readonly cursor?: number | undefined;
  readonly order: "asc" | "desc";
  readonly limit: number;
}

/** One page. Each branch of the query follows one index. */
export async function listEvents(
  { db }: Reader,
  { user, action, since, cursor, order, limit }: EventQuery,
): Promise<Tables["events"][]> {
  let query = db.selectFrom("events").selectAll().orderBy("id", order).limit(limit);
  // One lower bound, since of two SQLite may seek to the lesser, and read on from there.
  let least = cursor !== undefined && order === "asc" ? cursor + 1 : 0;
  if (cursor !== undefined && order === "desc") query = query.where("id", "<", cursor);
  if (since !== undefined) {
    const first = await db
      .selectFrom("events")
      .select("id")
      .where("time", ">=", since)
      .orderBy("time")
      .orderBy("id")
      .limit(1)
      .executeTakeFirst();
    if (first === undefined) return [];
    least = Math.max(least, first.id);
  }
  query = query.where("id", ">=", least);
  if (action !== undefined) query = query.where("action", "=", action);
  if (user === undefined) return query.execute();
  const rows = [
    ...(await query.where("actor", "=", user).execute()),
    ...(await query.where("target", "=", user).execute()),
  ];
  return distinctBy(rows, ({ id }) => id)
    .sort((a, b) => (order === "asc" ? a.id - b.id : b.id - a.id))
    .slice(0, limit);
}
