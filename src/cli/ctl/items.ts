import { print, onName, say, subcommand, withForce } from "../common/commands.ts";
import type { Command } from "commander";
import { quote } from "../../base/errors.ts";
import { deleteItem } from "../../issuer/directory/changes.ts";
import { findItem, readItems } from "../../issuer/directory/read.ts";
import type { Items } from "../../issuer/model/model.ts";
import { change, read } from "../common/with-store.ts";

/** `get`, `del` and `list`, which are alike for users and groups. */
export function addItemCommands<K extends "user" | "group">(
  parent: Command,
  kind: K,
  example: string,
  view: (item: Items[K]) => object,
): void {
  onName(subcommand(parent, "get", `show a ${kind}`, `${kind} get ${example}`), async (name, _flags, command) => {
    print(command, view(await read(command, (store) => findItem(store, kind, name))));
  });
  onName(
    withForce(subcommand(parent, "del", `delete a ${kind}`, `${kind} del ${example}`)),
    async (name, _flags, command) => {
      await change(command, (tx) => deleteItem(tx, kind, name));
      say(`Deleted the ${kind} ${quote(name)}.`);
    },
  );
  subcommand(parent, "list", `show every ${kind}`, `${kind} list --json`).action(async (_flags, command: Command) => {
    print(command, (await read(command, (store) => readItems(store, kind))).map(view));
  });
}
