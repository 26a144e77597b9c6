import { type RawBuilder, sql } from "kysely";
import type { Html } from "../../http/page.ts";
import type { Reader } from "../db/store.ts";
import { type Block, type Field, form, actions, button } from "./blocks.ts";
import type { View } from "./screen.ts";
// Long lists, a page at a time.

export const PAGE_SIZE = 50;
/** SQLite answers on the thread that serves requests, so one query looks at no more rows than this. */
const STRIDE = 2000;

/** `inStride` holds a subquery's column to the names that one query looks at, which spares a look-up for each row. */
export type Condition = (inStride: (column: string) => RawBuilder<unknown>) => RawBuilder<unknown>;

/** The names in a table that meet a condition, in order. `more` is where the next page begins. */
export async function namesWhere(
  { db }: Reader,
  from: "users" | "groups" | "clients",
  condition: RawBuilder<unknown> | Condition,
  after = "",
  size = PAGE_SIZE,
): Promise<{ names: string[]; more: string | undefined }> {
  const names: string[] = [];
  for (let next: string | undefined = after; next !== undefined && names.length <= size;) {
    const start: string = next;
    const rest = db
      .selectFrom(`${from as "users"} as it`)
      .select("name")
      .where("name", ">", start)
      .orderBy("name");
    const end: string | undefined = (await rest.offset(STRIDE).limit(1).executeTakeFirst())?.name;
    const inStride = (column: string): RawBuilder<unknown> =>
      sql`${sql.ref(column)} > ${start}${end === undefined ? sql`` : sql` and ${sql.ref(column)} <= ${end}`}`;
    const found = await (end === undefined ? rest : rest.where("name", "<=", end))
      .where(sql<boolean>`(${typeof condition === "function" ? condition(inStride) : condition})`)
      .limit(size + 1)
      .execute();
    names.push(...found.map(({ name }) => name));
    next = end;
  }
  return { names: names.slice(0, size), more: names.length > size ? names[size - 1] : undefined };
}

/** Whether any of the columns holds the text, in any case. */
export function holding(text: string, ...columns: string[]): RawBuilder<unknown> {
  if (text === "") return sql`1 = 1`;
  // SQLite lowers only ASCII, so other text is also tried as it was typed.
  const [lower, typed] = [text.toLowerCase(), text].map((each) => `%${each.replace(/[!%_]/g, "!$&")}%`);
  const tests = columns.map(
    (name) =>
      sql`lower(${sql.ref(name)}) like ${lower} escape '!'${/^[ -~]*$/.test(text) ? sql`` : sql` or ${sql.ref(name)} like ${typed} escape '!'`}`,
  );
  return sql`(${sql.join(tests, sql` or `)})`;
}

/** It keeps the page's other filters. */
export function searchForm(view: View, label: string, ...filters: string[]): Html {
  const hidden = filters.filter((name) => view.text(name)).map((name) => [name, view.text(name)] as const);
  return form({
    id: "search",
    hidden,
    fields: [{ name: "q", label, type: "search", values: [view.text("q")] }],
    button: "Search",
    style: "secondary",
    isInline: true,
  });
}

export function pager(view: View, page: string, more: string | undefined, ...filters: string[]): Block {
  const kept = Object.fromEntries(["q", ...filters].map((name) => [name, view.text(name) || undefined]));
  const first = view.given.has("after") && button({ text: "First page", href: view.href(page, kept) });
  const next = more !== undefined && button({ text: "Next page", href: view.href(page, { ...kept, after: more }) });
  return (first || next) && actions(first, next);
}

/** For a field that names a group. */
export async function groupChoices({ store }: View): Promise<string[]> {
  return (await namesWhere(store, "groups", holding(""), "", 500)).names;
}

/** Checkboxes while they fit on a page. */
export function groupsField(
  name: string,
  label: string,
  options: readonly string[],
  values: readonly string[] = [],
): Field {
  return options.length <= 20
    ? { name, label, values, options: [...new Set([...options, ...values])], type: "checkboxes" }
    : { name, label, values, type: "lines", hint: "One a line." };
}
