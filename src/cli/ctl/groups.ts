import { valuesOf, type Right, withoutRight, withRight } from "../../issuer/directory/group-rights.ts";
import type { Command } from "commander";
import { quote, UserError } from "../../base/errors.ts";
import { ADMIN_RIGHTS } from "../../issuer/directory/admins.ts";
import { checkGroups, createItem, updateItem, withGroups, withMembership } from "../../issuer/directory/changes.ts";
import { listClients } from "../../issuer/directory/clients.ts";
import { membersOf, readItem } from "../../issuer/directory/read.ts";
import { groupView, timeText } from "../../issuer/directory/views.ts";
import { servicesOf } from "../../issuer/model/clients.ts";
import type { Group, Rights, UserFields } from "../../issuer/model/model.ts";
import * as flag from "../common/flags.ts";
import { onName, say, subcommand, warn, withForce } from "../common/commands.ts";
import { addItemCommands } from "./items.ts";
import { change, read, tableOf } from "../common/with-store.ts";

export function addGroupCommands(program: Command): void {
  const groups = subcommand(program, "group", "manage groups and their rights", "group add shop").alias("groups");
  onName(subcommand(groups, "add", "add a group with no rights", "group add shop"), addGroup);
  addItemCommands(groups, "group", "shop", groupView);
  addMemberCommands(groups);

  const aboutRight = (name: string, description: string, flags: string): Command =>
    subcommand(groups, name, description, `group ${name} shop -s shop.example.com -k scope${flags}`)
      .requiredOption("-s, --service <service>", "the host that tokens are for")
      .requiredOption("-k, --key <key>", 'the label, or "*" for any');
  const add = aboutRight(
    "add-right",
    "give a group a label on a host; without --append, this replaces its values for that key",
    " -v orders",
  );
  add.requiredOption("-v, --value <value>", 'its value, or "*" for any');
  add.option("--append", "keep the key's earlier values");
  onName<Right>(withForce(add), async (name, right) => {
    const replaced = valuesOf(await editRights(add, name, (group) => withRight(group, right)), right).filter(
      (value) => value !== right.value,
    );
    say(`The group ${quote(name)} now has ${quote(right.key)} = ${quote(right.value!)} on ${quote(right.service)}.`);
    if (await isUnknownService(add, right.service)) {
      warn(`no host of the table takes this issuer's tokens for ${quote(right.service)}, and no client is there`);
    }
    if (right.append || replaced.length === 0) return;
    warn(`this replaced ${quote(right.key)} = ${replaced.map(quote).join(", ")}: to keep earlier values, add --append`);
  });
  const remove = aboutRight("del-right", "take a right away", "");
  remove.option("-v, --value <value>", "only this one of the key's values");
  onName<Right>(withForce(remove), async (name, right) => {
    await editRights(remove, name, (group) => withoutRight(group, right));
    say(`Took that right from the group ${quote(name)}.`);
  });
}

/** It resolves to the group as it was. */
async function editRights(command: Command, name: string, edit: (group: Group) => Rights): Promise<Group> {
  let before!: Group;
  await change(command, (tx) =>
    updateItem(tx, "group", name, (group) => {
      before = group;
      return { name, rights: edit(group) };
    }),
  );
  return before;
}

function addMemberCommands(groups: Command): void {
  withForce(subcommand(groups, "add-member", "put a user in a group", "group add-member admin ann --expires 7d"))
    .arguments("<group> <user>")
    .option("--expires <when>", "when that ends: a duration or a date (default: never)", (text) => flag.when(text))
    .action(async (group: string, name: string, { expires }: { expires?: number }, command: Command) => {
      await change(command, async (tx) => {
        if (
          !(await readItem(tx, "group", group)) &&
          (await readItem(tx, "group", name)) &&
          (await readItem(tx, "user", group))
        ) {
          throw new UserError(`${quote(group)} is a user, and ${quote(name)} a group: name the group first`);
        }
        await checkGroups(tx, [group]);
        await updateItem(tx, "user", name, (user) => withMembership(user, group, expires));
      });
      say(`${quote(name)} is in the group ${quote(group)}${expires ? ` until ${timeText(expires)}` : ""}.`);
    });

  withForce(subcommand(groups, "del-member", "take a user out of a group", "group del-member admin ann"))
    .arguments("<group> <user>")
    .action(async (group: string, name: string, _flags, command: Command) => {
      const without = (user: UserFields): UserFields => {
        if (!user.groups.includes(group)) throw new UserError(`${quote(name)} is not in the group ${quote(group)}`);
        return withGroups(
          user,
          user.groups.filter((each) => each !== group),
        );
      };
      await change(command, (tx) => updateItem(tx, "user", name, without));
      say(`${quote(name)} has left the group ${quote(group)}.`);
    });
}

function isUnknownService(command: Command, service: string): Promise<boolean> {
  return read(command, async (store, place) => {
    const known = [
      ...Object.keys(ADMIN_RIGHTS),
      ...(await listClients(store)).flatMap((client) => servicesOf({ ...client, allow: undefined })),
    ];
    return (await tableOf(place))?.serves(service) === false && !known.includes(service);
  });
}

async function addGroup(name: string, _flags: unknown, command: Command): Promise<void> {
  const [first, ...others] = await change(
    command,
    (tx) => createItem(tx, "group", { name, rights: {} }).then(() => membersOf(tx, name)),
    "yaml",
  );
  say(`Added the group ${quote(name)}.`);
  if (first === undefined) return;
  const more = others.length > 0 ? ` and ${others.length} more` : "";
  warn(`the group ${quote(name)} already has members, who will hold its rights: ${quote(first)}${more}`);
}
