import { sql } from "kysely";
import { keyRow } from "../account/holdings.ts";
import { inBatches } from "../db/database.ts";
import { grantOf } from "../tokens/grants.ts";
import { blocks, button, detailed, paragraph, table } from "./blocks.ts";
import { holding, namesWhere, pager, searchForm } from "./lists.ts";
import type { Screen } from "./screen.ts";
export const keys: Screen = {
  tab: "Keys",
  async show(view) {
    const [{ store }, wanted] = [view, view.text("q")];
    const isListed = sql<boolean>`g.kind = 'key' and g.expires > ${store.now} and ${holding(wanted, "g.owner", "g.id", "g.data")}`;
    const { names, more } = await namesWhere(
      store,
      "users",
      sql`exists (select 1 from jwtd_grants g where g.owner = it.name and ${isListed})`,
      view.text("after"),
      25,
    );
    const found = await inBatches(names, (some) =>
      store.db
        .selectFrom("grants as g")
        .selectAll()
        .where("owner", "in", some)
        .where(isListed)
        .orderBy("owner")
        .orderBy("created")
        .execute(),
    );
    const rows = found.map(grantOf).map((grant) => {
      const { what: text, details, task, item } = keyRow(grant);
      const revoke = button({
        text: "Revoke",
        label: `Revoke: ${text}`,
        href: view.href("/person", { name: grant.user, task, item }),
      });
      return [view.link("/person", grant.user), detailed({ text, details: [...details, item] }), revoke];
    });
    const body = blocks(
      paragraph("A key acts as its owner on one host. To make one, open the owner's page.", "soft"),
      searchForm(view, "Owner, name, host or id"),
      table(["Owner", "Key", ""], rows, view.text("q") ? "No key matches." : "There are none yet."),
      pager(view, "/keys", more),
    );
    return { title: "Keys", body };
  },
};
