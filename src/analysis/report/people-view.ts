// Who reaches what, by route, by group and by person, as plain data. No list is cut short.
import { groupBy, memo } from "../../base/memo.ts";
import type { Holder } from "../../policy/holders.ts";
import type { Route } from "../../policy/table.ts";
import { circumstancesFor } from "../request/circumstances.ts";
import type { People } from "../people/people.ts";
import { visitorsOf } from "../people/who.ts";
import { namesOn, opened, type Opened, toolsText } from "../reach.ts";
import { siteOf } from "../solver/requests.ts";
import { counted } from "./plain-words.ts";
import type { RouteView } from "./routes-view.ts";

const byName = new Intl.Collator("en", { numeric: true }).compare;

/** A part of a route, such as one tenant's. */
export interface Entry {
  readonly route: number;
  readonly host: string;
  readonly text: string;
}

export interface Holding {
  readonly title: string;
  readonly detail: string;
  readonly entries: readonly Entry[];
}

export interface PeopleView {
  readonly note: string;
  /** By a route's number. Routes that look at no token are left out. */
  readonly routes: Readonly<Record<number, { readonly who: string; readonly tools: readonly string[] }>>;
  readonly groups: readonly Holding[];
  readonly persons: readonly Holding[];
}

export function peopleView(people: People, views: ReadonlyMap<Route, RouteView>): PeopleView {
  const { table, holders } = people;
  const everyone = holders.all.filter(({ disabled }) => !disabled).sort((a, b) => byName(a.name, b.name));
  const visitorOf = visitorsOf(people, (match) => circumstancesFor(match));
  const held = new Map(everyone.map((holder) => [holder, [] as Entry[]]));
  const members = new Map<string, Holder[]>();
  for (const holder of everyone) for (const group of holder.groups) memo(members, group, () => []).push(holder);
  const entries = new Map<string, Entry>();

  const routes: Record<number, PeopleView["routes"][number]> = {};
  for (const host of table.hosts.values()) {
    for (const route of host.routes) {
      const { number, level, tools, hasToolRules } = views.get(route)!;
      const isOpen = ["open", "network", "certificate"].includes(level) || (level === "round" && !route.access.token);
      if (["closed", "unused", "unknown"].includes(level) || (isOpen && !hasToolRules)) continue;
      const admitted = new Map<Holder, Opened[]>();
      for (const holder of everyone) {
        const visitor = visitorOf(holder);
        for (const name of namesOn(host, visitor)) {
          for (const part of opened(siteOf(table, host, name), route, visitor)) {
            const entry = { route: number, host: name ?? host.name, text: entryText(route, part) };
            held.get(holder)!.push(memo(entries, JSON.stringify(entry), () => entry));
            memo(admitted, holder, () => []).push(part);
          }
        }
      }
      const callers = (tool: string): Holder[] =>
        [...admitted].flatMap(([holder, parts]) =>
          parts.some((part) => part.tools!.allowed.includes(tool)) ? holder : [],
        );
      const say = (some: readonly Holder[]): string => summary(some, everyone, members);
      routes[number] = { who: say([...admitted.keys()]), tools: tools.map(({ name }) => say(callers(name))) };
    }
  }

  const groups = [...members]
    .sort(([a], [b]) => byName(a, b))
    .map(([title, all]) => {
      const counts = groupBy(
        all.flatMap((holder) => held.get(holder)!),
        (entry) => entry,
      );
      const shared = held.get(all[0]!)!.filter((entry) => counts.get(entry)!.length === all.length);
      return { title, detail: `${counted(all.length, "member")}: ${all.map(nameOf).join(", ")}`, entries: shared };
    });
  const alike = groupBy(everyone, (holder) => JSON.stringify([holder.groups.toSorted(), held.get(holder)]));
  const persons = [...alike.values()].map((all) => ({
    title: all.map(nameOf).join(", "),
    detail: all[0]!.groups.length > 0 ? `In ${all[0]!.groups.join(", ")}` : "In no group",
    entries: held.get(all[0]!)!,
  }));
  const disabled = holders.all
    .filter((holder) => holder.disabled)
    .map(nameOf)
    .sort(byName);
  if (disabled.length > 0) persons.push({ title: disabled.join(", "), detail: "Disabled", entries: [] });
  return { note: people.note, routes, groups, persons };
}

function nameOf({ kind, name }: Holder): string {
  return kind === "client" ? `the program ${name}` : name;
}

function entryText({ access }: Route, { methods, path, tools }: Opened): string {
  const notes = [methods?.join(","), tools && toolsText(tools), access.allowFrom && "from its networks"].filter(
    Boolean,
  );
  return notes.length > 0 ? `${path} (${notes.join("; ")})` : path;
}

/** Names each of them, or a group of theirs that is admitted whole. */
function summary(
  admitted: readonly Holder[],
  everyone: readonly Holder[],
  members: ReadonlyMap<string, readonly Holder[]>,
): string {
  const count = admitted.length.toLocaleString("en");
  if (admitted.length === 0) return "no one in the directory.";
  if (admitted.length <= 12) return `${admitted.map(nameOf).join(", ")}.`;
  if (admitted.length === everyone.length) return `everyone in the directory (${count}).`;
  const [isIn, left, whole] = [new Set(admitted), new Set(admitted), [] as string[]];
  const groups = [...new Set(admitted.flatMap((holder) => holder.groups))].map(
    (name) => [name, members.get(name)!] as const,
  );
  for (const [name, all] of groups.sort((a, b) => b[1].length - a[1].length)) {
    if (all.every((holder) => isIn.has(holder)) && all.filter((holder) => left.delete(holder)).length > 0) {
      whole.push(name);
    }
  }
  const parts = [whole.length > 0 && `everyone in ${whole.sort(byName).join(", ")}`, [...left].map(nameOf).join(", ")];
  return `${parts.filter(Boolean).join("; and ")} (${count} in all).`;
}
