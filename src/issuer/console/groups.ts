import type { ClaimsOn } from "../../auth/session/own-issuer.ts";
import { COUNT } from "../db/database.ts";
import type { Reader } from "../db/store.ts";
import { makesAdmins } from "../directory/admins.ts";
import { createItem, deleteItem, putItem } from "../directory/changes.ts";
import { type Right, withoutRight, withRight } from "../directory/group-rights.ts";
import { findItem } from "../directory/read.ts";
import { badRequest } from "../model/api-error.ts";
import type { Group, Rights } from "../model/model.ts";
import { pairsOf } from "../model/rights.ts";
import { claimsAtBest } from "../tokens/entitlement.ts";
import { actions, blocks, button, type Field, heading, paragraph, table } from "./blocks.ts";
import { holding, namesWhere, pager, searchForm } from "./lists.ts";
import { routeChanges } from "./preview.ts";
import { type Screen, type Task, versionOf, type View } from "./screen.ts";
// The list of groups, and one group's page.

async function memberCount({ db }: Reader, group: string): Promise<string> {
  const some = db.selectFrom("memberships").select("owner").where("group_name", "=", group).limit(1001);
  const { count } = await db.selectFrom(some.as("some")).select(COUNT).executeTakeFirstOrThrow();
  return count > 1000 ? "More than 1,000 people" : count === 1 ? "1 person" : `${count} people`;
}

/** Someone who is in this group alone. */
function memberOf(group: Group | undefined): ClaimsOn {
  return claimsAtBest({ name: "a member", groups: group ? [group.name] : [] }, group ? [group.rights] : []);
}

export const groups: Screen = {
  tab: "Groups",
  async show(view) {
    const { names, more } = await namesWhere(view.store, "groups", holding(view.text("q"), "name"), view.text("after"));
    const rows = [];
    for (const name of names) {
      rows.push([
        view.link("/group", name),
        { text: await memberCount(view.store, name), href: view.href("/people", { group: name }) },
      ]);
    }
    const body = blocks(
      searchForm(view, "Name"),
      table(["Group", "Members"], rows, "No group matches."),
      pager(view, "/groups", more),
      heading("Add a group"),
      view.taskForm("add-group", {
        fields: [{ name: "name", label: "The new group's name", required: true }],
        button: "Add",
        isInline: true,
      }),
    );
    return { title: "Groups", body };
  },
  tasks: {
    "add-group": {
      run: (view) =>
        view
          .change((tx) => createItem(tx, "group", { name: view.name.trim(), rights: {} }))
          .then(() => ({ next: view.href("/group", { name: view.name.trim() }) })),
      done: "Added.",
    },
  },
};

function changingRights(edit: (group: Group, right: Right) => Rights, verb: string): Task {
  const rightIn = (view: View): Required<Right> => ({
    service: view.text("service"),
    key: view.text("key"),
    value: view.text("value"),
    append: true,
  });
  const edited = async (reader: Reader, view: View): Promise<[Group, Group]> => {
    if (Object.values(rightIn(view)).includes("")) throw badRequest("give a host, a label and a value");
    const old = await view.unchanged(reader, "group");
    return [old, { name: old.name, rights: edit(old, rightIn(view)) }];
  };
  return {
    async ask(view) {
      const [[old, now], { service, key, value }] = [await edited(view.store, view), rightIn(view)];
      const admins =
        makesAdmins([old.rights]) === makesAdmins([now.rights])
          ? ""
          : makesAdmins([now.rights])
            ? " They all become admins."
            : " They are then no longer admins.";
      const text = `This holds for everyone in ${old.name}.${admins}`;
      return {
        title: `${verb} ${key}=${value} on ${service}?`,
        text,
        more: await routeChanges(view, memberOf(old), memberOf(now)),
        button: verb,
      };
    },
    run: (view) => view.change(async (tx) => putItem(tx, "group", (await edited(tx, view))[1])),
    done: "Saved.",
  };
}

export const group: Screen = {
  tab: "Groups",
  async show(view) {
    const found = await findItem(view.store, "group", view.name);
    const [{ name, rights }, version] = [found, versionOf("group", found)];
    const rows = Object.entries(rights).flatMap(([service, labels]) =>
      pairsOf(labels).map(([key, value]) => [
        service,
        `${key}=${value}`,
        view.taskButton(
          "Remove",
          { task: "remove-right", service, key, value, version },
          `${key}=${value} on ${service}`,
        ),
      ]),
    );
    const fields: Field[] = [
      {
        name: "service",
        label: "Host",
        options: view.table.services.filter((each) => !each.includes("/")),
        required: true,
      },
      { name: "key", label: "Label", required: true },
      { name: "value", label: "Value", required: true },
    ];
    const open = (await view.table.reach(memberOf(found))).map(({ host, text }) => [host, text]);
    const body = blocks(
      makesAdmins([rights]) && paragraph("Its members are admins: they can use this console."),
      actions(
        button({
          text: `Members: ${await memberCount(view.store, name)}`,
          href: view.href("/people", { group: name }),
        }),
      ),
      heading("What someone in this group alone can open"),
      table(["Host", "Route"], open.slice(0, 200), "Nothing yet. A route names a group with claims: {groups: NAME}."),
      heading("Rights"),
      paragraph('A right gives members a label on one host. Only a route with "require" needs one.', "soft"),
      table(["Host", "Label", ""], rows, "It has none."),
      view.taskForm("add-right", {
        fields,
        button: "Add a right",
        style: "secondary",
        asks: true,
        version,
        isInline: true,
      }),
      actions(view.taskButton("Delete the group", { task: "delete" })),
    );
    return { title: name, body };
  },
  tasks: {
    "add-right": changingRights(withRight, "Add"),
    "remove-right": changingRights(withoutRight, "Remove"),
    delete: {
      async ask(view) {
        const found = await findItem(view.store, "group", view.name);
        const text = `${await memberCount(view.store, found.name)} will lose what it gives.`;
        return {
          title: `Delete the group ${found.name}?`,
          text,
          more: await routeChanges(view, memberOf(found), memberOf(undefined)),
          button: "Delete",
          isFinal: true,
        };
      },
      run: (view) =>
        view.change((tx) => deleteItem(tx, "group", view.name)).then(() => ({ next: view.href("/groups") })),
      done: "Deleted.",
    },
  },
};
