// Codes from an authenticator app (RFC 6238), and the recovery codes that come with them.
import { randomInt, randomUUID } from "node:crypto";
import { Secret, TOTP } from "otpauth";
import { digest } from "../../base/digest.ts";
import { insertAll } from "../db/database.ts";
import type { Transaction, Vault } from "../db/store.ts";
import { badRequest } from "../model/api-error.ts";
import type { User } from "../model/model.ts";
import { addFactor, credentialsOf } from "./factors.ts";
import { clearGuesses, countGuess, type Guesser, refuseGuesser } from "./guesses.ts";

const PERIOD = 30_000;
const RECOVERY_CODES = 10;
/** No two of these are easily confused. Sixteen give 79 bits, which is too many to guess from a stolen hash. */
const LETTERS = "abcdefghjkmnpqrstuvwxyz23456789";

export function newCodeSecret(): string {
  return new Secret({ size: 20 }).base32;
}

export function codeUri(secret: string, issuer: string, label: string): string {
  return new TOTP({ secret, issuer, label }).toString();
}

function plain(typed: string): string {
  return typed.normalize("NFKC").replace(/[\s-]/g, "").toLowerCase();
}

/** The period whose code this is, if it is this one or a neighbour. */
function periodOf(secret: string, typed: string, now: number): number | undefined {
  const token = plain(typed);
  const delta = /^\d{6}$/.test(token) ? new TOTP({ secret }).validate({ token, timestamp: now, window: 1 }) : null;
  return delta === null ? undefined : Math.floor(now / PERIOD) + delta;
}

/** It takes the place of any earlier one, and resolves to the new recovery codes. */
export async function addAuthenticator(
  tx: Transaction,
  vault: Vault,
  user: User,
  secret: string,
  typed: string,
  signIn: string,
): Promise<string[]> {
  const counter = periodOf(secret, typed, tx.now);
  if (counter === undefined) {
    throw badRequest(
      "that is not the app's code: check that the phone's clock is right, and type the code that it shows now",
    );
  }
  await tx.db.deleteFrom("credentials").where("owner", "=", user.name).where("kind", "=", "totp").execute();
  await addFactor(
    tx,
    user,
    { id: randomUUID(), kind: "totp", secret: await vault.seal(tx, secret), label: null, counter },
    signIn,
  );
  return renewRecoveryCodes(tx, user.name);
}

export async function renewRecoveryCodes(tx: Transaction, owner: string): Promise<string[]> {
  const group = (): string => Array.from({ length: 4 }, () => LETTERS[randomInt(LETTERS.length)]).join("");
  const codes = Array.from({ length: RECOVERY_CODES }, () => Array.from({ length: 4 }, group).join("-"));
  await tx.db.deleteFrom("credentials").where("owner", "=", owner).where("kind", "=", "recovery").execute();
  await insertAll(
    tx.db,
    "credentials",
    codes.map((code) => ({
      id: randomUUID(),
      owner,
      kind: "recovery",
      secret: digest(`${plain(code)} ${owner}`),
      created: tx.now,
    })),
  );
  tx.record({ action: "factor.add", target: owner, after: { kind: "recovery" } });
  return codes;
}

/** Whether this is a code of the user's that has not been used. It is then used. A wrong one is counted. */
export async function spendCode(tx: Transaction, vault: Vault, guesser: Guesser, typed: string): Promise<boolean> {
  await refuseGuesser(tx, guesser);
  for (const { id, owner, kind, secret, counter } of await credentialsOf(tx, guesser.user, "totp", "recovery")) {
    if (kind === "recovery") {
      if (secret !== digest(`${plain(typed)} ${owner}`)) continue;
      await tx.db.deleteFrom("credentials").where("id", "=", id).execute();
      tx.record({ action: "factor.delete", target: owner, before: { kind }, after: { why: "it was used" } });
    } else {
      const period =
        secret && /^\d+$/.test(plain(typed)) ? periodOf(await vault.open(tx, secret), typed, tx.now) : undefined;
      if (period === undefined || period <= counter!) continue;
      await tx.db.updateTable("credentials").set({ counter: period, used: tx.now }).where("id", "=", id).execute();
    }
    await clearGuesses(tx, guesser);
    return true;
  }
  await countGuess(tx, guesser);
  return false;
}
