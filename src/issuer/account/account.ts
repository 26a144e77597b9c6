// A person's own pages. Only a sign-in opens them, so no token and no key can make a key.
import { parseDuration } from "../../base/duration.ts";
import { groupBy } from "../../base/memo.ts";
import type { Html, Link } from "../../http/page.ts";
import { removeFactor, setPassword } from "../credentials/factors.ts";
import { hashNewPassword, significantPart } from "../credentials/passwords.ts";
import type { Transaction } from "../db/store.ts";
import { isAdmin } from "../directory/admins.ts";
import { rightsOf } from "../directory/read.ts";
import { actorOf, type Call, type Endpoint, type Reply } from "../http/call.ts";
import { formOf, param, requiredParam } from "../http/params.ts";
import { badRequest } from "../model/api-error.ts";
import { hostResource } from "../model/resource.ts";
import { formToken, orAgain, pagesAt, redirect } from "../sign-in/browsers.ts";
import { invite, newPasswordIn } from "../sign-in/invite.ts";
import type { Parts } from "../sign-in/parts.ts";
import { type SignedIn, stillSignedIn } from "../sign-in/records.ts";
import { isRecent, RECENT, type Wants, withSignIn } from "../sign-in/steps.ts";
import { addKey, limitsIn } from "../tokens/api-keys.ts";
import { claimsAtBest } from "../tokens/entitlement.ts";
import { endHolding, heldTable, holdingsOf } from "./holdings.ts";
import { accountPage, type AccountView, homePage } from "./pages.ts";

const NOTICES = new Map([
  ["password", "Your password is changed, and your other browsers and your applications are signed out."],
  ["ended", "It has ended, and can no longer be used."],
  ["added", "It is set up."],
  ["removed", "It is removed."],
]);
/** A form is offered only if there is time left to fill it in. */
const MARGIN = 2 * 60_000;

export function accountPages(parts: Parts): Endpoint[] {
  const next = `${parts.url.path}/account?done=added`;
  const enrol = (enrols: Wants["enrols"]) => (call: Call) =>
    withSignIn(parts, call, { enrols, next }, async () => redirect(next));
  return pagesAt(parts.browsers, {
    "/": (call) => withSignIn(parts, call, { mfa: call.query.has("mfa") }, (person) => home(parts, call, person)),
    "/account": (call) => account(parts, call),
    "/account/passkey": enrol("passkey"),
    "/account/totp": enrol("totp"),
    "/invite": (call) => invite(parts, call),
  });
}

export function ownLinks({ url }: Parts): Link[] {
  return [
    { href: `${url.path}/`, text: "Your applications" },
    { href: `${url.path}/account`, text: "Your account" },
    { href: `${url.path}/oauth/logout`, text: "Sign out" },
  ];
}

async function home(parts: Parts, call: Call, { user }: SignedIn): Promise<Reply> {
  const { store, url, browsers } = parts;
  const table = parts.table();
  const open = (await table?.reach(claimsAtBest(user, await rightsOf(store, user))))?.filter(
    (each) => each.url !== undefined,
  );
  const applications =
    open &&
    [...groupBy(open, ({ host }) => host)].map(([text, all]) => ({
      text,
      href: all.map((each) => each.url!).sort((a, b) => a.length - b.length)[0]!,
    }));
  const more = [
    { href: `${url.path}/account`, text: "Account", about: "Password, passkeys, browsers and API keys" },
    ...(table && !table.sharesOrigin && (await isAdmin(store, user))
      ? [{ href: `${url.path}/admin`, text: "Console", about: "People, groups and the audit trail" }]
      : []),
  ];
  const notice = call.query.has("welcome") || call.query.has("mfa") ? "You are all set." : undefined;
  return browsers.show({
    title: "Your applications",
    body: homePage({ user: user.name, notice, applications, more }),
    width: "wide",
    links: ownLinks(parts).slice(1),
  });
}

function account(parts: Parts, call: Call): Promise<Reply> {
  const task = call.method === "POST" ? formOf(call).get("task") : undefined;
  const maxAge =
    task === "add-key" || task === "remove-factor"
      ? RECENT
      : !task && call.query.has("confirm")
        ? RECENT - MARGIN
        : undefined;
  return withSignIn(parts, call, { maxAge }, (person, form) => {
    if (form === undefined) return show(parts, person, { notice: NOTICES.get(call.query.get("done") ?? "") });
    return orAgain(
      () => act(parts, call, person, form),
      (problem, { error }) =>
        show(parts, person, { problem: error === "login_refused" ? "The current password is wrong." : problem }, form),
    );
  });
}

async function act(parts: Parts, call: Call, person: SignedIn, form: URLSearchParams): Promise<Reply> {
  const [{ store, url, gate, browsers }, { user, signIn }, task] = [parts, person, form.get("task")];
  const asPerson = <T>(work: (tx: Transaction) => Promise<T>): Promise<T> =>
    store.change(actorOf(call), (tx) => stillSignedIn(tx, person).then(() => work(tx)));
  const done = (what: string): Reply => redirect(`${url.path}/account?done=${what}`);
  if (task === "add-key") {
    const lifetime = parseDuration(requiredParam(form, "expires"));
    if (!lifetime) throw badRequest("choose when the key expires");
    // A key that is revoked stays on the feed until it would have expired.
    parts.limit("you have made too many keys today", user.name, 100, 86_400_000);
    const asked = {
      user: user.name,
      service: requiredParam(form, "service"),
      name: param(form, "name"),
      lifetime,
      ...limitsIn(param(form, "scope") ?? "", user),
    };
    return show(parts, person, { newKey: (await asPerson((tx) => addKey(tx, asked, parts.table()))).key });
  }
  if (task === "password") {
    const password = newPasswordIn(form);
    if (user.passwordHash !== undefined) {
      await gate.checkUser(call, {
        name: user.name,
        password: significantPart(form.get("password") ?? ""),
        browser: browsers.cookie(call, "form"),
      });
    } else if (!isRecent(parts, person)) throw badRequest("sign in again first");
    const hash = await hashNewPassword(store, password);
    await asPerson((tx) => setPassword(tx, user.name, hash, { keys: form.has("keep_keys"), signIn: signIn.id }));
    return done("password");
  }
  if (task === "remove-factor") {
    return asPerson((tx) => removeFactor(tx, user.name, form.get("item") ?? "")).then(() => done("removed"));
  }
  if (await asPerson((tx) => endHolding(tx, user.name, form))) return done("ended");
  throw badRequest("this page has no such form");
}

async function show(
  parts: Parts,
  person: SignedIn,
  news: Pick<AccountView, "notice" | "problem" | "newKey">,
  form = new URLSearchParams(),
): Promise<Reply> {
  const [{ store, browsers, url }, { user, signIn }] = [parts, person];
  const [csrf, held] = [formToken(signIn.formSecret), await holdingsOf(store, user.name, signIn.id)];
  const table = (kind: keyof typeof held, empty: string): Html => heldTable({ csrf, rows: held[kind], empty });
  const hosts = new Set((await rightsOf(store, user)).flatMap((rights) => Object.keys(rights)));
  const services = parts.table()?.services ?? [
    ...hosts,
    ...parts.openResources().filter((resource) => hosts.has(hostResource(resource).service)),
  ];
  const body = accountPage({
    ...news,
    csrf,
    path: url.path,
    user,
    tables: {
      factors: table(
        "factors",
        "Only your password protects your account. A passkey or an authenticator app keeps it safe if that gets out.",
      ),
      browsers: table("browsers", ""),
      applications: table("applications", "No application has a login of its own."),
      keys: table("keys", "You have none."),
    },
    services,
    isRecent: isRecent(parts, person, MARGIN),
    hasFactors: !store.isYaml,
    hasKeys: held.keys.length > 0,
    keepsKeys: form.has("keep_keys"),
    typed: form.get("task") === "add-key" ? Object.fromEntries(form) : {},
  });
  return browsers.show({ title: "Your account", body, width: "wide", links: ownLinks(parts).toSpliced(1, 1) });
}
