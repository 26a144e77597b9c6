// Showing a second factor, after a password or at a link.
import { recordFailure } from "../audit/events.ts";
import { spendCode } from "../credentials/codes.ts";
import { usePasskey } from "../credentials/passkeys.ts";
import type { Transaction } from "../db/store.ts";
import type { Call, Reply } from "../http/call.ts";
import { ApiError } from "../model/api-error.ts";
import type { User } from "../model/model.ts";
import { PASSKEY_SCRIPT, secondStepPage, type StepView } from "./pages.ts";
import type { Parts } from "./parts.ts";

export async function secondStep(
  { store, browsers, passkeys, url }: Parts,
  user: User,
  view: StepView,
  formTargets?: readonly string[],
): Promise<Reply> {
  const passkey = user.factors.includes("passkey") ? await passkeys.request(store, user.name) : undefined;
  const body = secondStepPage({ ...view, user: user.name, passkey, hasCodes: user.factors.includes("totp") });
  const links = [{ href: `${url.path}/oauth/logout`, text: "Sign in as someone else" }];
  return browsers.show({ title: "Your second factor", body, formTargets, links, script: passkey && PASSKEY_SCRIPT });
}

/** Checks the form's code or passkey, and runs `then` in the transaction that spends it. `amr` names which it was. */
export async function passSecondFactor<T>(
  { store, passkeys, browsers }: Parts,
  call: Call,
  user: string,
  form: URLSearchParams,
  then: (tx: Transaction, amr: string) => Promise<T>,
): Promise<T> {
  const [actor, answer] = [{ name: user, address: call.client }, form.get("passkey")];
  const failed = async (error: unknown): Promise<never> => {
    await store.change(actor, (tx) => recordFailure(tx, user, "passkey"));
    throw error;
  };
  const checked = answer ? await passkeys.check(store, answer, user).catch(failed) : undefined;
  const guesser = { kind: "code", user, from: browsers.cookie(call, "form") } as const;
  // A wrong code is no error within the transaction, whose count of it must stay.
  const passed = await store.change(actor, async (tx) => {
    if (checked) await usePasskey(tx, checked);
    else if (!(await spendCode(tx, store.vault, guesser, form.get("code") ?? ""))) return undefined;
    return { result: await then(tx, checked ? "hwk" : "otp") };
  });
  if (passed === undefined) {
    throw new ApiError("forbidden", "that code is wrong, or has been used: wait for the app's next one");
  }
  return passed.result;
}
