// Links at which a person sets a password or a passkey: an invitation, or a reset.
import { quote } from "../../base/errors.ts";
import { KEY_PREFIX } from "../../policy/own-issuer.ts";
import { needDatabase, type Transaction } from "../db/store.ts";
import { newSecret, Tickets } from "../db/tickets.ts";
import { resetFactors } from "../directory/changes.ts";
import { findUser } from "../directory/read.ts";
import { timeText } from "../directory/views.ts";
import { badRequest } from "../model/api-error.ts";

const LINK_TIME = 3 * 86_400_000;

/** `passedBy` is the digest of the browser's cookie that has shown the user's second factor for it, at `passedAt`. */
export const LINKS = new Tickets<{ readonly passedBy?: string; readonly passedAt?: number }>("link");

/** It takes the place of the user's earlier link. `issuer` is the issuer's URL. */
export async function makeLink(
  tx: Transaction,
  name: string,
  issuer: string,
  resetsFactors = false,
): Promise<{ link: string; expires: string }> {
  needDatabase(tx, "invitations");
  const { machine, disabled } = await findUser(tx, name);
  if (machine) throw badRequest(`${quote(name)} is a machine user, which cannot sign in: give it a key`);
  if (disabled) throw badRequest(`the user ${quote(name)} is disabled: enable them first`);
  if (resetsFactors) await resetFactors(tx, name);
  const [secret, expires] = [KEY_PREFIX + newSecret(), tx.now + LINK_TIME];
  await LINKS.keep(tx, name, 0);
  await LINKS.save(tx, secret, { data: {}, expires, owner: { name, epoch: (await findUser(tx, name)).epoch } });
  tx.record({ action: "user.invite", target: name, after: { expires: timeText(expires) } });
  return { link: `${issuer.replace(/\/$/, "")}/invite?token=${secret}`, expires: timeText(expires) };
}
