// A code is spent in the transaction that records what it gave, so no crash lets it work twice.
import { digest } from "../../base/digest.ts";
import type { Transaction } from "../db/store.ts";
import { newSecret, Tickets } from "../db/tickets.ts";
import { actorOf, type Call } from "../http/call.ts";
import { OAuthError } from "../http/oauth-error.ts";
import type { Client, TokenRequest, User } from "../model/model.ts";
import type { Parts } from "../sign-in/parts.ts";
import { readSignIn, type SignedIn, stillSignedIn } from "../sign-in/records.ts";
import { readGrant } from "../tokens/grants.ts";
import { endGrant } from "../tokens/revoke.ts";
import { keepRegistration } from "./registrations.ts";

const CODE_LIFETIME = 60_000;

interface CodeData {
  readonly request: TokenRequest;
  readonly redirect: string;
  /** PKCE's, by S256. A client with a secret may do without. */
  readonly challenge: string | undefined;
  readonly nonce: string | undefined;
  /** The login that it was exchanged for. */
  readonly grant?: string;
}

const CODES = new Tickets<CodeData>("code");

const refused = (detail: string): OAuthError =>
  new OAuthError("invalid_grant", "the code is unknown, expired or used, or does not go with this request", detail);

/** What a client shows for a code. */
export interface Redemption {
  readonly code: string;
  readonly client: string;
  readonly verifier: string | undefined;
  /** OAuth 2.1 lets a client leave it out, if PKCE does its work. */
  readonly redirect: string | undefined;
  readonly address?: string;
  /** If it throws, the code stays good. */
  check?(request: TokenRequest): void;
}

export async function issueCode(
  parts: Parts,
  call: Call,
  person: SignedIn,
  client: Client,
  data: CodeData,
): Promise<string> {
  parts.limit("this user has asked for too many codes", person.user.name, 600, 60_000);
  const code = newSecret();
  await parts.store.change(actorOf(call), async (tx) => {
    await CODES.save(tx, code, { data, expires: tx.now + CODE_LIFETIME, owner: await stillSignedIn(tx, person) });
    await tx.db.updateTable("sign_ins").set({ seen: tx.now }).where("id", "=", person.signIn.id).execute();
    await keepRegistration(tx, client, tx.now + parts.refreshLifetime);
  });
  return code;
}

/** `exchange` gives what the code is worth, with the id of the login that must end if the code comes again. */
export async function redeemCode<T>(
  { store }: Parts,
  shown: Redemption,
  exchange: (tx: Transaction, user: User, code: CodeData) => Promise<{ issued: T; login: string }>,
): Promise<T> {
  // Judged first, so that whoever has only seen the code takes no lock, and can neither spend it nor end its login.
  const known = (await CODES.find(store, shown.code, true))?.data;
  if (known === undefined) throw refused("no such code");
  if (known.request.client !== shown.client) throw refused("the code is another client's");
  const { verifier } = shown;
  // RFC 9700 §4.8.2: a verifier with no challenge shows that the challenge was stripped on its way.
  const isProved =
    known.challenge === undefined
      ? verifier === undefined
      : /^[\w.~-]{43,128}$/.test(verifier ?? "") && digest(verifier!) === known.challenge;
  if (!isProved) throw refused("the code_verifier is wrong");
  if ((shown.redirect ?? known.redirect) !== known.redirect) throw refused("the redirect_uri differs");
  shown.check?.(known.request);

  const outcome = await store.change({ name: known.request.user, address: shown.address }, async (tx) => {
    const code = await CODES.find(tx, shown.code, true);
    if (code?.data.grant !== undefined) {
      // RFC 9700 §4.2.4: the first to come may have been the thief.
      const login = await readGrant(tx, code.data.grant);
      if (login) await endGrant(tx, login, "a spent code came again");
      return undefined;
    }
    const person = code && code.expires > tx.now ? await readSignIn(tx, "id", known.request.signIn!.id) : undefined;
    if (!code || !person) throw refused("the code has expired, or its sign-in has ended");
    const made = await exchange(tx, person.user, code.data);
    await CODES.save(tx, shown.code, { ...code, data: { ...code.data, grant: made.login } });
    return made;
  });
  if (outcome === undefined) throw refused("a spent code came again, so its login was ended");
  return outcome.issued;
}
