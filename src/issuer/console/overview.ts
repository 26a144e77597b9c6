import { sql } from "kysely";
import { whenText } from "../account/holdings.ts";
import { dayOf } from "../audit/events.ts";
import type { Reader } from "../db/store.ts";
import { readUsers } from "../directory/read.ts";
import { actions, blocks, button, chart, columns, heading, paragraph, table } from "./blocks.ts";
import { namesWhere, PAGE_SIZE, pager, searchForm } from "./lists.ts";
import { LACKS_FACTOR, waysText } from "./people.ts";
import type { Screen } from "./screen.ts";
// The console's first page, and the table.

const DAY = 86_400_000;
const SHOWN = 8;

export const overview: Screen = {
  tab: "Overview",
  async show(view) {
    const { store } = view;
    const days = Array.from({ length: 30 }, (_, at) => dayOf(store.now - (29 - at) * DAY));
    const totals = await store.db.selectFrom("totals").selectAll().where("day", ">=", days[0]!).execute();
    const byDay = (...names: string[]): [string, number][] =>
      days.map((day) => [
        day,
        totals.filter((row) => row.day === day && names.includes(row.name)).reduce((sum, { count }) => sum + count, 0),
      ]);
    const weak = await namesWhere(store, "users", LACKS_FACTOR, "", SHOWN);
    const ends = await comingEnds(store);
    const body = blocks(
      actions(button({ text: "Add a person", href: view.href("/new-person"), style: "" })),
      heading("The last 30 days"),
      columns(chart("Sign-ins", byDay("sign-ins")), chart("Refusals", byDay("refusals", "failures"), true)),
      paragraph("A refusal is a failed sign-in, or a request that a user's groups did not allow.", "soft"),
      heading("No second factor"),
      table(
        ["Person", "Signs in with"],
        (await readUsers(store, weak.names)).map((user) => [view.link("/person", user.name), waysText(user)]),
        "Everyone has a passkey or an authenticator app.",
      ),
      weak.more !== undefined &&
        actions(button({ text: "Everyone without one", href: view.href("/people", { only: "weak" }) })),
      heading("Access that ends within 30 days"),
      table(
        ["Person", "What ends", "When"],
        ends
          .slice(0, 20)
          .map(({ name, group, expires }) => [
            view.link("/person", name),
            group === null ? "Their account" : `The group ${group}`,
            whenText(expires!),
          ]),
        "Nothing ends so soon.",
      ),
      ends.length > 20 &&
        actions(button({ text: "Everyone whose access ends", href: view.href("/people", { only: "ending" }) })),
    );
    return { title: "Console", body };
  },
};

async function comingEnds({
  db,
  now,
}: Reader): Promise<{ name: string; group: string | null; expires: number | null }[]> {
  const soon = sql<boolean>`expires > ${now} and expires < ${now + 30 * DAY}`;
  const users = await db
    .selectFrom("users")
    .select(["name", "expires"])
    .where(soon)
    .where("disabled", "=", 0)
    .orderBy("expires")
    .limit(21)
    .execute();
  const groups = await db
    .selectFrom("memberships")
    .select(["owner as name", "group_name as group", "expires"])
    .where(soon)
    .orderBy("expires")
    .limit(21)
    .execute();
  return [...users.map((user) => ({ ...user, group: null })), ...groups].sort((a, b) => a.expires! - b.expires!);
}

export const routes: Screen = {
  tab: "Routes",
  async show(view) {
    const [wanted, from] = [view.text("q").toLowerCase(), Math.max(0, Number(view.text("after")) || 0)];
    const rows = (await view.table.routes())
      .map(({ host, methods, path, needs }) => [host, `${methods} ${path}`.trim(), needs])
      .filter((row) => row.join(" ").toLowerCase().includes(wanted));
    const body = blocks(
      paragraph("The first route that matches a request decides. To change one, edit the table's file.", "soft"),
      searchForm(view, "Host, path or group"),
      table(["Host", "Route", "Needs"], rows.slice(from, from + PAGE_SIZE), "No route matches."),
      pager(view, "/routes", rows.length > from + PAGE_SIZE ? String(from + PAGE_SIZE) : undefined),
    );
    return { title: "Routes", body };
  },
};
