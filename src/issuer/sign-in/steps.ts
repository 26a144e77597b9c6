// A sign-in is a record with steps still to do: a password or a passkey, a second factor, and setting one up.
import { derive, seal, unseal } from "../../base/seal.ts";
import type { Html } from "../../http/page.ts";
import { recordFailure } from "../audit/events.ts";
import { addAuthenticator, codeUri, newCodeSecret } from "../credentials/codes.ts";
import { addFactor } from "../credentials/factors.ts";
import { spendChallenge, usePasskey } from "../credentials/passkeys.ts";
import { significantPart } from "../credentials/passwords.ts";
import { requiresSecondFactor, type Transaction } from "../db/store.ts";
import { Tickets } from "../db/tickets.ts";
import { isAdmin } from "../directory/admins.ts";
import { findUser } from "../directory/read.ts";
import { actorOf, type Call, type Reply } from "../http/call.ts";
import { formOf } from "../http/params.ts";
import { ApiError, loginRefused } from "../model/api-error.ts";
import { isLoopbackUrl } from "../model/clients.ts";
import { formToken, orAgain, redirect, refusing, withHeaders } from "./browsers.ts";
import { earlierAnswer, once } from "./once.ts";
import { enrolPage, firstStepPage, PASSKEY_SCRIPT, recoveryCodesPage } from "./pages.ts";
import type { Parts } from "./parts.ts";
import { cookieFor, saveSignIn, type SignedIn, signedInAt, STEP_TIME, stillSignedIn } from "./records.ts";
import { passSecondFactor, secondStep } from "./second-step.ts";

/** Changing how one signs in, or making a key, needs a sign-in of at most this age. */
export const RECENT = 15 * 60_000;

/** What a page asks of a sign-in. */
export interface Wants {
  readonly destination?: string | undefined;
  /** The CSP sources to which its forms may lead by a redirect. */
  readonly formTargets?: readonly string[];
  readonly maxAge?: number | undefined;
  readonly mfa?: boolean;
  /** It must be this user. */
  readonly user?: string | undefined;
  readonly loginHint?: string | undefined;
  /** In place of asking for a step, throw this. */
  readonly silently?: Error | undefined;
  /** The page is there to set up this factor. */
  readonly enrols?: "passkey" | "totp";
  /** Where the browser goes once the steps are done. With "here", the page is shown at once. By default, its URL is opened again. */
  readonly next?: string;
}

type Step = "first" | "second" | "enrol";
type Proceed = (person: SignedIn, form: URLSearchParams | undefined) => Promise<Reply>;
const NEW_CODE_SECRETS = new Tickets<string>("totp");

export function isRecent({ store }: Parts, { signIn }: SignedIn, margin = 0): boolean {
  return signIn.amr.length > 0 && store.now - signIn.created <= RECENT - margin;
}

/** Takes the person through whatever steps are left. `proceed` gets a form only once that is known to be theirs, and only once. */
export async function withSignIn(parts: Parts, call: Call, wants: Wants, proceed: Proceed): Promise<Reply> {
  const form = call.method === "POST" ? formOf(call) : undefined;
  const repeated = form && (await earlierAnswer(parts, call));
  return repeated ?? new Steps(parts, call, wants, proceed).run(await signedInAt(parts, call), form);
}

class Steps {
  readonly #parts: Parts;
  readonly #call: Call;
  readonly #wants: Wants;
  readonly #proceed: Proceed;

  constructor(parts: Parts, call: Call, wants: Wants, proceed: Proceed) {
    [this.#parts, this.#call, this.#wants, this.#proceed] = [parts, call, wants, proceed];
  }

  async run(person: SignedIn | undefined, form: URLSearchParams | undefined): Promise<Reply> {
    const { browsers } = this.#parts;
    const named =
      form &&
      (form.get("step") ??
        (form.has("task") ? undefined : form.has("username") ? "password" : form.has("code") ? "code" : undefined));
    if (named === "password" || named === "passkey") {
      browsers.checkForm(this.#call, form!);
      return this.#first(named, form!);
    }
    if (form && person) browsers.checkForm(this.#call, form, person.signIn);
    // A form was shown to someone who had done the steps, and may have taken a while to fill in.
    const isSecond =
      (named === "code" || named === "second-passkey") &&
      this.#parts.store.now - (person?.signIn.passwordAt ?? -Infinity) < STEP_TIME;
    const step = isSecond ? "second" : await this.#next(person, form !== undefined);
    if (named && person) {
      return once(this.#parts, this.#call, person.user.name, () => this.#later(named, person, form, step));
    }
    if (step) {
      return this.#ask(step, person, {
        problem: form && "Nothing was done, because your sign-in had run out. Sign in, and try again.",
      });
    }
    return form
      ? once(this.#parts, this.#call, person!.user.name, () => this.#proceed(person!, form))
      : this.#proceed(person!, undefined);
  }

  async #next(person: SignedIn | undefined, isUnderWay: boolean): Promise<Step | undefined> {
    const [{ store }, { maxAge = Infinity, mfa, user, enrols }] = [this.#parts, this.#wants];
    if (person === undefined || (user ?? person.user.name) !== person.user.name) return "first";
    const { amr, created, passwordAt = -Infinity } = person.signIn;
    if (amr.length === 0 || store.now - created >= Math.max(maxAge, isUnderWay ? STEP_TIME : -Infinity)) {
      // Someone who is asked to sign in afresh may want to be someone else.
      return store.now - passwordAt < STEP_TIME && (isUnderWay || maxAge > 0) ? "second" : "first";
    }
    const lacksFactor = !amr.includes("mfa") && (mfa || (await requiresSecondFactor(store)));
    if (!lacksFactor && !enrols) return undefined;
    return isRecent(this.#parts, person) && (amr.includes("mfa") || person.user.factors.length === 0)
      ? "enrol"
      : "first";
  }

  #first(kind: "password" | "passkey", form: URLSearchParams): Promise<Reply> {
    const [parts, call, username] = [this.#parts, this.#call, form.get("username") ?? ""];
    const { store, gate, browsers, passkeys } = parts;
    const byPassword = async (): Promise<SignedIn> => {
      const user = await gate.checkUser(call, {
        name: username,
        password: significantPart(form.get("password") ?? ""),
        browser: browsers.cookie(call, "form"),
      });
      return store.change(actorOf(call), (tx) =>
        saveSignIn(tx, parts, call, user, user.factors.length > 0 ? "password so far" : { amr: ["pwd"] }),
      );
    };
    const byPasskey = async (): Promise<SignedIn> => {
      const checked = await passkeys.check(store, form.get("passkey") ?? "");
      const person = await store.change({ name: checked.row.owner, address: call.client }, async (tx) => {
        await usePasskey(tx, checked);
        const user = await findUser(tx, checked.row.owner);
        if (!user.disabled) return saveSignIn(tx, parts, call, user, { amr: ["hwk", "user", "mfa"] });
        await recordFailure(tx, user.name, "access");
        return undefined;
      });
      if (person === undefined) throw loginRefused("the user is disabled");
      return person;
    };
    return this.#attempt(kind === "password" ? byPassword : byPasskey, (problem, { error }) => {
      // It reads the same whether or not the user exists.
      const wrong = kind === "password" ? "The user name or the password is wrong." : "This account cannot sign in.";
      return this.#ask("first", undefined, { problem: error === "login_refused" ? wrong : problem, username });
    });
  }

  async #later(named: string, person: SignedIn, form: URLSearchParams, step: Step | undefined): Promise<Reply> {
    const [parts, call, { user, signIn }] = [this.#parts, this.#call, person];
    const { store, passkeys } = parts;
    const again = (problem: string): Promise<Reply> => this.#ask(step!, person, { problem });
    if (step === "second" && (named === "code" || named === "second-passkey")) {
      const save = (tx: Transaction, amr: string): Promise<SignedIn> =>
        saveSignIn(tx, parts, call, user, { amr: ["pwd", amr, "mfa"] });
      return this.#attempt(() => passSecondFactor(parts, call, user.name, form, save), again);
    }
    // Another tab has done this step, or the time for it has run out.
    if (step !== "enrol") return step ? again("That took too long. Please start again.") : this.#after(person);
    if (!(await this.#mayEnrol(person))) return this.#ask(step, person);

    const enrolled = async (tx: Transaction, amr: string): Promise<SignedIn> => {
      const proof = { amr: [...new Set([...signIn.amr, amr, "mfa"])], created: signIn.created };
      return saveSignIn(tx, parts, call, await findUser(tx, user.name), proof);
    };
    if (named === "add-passkey") {
      return this.#attempt(async () => {
        const checked = await passkeys.checkNew(user.name, form.get("passkey") ?? "", user.passwordHash === undefined);
        return store.change(actorOf(call), async (tx) => {
          await spendChallenge(tx, checked);
          await addFactor(tx, await stillSignedIn(tx, person), { ...checked.row, label: signIn.browser }, signIn.id);
          return enrolled(tx, "hwk");
        });
      }, again);
    }
    return orAgain(async () => {
      const secret = await this.#codeSecret(person);
      const { codes, next } = await store.change(actorOf(call), async (tx) => ({
        codes: await addAuthenticator(
          tx,
          store.vault,
          await stillSignedIn(tx, person),
          secret,
          form.get("code") ?? "",
          signIn.id,
        ),
        next: await enrolled(tx, "otp"),
      }));
      const { next: target = "here" } = this.#wants;
      const body = recoveryCodesPage({ codes, next: target === "here" ? call.url : target });
      return parts.browsers.show({ title: "Your recovery codes", body }, cookieFor(parts, next));
    }, again);
  }

  async #attempt(step: () => Promise<SignedIn>, again: Parameters<typeof orAgain>[1]): Promise<Reply> {
    let person: SignedIn | undefined;
    const refused = await orAgain(async () => ((person = await step()), { body: "" }), again);
    if (person === undefined) return refused;
    const [cookies, { enrols, next }] = [cookieFor(this.#parts, person), this.#wants];
    const hasEnrolled = enrols && formOf(this.#call).get("step") === "add-passkey";
    return withHeaders(hasEnrolled ? redirect(next!) : await this.#after(person), cookies);
  }

  async #after(person: SignedIn): Promise<Reply> {
    const { next = this.#call.url, user = person.user.name } = this.#wants;
    if (user !== person.user.name) return this.#proceed(person, undefined);
    const step = person.signIn.passwordAt === undefined ? await this.#next(person, true) : "second";
    return step ? this.#ask(step, person) : next === "here" ? this.#proceed(person, undefined) : redirect(next);
  }

  /** An admin's first factor is the one thing that a stolen password must not be enough for. */
  async #mayEnrol({ user, signIn }: SignedIn): Promise<boolean> {
    const { store, table, url } = this.#parts;
    const isLocal = table()?.isLocal ?? isLoopbackUrl(url.origin);
    return (
      !store.isYaml && (user.factors.length > 0 || isLocal || signIn.byLink === true || !(await isAdmin(store, user)))
    );
  }

  /** The same for each look at the page, so that a reload does not spoil what was scanned. */
  #codeSecret({ secret: cookie, user }: SignedIn): Promise<string> {
    const { store } = this.#parts;
    return store.change(actorOf(this.#call), async (tx) => {
      const known = await NEW_CODE_SECRETS.find(tx, `totp ${cookie}`);
      if (known) return (await unseal(known.data, derive(cookie, "totp")))!;
      const secret = newCodeSecret();
      await NEW_CODE_SECRETS.save(tx, `totp ${cookie}`, {
        data: await seal(secret, derive(cookie, "totp")),
        expires: tx.now + RECENT,
        owner: user,
      });
      return secret;
    });
  }

  async #ask(
    step: Step,
    person: SignedIn | undefined,
    news: { problem?: string | undefined; username?: string } = {},
  ): Promise<Reply> {
    const { store, browsers, passkeys, url } = this.#parts;
    const { destination, formTargets, silently, enrols, loginHint, maxAge, user: wanted } = this.#wants;
    if (silently) throw silently;
    const hasPasskeys = passkeys.isPossible && !store.isYaml;
    const show = (title: string, body: Html, headers?: string[]): Reply =>
      browsers.show({ title, body, formTargets, script: hasPasskeys ? PASSKEY_SCRIPT : undefined }, headers);
    if (step === "first") {
      const { secret, headers } = browsers.formCookie(this.#call);
      const isAgain = person && person.signIn.amr.length > 0 && maxAge !== -Infinity && wanted === undefined;
      const notice = isAgain && !news.problem ? "For this you need to sign in again." : undefined;
      const [passkey, username] = [
        hasPasskeys ? await passkeys.request(store) : undefined,
        wanted ?? (isAgain ? person.user.name : loginHint),
      ];
      return show(
        "Sign in",
        firstStepPage({ csrf: formToken(secret), destination, passkey, username, notice, ...news }),
        headers,
      );
    }
    const { user, signIn } = person!;
    const view = { csrf: formToken(signIn.formSecret), ...news };
    if (step === "second") return secondStep(this.#parts, user, view, formTargets);
    if (!(await this.#mayEnrol(person!))) {
      const advice = store.isYaml
        ? "The users here are kept in a YAML file, which has no place for one."
        : `An admin sets up their first one at a link, so that a stolen password is not enough. On the server, run: jwtd-ctl user invite ${user.name}`;
      return refusing(
        browsers.message("You need a second factor", advice),
        new ApiError("forbidden", "this user cannot set up a second factor here"),
      );
    }
    const secret = enrols === "passkey" ? undefined : await this.#codeSecret(person!);
    const why = enrols
      ? `For ${user.name}. From then on, a password alone no longer signs you in.`
      : `${destination ?? "This site"} needs more than a password. Set up one of these, and you are on your way.`;
    const passkey = hasPasskeys && enrols !== "totp" ? await passkeys.creation(store, user) : undefined;
    const app =
      secret === undefined ? undefined : { secret, uri: codeUri(secret, new URL(url.origin).hostname, user.name) };
    const title =
      enrols === "passkey" ? "Add a passkey" : enrols ? "Set up an authenticator app" : "Set up a second factor";
    return show(title, enrolPage({ ...view, why, passkey, app, isAddress: !passkeys.isPossible }));
  }
}
