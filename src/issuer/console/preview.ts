import type { ClaimsOn, OpenRoute } from "../../auth/session/own-issuer.ts";
import type { Html } from "../../http/page.ts";
import { makesAdmins } from "../directory/admins.ts";
import { readItems, rightsOf } from "../directory/read.ts";
import type { UserFields } from "../model/model.ts";
import { claimsAtBest } from "../tokens/entitlement.ts";
import { table, paragraph, heading, blocks } from "./blocks.ts";
import type { View } from "./screen.ts";
const MAX_SHOWN = 100;

/** The routes that someone would gain and lose by a change. Each side is a user with the rights of their groups. */
export async function routeChanges(view: View, before: ClaimsOn, after: ClaimsOn): Promise<Html> {
  const [old, now] = [await view.table.reach(before), await view.table.reach(after)];
  const part = (title: string, some: readonly OpenRoute[], others: readonly OpenRoute[], empty: string): Html => {
    const known = new Set(others.map(({ host, text }) => `${host} ${text}`));
    const rows = some.filter(({ host, text }) => !known.has(`${host} ${text}`)).map(({ host, text }) => [host, text]);
    return blocks(
      heading(title),
      table(["Host", "Route"], rows.slice(0, MAX_SHOWN), empty),
      rows.length > MAX_SHOWN && paragraph(`And ${rows.length - MAX_SHOWN} more.`),
    );
  };
  return blocks(part("Gains", now, old, "No route opens."), part("Loses", old, now, "No route closes."));
}

/** For a user who is added, `before` is undefined. It also names what is no route: this console, and applications. */
export async function userChanges(view: View, before: UserFields | undefined, after: UserFields): Promise<Html> {
  const [old, now] = [before ? await rightsOf(view.store, before) : [], await rightsOf(view.store, after)];
  const clients = (await readItems(view.store, "client")).flatMap(({ name, allow }) => {
    const [had, has] = [before, after].map((user) => allow?.some((group) => user?.groups.includes(group)) ?? false);
    return had === has ? [] : paragraph(`They can ${has ? "then" : "no longer"} sign in to the application ${name}.`);
  });
  const enabled = (user: UserFields): UserFields => ({ ...user, disabled: undefined });
  return blocks(
    makesAdmins(old) !== makesAdmins(now) &&
      paragraph(
        makesAdmins(now)
          ? "They become an admin, who can change everyone's access."
          : "They are then no longer an admin.",
      ),
    ...clients,
    await routeChanges(
      view,
      before ? claimsAtBest(enabled(before), old) : () => undefined,
      claimsAtBest(enabled(after), now),
    ),
  );
}
