import type { ClaimsOn } from "../../auth/session/own-issuer.ts";
import { UserError } from "../../base/errors.ts";
import type { Html } from "../../http/page.ts";
import { type HeldRow, holdingsOf, whenText } from "../account/holdings.ts";
import { dayOf } from "../audit/events.ts";
import { isAdmin } from "../directory/admins.ts";
import { findUser, rightsOf } from "../directory/read.ts";
import { sentence } from "../sign-in/browsers.ts";
import { claimsAtBest } from "../tokens/entitlement.ts";
import {
  actions,
  blocks,
  button,
  detailed,
  type Field,
  form,
  heading,
  news,
  paragraph,
  preformatted,
  table,
} from "./blocks.ts";
import { groupChoices } from "./lists.ts";
import { detailFields, statusText, waysText } from "./people.ts";
import { PERSON_TASKS } from "./person-tasks.ts";
import { type Screen, versionOf, type View } from "./screen.ts";
// One person's page.

const UNUSED_AFTER = 90 * 86_400_000;
const MAX_ROUTES = 200;

export const person: Screen = {
  tab: "People",
  async show(view) {
    const { store, name } = view;
    const user = await findUser(store, name);
    const [version, claims, held] = [
      versionOf("user", user),
      claimsAtBest(user, await rightsOf(store, user)),
      await holdingsOf(store, name, view.signIn),
    ];
    const heldRows = (rows: readonly HeldRow[], empty: string): Html =>
      table(
        ["", ""],
        rows.map(({ what: text, details, task, item, button: label }) => [
          detailed({ text, details }),
          view.taskButton(label, { task, item }, text),
        ]),
        empty,
      );
    const groups = user.groups.map((group) => {
      const end = user.ends?.find(([each]) => each === group)?.[1];
      return [
        view.link("/group", group),
        end ? whenText(end) : "No end",
        view.taskButton("Remove", { task: "leave", group, version }, group),
      ];
    });
    const joining: Field[] = [
      { name: "group", label: "Group", options: await groupChoices(view), required: true },
      { name: "until", label: "Until (optional)", hint: "7d or 2030-01-31" },
    ];
    const keyFields: Field[] = [
      { name: "label", label: "What it is for" },
      { name: "service", label: "Host", options: view.table.services, values: view.table.services, required: true },
      { name: "limits", label: "Limit to (optional)", hint: "groups or key=value" },
      { name: "expires", label: "Ends", values: ["90d"], required: true },
    ];
    const isPerson = !user.machine && !user.disabled;
    const body = blocks(
      paragraph(
        [user.fullName, user.email, statusText(user), (await isAdmin(store, user)) && "Admin"]
          .filter(Boolean)
          .join(" · "),
        "soft",
      ),
      actions(
        isPerson && view.taskButton("Make a sign-in link", { task: "invite" }),
        view.taskButton(user.disabled ? "Enable" : "Disable", { task: user.disabled ? "enable" : "disable" }),
        button({ text: "Their audit trail", href: view.href("/audit", { q: name }) }),
      ),
      heading("Groups"),
      table(["Group", "Until", ""], groups, "They are in no group."),
      view.taskForm("join", { fields: joining, button: "Add to group", asks: true, version, isInline: true }),
      heading("What they can open"),
      await openRoutesTable(view, claims),
      await whyForm(view, claims),
      ...(user.machine
        ? []
        : [
            heading("Signing in"),
            paragraph(`${waysText(user)}.`),
            held.factors.length > 0 && heldRows(held.factors, ""),
          ]),
      ...(user.machine ? [] : [heading("Browsers"), heldRows(held.browsers, "They are signed in nowhere.")]),
      ...(held.applications.length > 0 ? [heading("Applications"), heldRows(held.applications, "")] : []),
      heading("Keys"),
      heldRows(held.keys, "They have none."),
      !user.disabled &&
        view.taskForm("add-key", { fields: keyFields, button: "Make a key", style: "secondary", isInline: true }),
      heading("Details"),
      view.taskForm("details", { fields: detailFields(user), button: "Save", version }),
      heading("If something is lost"),
      isPerson &&
        view.taskForm("password", {
          fields: [
            { name: "password", label: "A new password", type: "password", required: true },
            { name: "keep_keys", label: "Keep their keys", type: "checkbox" },
          ],
          button: "Set the password",
          style: "secondary",
          isInline: true,
        }),
      actions(
        isPerson && user.factors.length > 0 && view.taskButton("Reset second factors", { task: "reset" }),
        view.taskButton("End all sign-ins and keys", { task: "revoke" }),
        view.taskButton("Delete", { task: "delete" }, name),
      ),
    );
    return { title: name, body };
  },
  tasks: PERSON_TASKS,
};

async function openRoutesTable(view: View, claims: ClaimsOn): Promise<Html> {
  const { db, now } = view.store;
  const visits = db.selectFrom("visits").select((eb) => ["host", "route", eb.fn.max("day").as("day")]);
  const used = await visits
    .where("owner", "=", view.name)
    .where("day", ">=", dayOf(now - UNUSED_AFTER))
    .where("allowed", ">", 0)
    .groupBy(["host", "route"])
    .execute();
  const days = new Map(used.map(({ host, route, day }) => [`${host} ${route}`, day]));
  const rows = (await view.table.reach(claims)).map(({ host, route, text }) => [
    host,
    text,
    days.get(`${host} ${route}`) ?? "Not in 90 days",
  ]);
  return blocks(
    table(["Host", "Route", "Last used"], rows.slice(0, MAX_ROUTES), "Nothing but what is public."),
    rows.length > MAX_ROUTES &&
      paragraph(`And ${rows.length - MAX_ROUTES} more, which "jwtd-proxy reach --user" lists.`),
  );
}

async function whyForm(view: View, claims: ClaimsOn): Promise<Html> {
  const [url, method] = [view.text("url"), view.text("method") || "GET"];
  const fields: Field[] = [
    { name: "url", label: "Do they get in at this address?", values: [url], hint: "https://…", required: true },
    {
      name: "method",
      label: "Method",
      type: "select",
      options: ["GET", "POST", "PUT", "PATCH", "DELETE"],
      values: [method],
    },
  ];
  const asked = form({
    id: "why",
    hidden: [["name", view.name]],
    fields,
    button: "Check",
    style: "secondary",
    isInline: true,
    anchor: "why",
  });
  if (url === "") return asked;
  try {
    const { isAllowed, text } = await view.table.explain(method, url.replace(/#.*/s, ""), claims);
    return blocks(
      asked,
      news(isAllowed ? { notice: `${view.name} gets in.` } : { problem: `${view.name} is refused.` }),
      preformatted(text),
    );
  } catch (error) {
    if (!(error instanceof UserError)) throw error;
    return blocks(asked, news({ problem: sentence(error.message) }));
  }
}
