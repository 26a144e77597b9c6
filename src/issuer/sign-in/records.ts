// The browsers in which people have signed in, for all applications at once.
import { randomUUID } from "node:crypto";
import { digest } from "../../base/digest.ts";
import { rememberSource } from "../credentials/guesses.ts";
import type { Reader, Transaction } from "../db/store.ts";
import type { Tables } from "../db/tables.ts";
import { newSecret } from "../db/tickets.ts";
import { readUser } from "../directory/read.ts";
import { timeText } from "../directory/views.ts";
import { markNameUsed } from "../directory/write.ts";
import type { Call } from "../http/call.ts";
import { OAuthError } from "../http/oauth-error.ts";
import { loginRefused } from "../model/api-error.ts";
import type { JsonObject, SignIn, User } from "../model/model.ts";
import { endSignIn } from "../tokens/revoke.ts";
import type { Parts } from "./parts.ts";

const DEFAULT_LIFETIME = 7 * 86_400_000;
const MAX_SIGN_INS = 100;
/** How long the second step may follow the password. */
export const STEP_TIME = 10 * 60_000;

export interface SignedIn {
  readonly user: User;
  readonly signIn: SignIn;
  /** The cookie's value. */
  readonly secret: string;
}

function signInOf({ data, owner: user, hash: _hash, ...row }: Tables["sign_ins"]): SignIn {
  return { ...(JSON.parse(data) as SignIn), ...row, user };
}

/** One that stands, with its user. It may still have a step to go. */
export async function readSignIn(
  reader: Reader,
  by: "id" | "hash",
  value: string,
): Promise<Omit<SignedIn, "secret"> | undefined> {
  const row = await reader.db
    .selectFrom("sign_ins")
    .selectAll()
    .where(by, "=", value)
    .where("expires", ">", reader.now)
    .executeTakeFirst();
  const user = row && (await readUser(reader, row.owner));
  return user && !user.disabled && user.epoch === row.epoch ? { user, signIn: signInOf(row) } : undefined;
}

export async function signedInAt({ store, browsers }: Parts, call: Call): Promise<SignedIn | undefined> {
  const secret = browsers.cookie(call, "session");
  const found = secret === undefined ? undefined : await readSignIn(store, "hash", digest(secret));
  call.subject = found?.user.name;
  return found && { ...found, secret: secret! };
}

/** Judges a sign-in again within a transaction, so that nothing is made after it has ended. */
export async function stillSignedIn(tx: Transaction, { signIn }: Pick<SignedIn, "signIn">): Promise<User> {
  const found = await readSignIn(tx, "id", signIn.id);
  if (found === undefined) throw new OAuthError("login_required", "your sign-in has ended");
  return found.user;
}

/** The newest last. Those that never got past the password are left out. */
export async function listSignIns({ db, now }: Reader, user?: string): Promise<SignIn[]> {
  const query = db.selectFrom("sign_ins").selectAll().where("expires", ">", now).orderBy("created");
  return (await (user === undefined ? query : query.where("owner", "=", user)).execute())
    .map(signInOf)
    .filter(({ amr }) => amr.length > 0);
}

export function signInView({ id, user, browser, address, amr, created, seen, expires }: SignIn): JsonObject {
  return {
    id,
    user,
    browser,
    address,
    amr,
    created: timeText(created),
    seen: timeText(seen),
    expires: timeText(expires),
  };
}

/** What a step has shown: a password that a second step must follow, or all that `amr` says. */
export type Proof =
  | "password so far"
  | { readonly amr: readonly string[]; readonly byLink?: true | undefined; readonly created?: number };

/** Takes the place of the browser's earlier sign-in, under a new cookie. `user` is as they were when the proof was checked. */
export async function saveSignIn(
  tx: Transaction,
  parts: Parts,
  call: Call,
  user: User,
  proof: Proof,
): Promise<SignedIn> {
  const { db, now } = tx;
  const latest = await readUser(tx, user.name);
  if (latest?.epoch !== user.epoch || latest.disabled || latest.machine) {
    throw loginRefused("the user changed while they signed in");
  }
  const cookie = parts.browsers.cookie(call, "session");
  const found = cookie === undefined ? undefined : await readSignIn(tx, "hash", digest(cookie));
  if (found && found.user.name !== user.name) await endSignIn(tx, found.user.name, found.signIn.id);
  const earlier = found?.user.name === user.name ? found.signIn : undefined;
  const begun = { id: randomUUID(), formSecret: newSecret(), amr: [], created: now, expires: now + STEP_TIME };
  const done =
    proof === "password so far"
      ? { passwordAt: now }
      : {
          created: now,
          byLink: undefined,
          ...proof,
          passwordAt: undefined,
          expires: now + (parts.table()?.signInLifetime ?? DEFAULT_LIFETIME),
        };
  const place = { address: call.client, browser: browserName(call) };
  const signIn: SignIn = { ...begun, ...earlier, ...done, ...place, user: user.name, epoch: user.epoch, seen: now };

  const [secret, { id, user: owner, epoch, created, expires, seen, ...data }] = [newSecret(), signIn];
  await db.deleteFrom("sign_ins").where("id", "=", id).execute();
  const oldest = db
    .selectFrom("sign_ins")
    .select("id")
    .where("owner", "=", owner)
    .orderBy("expires", "desc")
    .limit(10)
    .offset(MAX_SIGN_INS - 1);
  for (const each of await oldest.execute()) await endSignIn(tx, owner, each.id);
  await db
    .insertInto("sign_ins")
    .values({ id, hash: digest(secret), owner, epoch, created, expires, seen, data: JSON.stringify(data) })
    .execute();
  if (proof !== "password so far") await rememberSource(tx, user, parts.browsers.cookie(call, "form"));
  if (proof !== "password so far" && proof.created === undefined) {
    await markNameUsed(tx, owner);
    tx.record({
      action: "sign-in",
      target: owner,
      after: { id, amr: signIn.amr, browser: signIn.browser },
      affects: earlier && owner,
      actor: { name: owner, address: call.client },
    });
  }
  call.subject = owner;
  return { user: latest, signIn, secret };
}

export function cookieFor({ browsers, store }: Parts, { secret, signIn }: SignedIn): string[] {
  return browsers.setCookie("session", secret, signIn.expires - store.now);
}

/** From a short list, so that no stranger's text is shown as a browser's name. */
export function browserName({ headers: { "user-agent": agent = "" } }: Call): string {
  const first = (names: Readonly<Record<string, RegExp>>): string | undefined =>
    Object.keys(names).find((name) => names[name]!.test(agent));
  const browser =
    first({ Edge: /Edg/, Opera: /OPR\//, Firefox: /Firefox|FxiOS/, Chrome: /Chrome|CriOS/, Safari: /Safari/ }) ??
    "A browser";
  const system = first({
    iPhone: /iPhone/,
    iPad: /iPad/,
    Android: /Android/,
    Windows: /Windows/,
    macOS: /Mac OS/,
    ChromeOS: /CrOS/,
    Linux: /Linux/,
  });
  return system ? `${browser} on ${system}` : browser;
}
