// The admins' pages. Only a sign-in opens them, so no key and no application's token does.
import { distinctBy } from "../../base/memo.ts";
import { ownLinks } from "../account/account.ts";
import { isAdmin } from "../directory/admins.ts";
import type { Call, Endpoint, Reply } from "../http/call.ts";
import { formOf, withQuery } from "../http/params.ts";
import { ApiError, badRequest } from "../model/api-error.ts";
import { orAgain, pagesAt, redirect } from "../sign-in/browsers.ts";
import type { Parts } from "../sign-in/parts.ts";
import { signedInAt } from "../sign-in/records.ts";
import { RECENT, withSignIn } from "../sign-in/steps.ts";
import { application, applications, newApplication } from "./applications.ts";
import { actions, type Block, blocks, button, form, news, paragraph, secretBox, tabs } from "./blocks.ts";
import { group, groups } from "./groups.ts";
import { keys } from "./keys.ts";
import { overview, routes } from "./overview.ts";
import { newPerson, people } from "./people.ts";
import { person } from "./person.ts";
import { type Screen, type Task, View } from "./screen.ts";
import { trail } from "./trail.ts";

/** By their paths below /admin. The first of each tab is what the tab opens. */
export const SCREENS: Readonly<Record<string, Screen>> = {
  "": overview,
  "/people": people,
  "/new-person": newPerson,
  "/person": person,
  "/groups": groups,
  "/group": group,
  "/applications": applications,
  "/new-application": newApplication,
  "/application": application,
  "/keys": keys,
  "/routes": routes,
  "/audit": trail,
};

const NOTICES = Object.values(SCREENS).flatMap(({ tasks = {} }) => Object.values(tasks).map(({ done }) => done));

export function consoleEndpoints(parts: Parts): Endpoint[] {
  return pagesAt(
    parts.browsers,
    Object.fromEntries(
      Object.entries(SCREENS).map(([path, screen]) => [`/admin${path}`, (call: Call) => serve(parts, call, screen)]),
    ),
  );
}

async function serve(parts: Parts, call: Call, screen: Screen): Promise<Reply> {
  const [{ store, url }, table] = [parts, parts.table()!];
  if (table.sharesOrigin) {
    throw new ApiError(
      "not_found",
      "there is no console while the issuer shares its host with an application, whose scripts could use it",
    );
  }
  const {
    origin = url.origin,
    "sec-fetch-dest": destination = "document",
    "sec-fetch-site": site = "none",
  } = call.headers;
  if (origin !== url.origin || destination !== "document") {
    throw new ApiError("cross_site", "another site asked for this page, which only a person may open");
  }
  const given = call.method === "POST" ? formOf(call) : call.query;
  // A link from elsewhere opens a page, but never a question that one click would answer.
  if (call.method === "GET" && !["none", "same-origin"].includes(site) && given.has("task")) {
    return redirect(withQuery(call.path, { name: given.get("name") ?? undefined }));
  }
  const name = given.get("task") ?? "";
  const task = Object.hasOwn(screen.tasks ?? {}, name) ? screen.tasks![name] : undefined;

  // Someone who is no admin is told so, and is not made to set up a second factor first.
  const known = await signedInAt(parts, call);
  const wants = {
    mfa: !table.isLocal && known !== undefined && (await isAdmin(store, known.user)),
    maxAge: (screen.isSensitive ?? task?.isSensitive) && RECENT,
    destination: "the console",
  };
  return withSignIn(parts, call, wants, async (admin, form) => {
    if (!(await isAdmin(store, admin.user))) {
      throw new ApiError("forbidden", `the console is for admins, and ${admin.user.name} is not one`);
    }
    if (!table.isLocal && !admin.signIn.amr.includes("mfa")) {
      throw new ApiError("forbidden", "the console needs a second factor");
    }
    const view = new View(parts, call, admin, given);
    const show = async (heard: Parameters<typeof news>[0]): Promise<Reply> => {
      const { title, body } = await screen.show(view);
      return pageOf(view, screen, title, news(heard), body);
    };
    if (form && !task) throw badRequest("this page has no such form");
    if (!task || (!form && !task.ask)) {
      return show({ notice: call.query.has("done") ? NOTICES[Number(call.query.get("done"))] : undefined });
    }
    return orAgain(
      () => (form ? act(view, call, screen, task) : ask(view, call, screen, task)),
      (problem) => show({ problem }),
    );
  });
}

function pageOf(view: View, { tab }: Screen, title: string, ...body: Block[]): Reply {
  const links = distinctBy(Object.entries(SCREENS), ([, each]) => each.tab).map(([path, each]) => ({
    href: view.href(path),
    text: each.tab,
  }));
  return view.parts.browsers.show({
    title,
    body: blocks(tabs({ links, current: tab }), ...body),
    width: "full",
    links: ownLinks(view.parts),
  });
}

function ownPage({ name }: View, { path }: Call): string {
  return name === "" || path.includes("/new-") ? path : withQuery(path, { name });
}

async function ask(view: View, call: Call, screen: Screen, task: Task): Promise<Reply> {
  const { title, text, more, button: label, isFinal } = await task.ask!(view);
  const hidden = [...view.given].filter(([name]) => !["csrf", "step"].includes(name));
  const confirm = form({
    id: "confirm",
    csrf: view.csrf,
    hidden,
    button: label,
    style: isFinal ? "danger" : undefined,
    cancel: ownPage(view, call),
  });
  return pageOf(view, screen, title, paragraph(text), isFinal && paragraph("This cannot be undone."), more, confirm);
}

async function act(view: View, call: Call, screen: Screen, task: Task): Promise<Reply> {
  const { next = ownPage(view, call), secret } = (await task.run(view)) ?? {};
  if (secret === undefined) return redirect(withQuery(next, { done: String(NOTICES.indexOf(task.done)) }));
  return pageOf(
    view,
    screen,
    task.done.slice(0, -1),
    secretBox(secret),
    actions(button({ text: "Continue", href: next, style: "" })),
  );
}
