// The page at a link that an admin gave out. Opening it spends nothing.
import { digest } from "../../base/digest.ts";
import { addFactor, setPassword } from "../credentials/factors.ts";
import { LINKS } from "../credentials/links.ts";
import { spendChallenge } from "../credentials/passkeys.ts";
import { hashNewPassword, MIN_PASSWORD } from "../credentials/passwords.ts";
import type { Reader } from "../db/store.ts";
import type { Ticket } from "../db/tickets.ts";
import { isAdmin } from "../directory/admins.ts";
import { findUser, readUser } from "../directory/read.ts";
import { actorOf, type Call, type Reply } from "../http/call.ts";
import { formOf } from "../http/params.ts";
import { ApiError, badRequest } from "../model/api-error.ts";
import type { User } from "../model/model.ts";
import { listGrants } from "../tokens/grants.ts";
import { formToken, orAgain, redirect, refusing, sentence, withHeaders } from "./browsers.ts";
import { earlierAnswer, once } from "./once.ts";
import { invitePage, PASSKEY_SCRIPT } from "./pages.ts";
import type { Parts } from "./parts.ts";
import { browserName, cookieFor, saveSignIn, signedInAt, STEP_TIME } from "./records.ts";
import { passSecondFactor, secondStep } from "./second-step.ts";

const FACTOR_FIRST = "nothing was set: show your second factor first";

export async function invite(parts: Parts, call: Call): Promise<Reply> {
  const { store, browsers, passkeys, url } = parts;
  const form = call.method === "POST" ? formOf(call) : undefined;
  const repeated = form && (await earlierAnswer(parts, call));
  if (repeated) return repeated;
  const token = call.query.get("token") ?? "";
  const cookie = browsers.formCookie(call);
  const read = async (reader: Reader): Promise<{ user: User; link: Ticket<object>; isOpen: boolean }> => {
    const link = await LINKS.find(reader, token);
    const user = link && (await readUser(reader, link.owner!.name));
    if (!user || user.disabled || user.epoch !== link.owner!.epoch) {
      throw new ApiError(
        "not_found",
        "this link has been used, has expired, or was replaced by a newer one. If you have not set a password or a passkey yet, ask your admin for a new link",
      );
    }
    const { passedBy, passedAt = -Infinity } = link.data;
    const hasPassed = passedBy === digest(cookie.secret) && reader.now - passedAt < STEP_TIME;
    return { user, link, isOpen: user.factors.length === 0 || hasPassed };
  };
  const show = async (problem?: string): Promise<Reply> => {
    const { user, isOpen } = await read(store);
    const view = { csrf: formToken(cookie.secret), problem };
    if (!isOpen) return withHeaders(await secondStep(parts, user, view), cookie.headers);
    const passkey = passkeys.isPossible
      ? await passkeys.creation(store, { ...user, passwordHash: undefined })
      : undefined;
    const hasKeys = (await listGrants(store, "key", user.name, 1)).length > 0;
    const body = invitePage({ ...view, user: user.name, passkey, hasKeys, keepsKeys: form?.has("keep_keys") ?? false });
    return browsers.show(
      { title: `Welcome, ${user.fullName ?? user.name}`, body, script: PASSKEY_SCRIPT, links: [] },
      cookie.headers,
    );
  };
  if (form === undefined) {
    return show().catch((error: unknown) => {
      if (error instanceof ApiError && error.error === "not_found") return spentLink(parts, call, error);
      throw error;
    });
  }

  browsers.checkForm(call, form);
  const { user, isOpen } = await read(store);
  call.subject = user.name;
  const pass = async (): Promise<Reply> => {
    if (form.has("new_password") || form.get("step") === "add-passkey") throw badRequest(FACTOR_FIRST);
    const passedBy = digest(cookie.secret);
    await passSecondFactor(parts, call, user.name, form, async (tx) =>
      LINKS.save(tx, token, { ...(await read(tx)).link, data: { passedBy, passedAt: tx.now } }),
    );
    return redirect(call.url);
  };
  const finish = async (): Promise<Reply> => {
    const passkey =
      form.get("step") === "add-passkey"
        ? await passkeys.checkNew(user.name, form.get("passkey") ?? "", true)
        : undefined;
    const hash = passkey ? undefined : await hashNewPassword(store, newPasswordIn(form));
    const person = await store.change(actorOf(call), async (tx) => {
      const latest = await read(tx);
      if (!latest.isOpen) throw badRequest(FACTOR_FIRST);
      await LINKS.remove(tx, token);
      await tx.db.deleteFrom("guesses").where("owner", "=", user.name).execute();
      if (hash) await setPassword(tx, user.name, hash, { keys: form.has("keep_keys") });
      else {
        await spendChallenge(tx, passkey!).then(() =>
          addFactor(tx, latest.user, { ...passkey!.row, label: browserName(call) }),
        );
      }
      const amr = passkey ? ["hwk", "user", "mfa"] : latest.user.factors.length > 0 ? ["pwd", "mfa"] : ["pwd"];
      return saveSignIn(tx, parts, call, await findUser(tx, user.name), { amr, byLink: true });
    });
    // This is an admin's one chance to set up their first factor.
    const goesOn = !person.signIn.amr.includes("mfa") && !parts.table()?.isLocal && (await isAdmin(store, person.user));
    return redirect(`${url.path}/?${goesOn ? "mfa" : "welcome"}`, cookieFor(parts, person));
  };
  return once(parts, call, user.name, () => orAgain(isOpen ? finish : pass, show));
}

/** Most who see this have pressed Back, or keep the link as their way in. */
async function spentLink(parts: Parts, call: Call, error: ApiError): Promise<Reply> {
  const link = { href: `${parts.url.path}/`, text: (await signedInAt(parts, call)) ? "Continue" : "Sign in" };
  return refusing(parts.browsers.message("This link no longer works", sentence(error.message), link), error);
}

export function newPasswordIn(form: URLSearchParams): string {
  const password = form.get("new_password") ?? "";
  if (password !== form.get("again")) throw badRequest("the two new passwords differ");
  if (password.length < MIN_PASSWORD) throw badRequest(`the new password needs ${MIN_PASSWORD} characters or more`);
  return password;
}
