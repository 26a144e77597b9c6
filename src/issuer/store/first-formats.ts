// What the first two releases stored: JSON items, in one PostgreSQL table or in a journal beside the YAML file.
import { closeSync, existsSync, openSync, readFileSync, readSync } from "node:fs";
import { digest } from "../../base/digest.ts";
import { UserError } from "../../base/errors.ts";
import type { Labels } from "../../policy/claims.ts";
import { type Connection, insertAll } from "../db/database.ts";
import { VERSION } from "../db/migrations.ts";
import { EVERYONE, type Transaction } from "../db/store.ts";
import { newSecret } from "../db/tickets.ts";
import { readItems, readUsers } from "../directory/read.ts";
import { insertItems } from "../directory/write.ts";
import { asSubject } from "../model/clients.ts";
import {
  DIRECTORY_KINDS,
  type Grant,
  type Items,
  type Revocation,
  type TokenRequest,
  type UserFields,
} from "../model/model.ts";
import { grantRow } from "../tokens/grants.ts";
import { heldIn, rejudge } from "../tokens/revoke.ts";

interface Expiring {
  readonly name: string;
  readonly expires: number;
}

interface Owned extends Expiring {
  readonly user: string;
  /** A digest of the password's hash at the time. */
  readonly passwordStamp: string;
}

interface OldItems extends Items {
  grant: Owned & TokenRequest & { tokens: Expiring[]; refresh?: Expiring; created?: number };
  refresh: Expiring & { grant: string };
  revocation: Revocation;
  signin: Owned & { id: string; created: number };
  code: Owned & { request: TokenRequest; grant?: string };
  registration: Expiring & { redirects: string[]; title?: string; used?: true };
}

export type OldStore = { [K in keyof OldItems]: Map<string, OldItems[K]> };

function emptyStore(): OldStore {
  const kinds = [...DIRECTORY_KINDS, "grant", "refresh", "revocation", "signin", "code", "registration"];
  return Object.fromEntries(kinds.map((kind) => [kind, new Map()])) as OldStore;
}

export async function readOldPostgres(connection: Connection): Promise<OldStore> {
  const old = emptyStore();
  const { rows } = await connection.query("select kind, name, data from jwtd_items order by position");
  for (const { kind, name, data } of rows as { kind: keyof OldItems; name: string; data: never }[]) {
    old[kind].set(name, data);
  }
  return old;
}

export function isJournal(path: string): boolean {
  if (!existsSync(path)) return false;
  const [file, start] = [openSync(path, "r"), Buffer.alloc(1)];
  try {
    return readSync(file, start) === 1 && start.toString() === "{";
  } finally {
    closeSync(file);
  }
}

export function readJournal(path: string): OldStore {
  const old = emptyStore();
  // What follows the last line's end was never acknowledged.
  const [header, ...lines] = readFileSync(path, "utf8").split("\n").slice(0, -1);
  if (!/^\{"jwtdState":[12]\}$/.test(header ?? "")) {
    throw new UserError(`${path}:1: this is no state file of jwtd, or one of a later version`);
  }
  for (const [at, line] of lines.entries()) {
    try {
      for (const [kind, name, item] of JSON.parse(line) as [keyof OldItems, string, never][]) {
        if (item === null) old[kind].delete(name);
        else old[kind].set(name, item);
      }
    } catch {
      // Skipping it could bring a revoked token back.
      throw new UserError(`${path}:${at + 2}: this line is damaged: restore the file, or remove the line`);
    }
  }
  return old;
}

/** authy's calls once kept `disabled: true` as a property like any other. Whoever sent it meant it. */
export function withDisabled(user: UserFields): UserFields {
  return user.properties?.disabled === true ? { ...user, disabled: true } : user;
}

/** Writes it all into the new tables. A YAML store's users and groups must be there already. */
export async function importOldStore(tx: Transaction, old: OldStore): Promise<void> {
  const { db, now } = tx;
  for (const kind of DIRECTORY_KINDS) {
    await insertItems(tx, kind, kind === "user" ? [...old.user.values()].map(withDisabled) : [...old[kind].values()]);
  }
  const registered = [...old.registration.values()].map(({ name, redirects, ...rest }) => ({
    name,
    redirects,
    resources: [],
    groups: [],
    registered: rest,
  }));
  await insertItems(tx, "client", registered);
  // Whether they ever signed in is not known.
  await db.updateTable("users").set({ signed_in: now }).execute();

  const subjects = new Map(
    [...(await readItems(tx, "client")).map(asSubject), ...(await readUsers(tx))].map((user) => [user.name, user]),
  );
  /** One that no user has, if the password has changed since. */
  const epochOf = ({ user, passwordStamp }: Owned): number => {
    const subject = subjects.get(user);
    return subject && !subject.disabled && digest(subject.passwordHash ?? "").slice(0, 22) === passwordStamp
      ? subject.epoch
      : -1;
  };
  const grants = [...old.grant.values()].map((each, at): Grant => {
    const { name, passwordStamp: _stamp, tokens: _tokens, refresh, key, created = at, ...request } = each;
    return {
      ...request,
      id: name,
      epoch: epochOf(each),
      created,
      refresh: refresh && { hash: refresh.name, expires: refresh.expires },
      key: key && { ...key, limits: { labels: request.claims.labels as Labels } },
    };
  });
  await insertAll(db, "grants", grants.map(grantRow));
  const tokens = [...old.grant.values()].flatMap(({ name, tokens: own, key, claims }) =>
    own.map(({ name: jti, expires }, created) => ({
      jti,
      grant_id: name,
      created,
      expires,
      held: key ? JSON.stringify(heldIn(claims)) : null,
    })),
  );
  await insertAll(db, "tokens", tokens);
  await insertAll(
    db,
    "families",
    [...old.refresh.values()].map(({ name, grant, expires }) => ({ hash: name, grant_id: grant, expires })),
  );
  await insertAll(
    db,
    "revocations",
    [...old.revocation.values()].map(({ name, serial, expires }) => ({ name, serial, expires })),
  );
  const signIns = [...old.signin.values()]
    .filter((each) => epochOf(each) >= 0)
    .map((each) => {
      const { name: hash, id, user: owner, created, expires } = each;
      const data = JSON.stringify({ amr: ["pwd"], address: "", browser: "A browser", formSecret: newSecret() });
      return { id, hash, owner, epoch: epochOf(each), created, expires, seen: created, data };
    });
  await insertAll(db, "sign_ins", signIns);
  const codes = [...old.code.values()]
    .filter((each) => epochOf(each) >= 0)
    .map((each) => {
      const { name: hash, user: owner, passwordStamp: _stamp, expires, ...data } = each;
      return { hash, kind: "code", owner, epoch: epochOf(each), expires, data: JSON.stringify(data) };
    });
  await insertAll(db, "tickets", codes);
  await rejudge(tx, grants);
  tx.record({ action: "store.migrate", target: "the store", after: { version: VERSION }, affects: EVERYONE });
}
