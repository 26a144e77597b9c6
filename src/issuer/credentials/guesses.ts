// Wrong guesses, counted for each account in the store, so that many addresses and many workers get no more of them.
import { digest } from "../../base/digest.ts";
import { type BackOff, delayLeft, type Failures, recentFailures } from "../../limits/back-off.ts";
import { recordFailure } from "../audit/events.ts";
import type { Reader, Transaction } from "../db/store.ts";
import { Tickets } from "../db/tickets.ts";
import { readUser } from "../directory/read.ts";
import { refuseIfEarly } from "../model/api-error.ts";
import type { User } from "../model/model.ts";

const [MINUTE, DAY] = [60_000, 86_400_000];

/** Whoever guesses codes has the password, and has a chance in 300,000 each time. */
export const GUESSES = {
  password: { free: 30, firstDelay: 5000, maxDelay: 15 * MINUTE, forgetAfter: DAY },
  code: { free: 5, firstDelay: 30_000, maxDelay: 240 * MINUTE, forgetAfter: 7 * DAY },
  device: { free: 10, firstDelay: 30_000, maxDelay: 60 * MINUTE, forgetAfter: DAY },
} satisfies Record<string, BackOff>;

/**
 * Browsers, or a program's addresses, from which a user has signed in, with the user's epoch at the time. Each has a
 * count of its own, which no stranger can raise.
 */
const KNOWN = new Tickets<number | null>("known");
const MAX_KNOWN = 30;
const KNOWN_FOR = 365 * DAY;

export interface Guesser {
  readonly kind: keyof typeof GUESSES;
  readonly user: string;
  /** A browser's cookie, or an address. */
  readonly from: string | undefined;
}

export async function isKnownSource(reader: Reader, user: string, from: string): Promise<boolean> {
  return (await KNOWN.find(reader, `${from} ${user}`)) !== undefined;
}

async function countOf(
  reader: Reader,
  { kind, user, from }: Guesser,
): Promise<{ source: string; failures: Failures | undefined }> {
  const known = from === undefined ? undefined : await KNOWN.find(reader, `${from} ${user}`);
  // A browser of an earlier epoch may have had the password alone, and many such would multiply the guesses at a code.
  const isOwn = known && (kind !== "code" || known.data === (await readUser(reader, user))?.epoch);
  const source = isOwn ? `${kind} ${digest(from!)}` : kind;
  return {
    source,
    failures: await reader.db
      .selectFrom("guesses")
      .selectAll()
      .where("owner", "=", user)
      .where("source", "=", source)
      .executeTakeFirst(),
  };
}

/** It resolves to whether any guess is on record. */
export async function refuseGuesser(reader: Reader, guesser: Guesser): Promise<boolean> {
  const { failures } = await countOf(reader, guesser);
  refuseIfEarly(delayLeft(failures, GUESSES[guesser.kind], reader.now), "too many failed attempts");
  return failures !== undefined;
}

export async function countGuess(tx: Transaction, guesser: Guesser): Promise<void> {
  const { source, failures } = await countOf(tx, guesser);
  const counted = { count: recentFailures(failures, GUESSES[guesser.kind], tx.now) + 1, last: tx.now };
  const row = tx.db.insertInto("guesses").values({ owner: guesser.user, source, ...counted });
  await row.onConflict((conflict) => conflict.columns(["owner", "source"]).doUpdateSet(counted)).execute();
  await recordFailure(tx, guesser.user, guesser.kind);
}

export async function clearGuesses(tx: Transaction, guesser: Guesser): Promise<void> {
  await tx.db
    .deleteFrom("guesses")
    .where("owner", "=", guesser.user)
    .where("source", "=", (await countOf(tx, guesser)).source)
    .execute();
}

/** For after a whole sign-in. */
export async function rememberSource(tx: Transaction, { name, epoch }: User, from: string | undefined): Promise<void> {
  if (from === undefined) return;
  const known = await KNOWN.find(tx, `${from} ${name}`);
  if (known?.data === epoch && known.expires > tx.now + KNOWN_FOR - DAY) return;
  await KNOWN.save(tx, `${from} ${name}`, { data: epoch, expires: tx.now + KNOWN_FOR, owner: { name } });
  await KNOWN.keep(tx, name, MAX_KNOWN);
}
