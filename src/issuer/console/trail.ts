import type { Html } from "../../http/page.ts";
import { isObject } from "../../policy/claims.ts";
import { whenText } from "../account/holdings.ts";
import { type AuditEvent, eventOf, listEvents } from "../audit/events.ts";
import { userTyped } from "../directory/read.ts";
import { blocks, detailed, type Field, form, paragraph, table } from "./blocks.ts";
import { PAGE_SIZE, pager } from "./lists.ts";
import type { Screen } from "./screen.ts";
/** What each action is called on the page. */
const ACTIONS: Readonly<Record<string, string>> = {
  "sign-in": "Signed in",
  "sign-in.failed": "Failed to sign in",
  "sign-out": "Ended a browser's sign-in",
  login: "Signed in to an application",
  "login.end": "Ended an application's login",
  "user.add": "Added a user",
  "user.update": "Changed a user",
  "user.invite": "Made a sign-in link",
  "user.disable": "Disabled a user",
  "user.enable": "Enabled a user",
  "user.revoke": "Ended all of a user's access",
  "user.delete": "Deleted a user",
  "factor.add": "Added a second factor",
  "factor.delete": "Removed a second factor",
  "factor.reset": "Reset second factors",
  "group.add": "Added a group",
  "group.update": "Changed a group",
  "group.delete": "Deleted a group",
  "client.add": "Added an application",
  "client.update": "Changed an application",
  "client.delete": "Deleted an application",
  "key.add": "Made a key",
  "key.delete": "Revoked a key",
  "table.load": "Loaded the table",
  "signing-key.add": "Made a signing key",
  "store.restore": "Restored a backup",
};

function valueText(value: unknown): string {
  if (Array.isArray(value)) return value.map(valueText).join(", ") || "none";
  if (!isObject(value)) return value === undefined || value === null ? "none" : String(value as string);
  return (
    Object.entries(value)
      .map(([key, each]) => `${key} ${valueText(each)}`)
      .join("; ") || "none"
  );
}

function changeLines({ before, after }: AuditEvent): string[] {
  const [old, now] = [before, after].map((side) => (isObject(side) ? side : undefined));
  return Object.keys({ ...old, ...now })
    .filter((key) => !["name", "user"].includes(key) || !(old?.groups ?? now?.groups ?? old?.rights ?? now?.rights))
    .map((key) =>
      `${key}: ${old && now && key !== "gains" && now[key] !== "changed" ? `${valueText(old[key])} → ${valueText(now[key])}` : valueText((now ?? old)![key])}`.slice(
        0,
        600,
      ),
    );
}

export const trail: Screen = {
  tab: "Audit trail",
  async show(view) {
    const [typed, kind] = [view.text("q"), view.text("kind")];
    const user = typed === "" ? undefined : ((await userTyped(view.store, typed))?.name ?? typed);
    const action = Object.keys(ACTIONS).find((each) => ACTIONS[each] === kind);
    const cursor = Number.isSafeInteger(Number(view.text("after") || NaN)) ? Number(view.text("after")) : undefined;
    const found = await listEvents(view.store, { user, action, cursor, order: "desc", limit: PAGE_SIZE + 1 });
    const named = (name: string): Html => detailed({ text: name, href: view.href("/audit", { q: name }), details: [] });
    const rows = found
      .slice(0, PAGE_SIZE)
      .map(eventOf)
      .map((event) => [
        whenText(Date.parse(event.time)),
        named(event.actor),
        detailed({
          text: ACTIONS[event.action] ?? event.action,
          details: [...changeLines(event), event.address ? `from ${event.address}` : ""],
        }),
        named(event.target),
      ]);
    const fields: Field[] = [
      { name: "q", label: "Person, group or application", type: "search", values: [typed] },
      {
        name: "kind",
        label: "What happened",
        type: "select",
        options: ["", ...Object.values(ACTIONS)],
        values: [kind],
      },
    ];
    const body = blocks(
      form({ id: "search", fields, button: "Search", style: "secondary", isInline: true }),
      table(["When", "Who", "Did what", "To"], rows, "Nothing matches. Search for a whole name."),
      pager(view, "/audit", found[PAGE_SIZE] && String(found[PAGE_SIZE - 1]!.id), "kind"),
      paragraph('Events are kept for 400 days. "jwtd-ctl audit --csv" exports them.', "soft"),
    );
    return { title: "Audit trail", body };
  },
};
