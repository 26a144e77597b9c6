import { print, groupNames, say, subcommand } from "../common/commands.ts";
import type { Command } from "commander";
import { parseDuration } from "../../base/duration.ts";
import { addKey, deleteKey, type KeyRequest, keyViews } from "../../issuer/tokens/api-keys.ts";
import { listGrants } from "../../issuer/tokens/grants.ts";
import * as flag from "../common/flags.ts";
import { change, read, tableOf } from "../common/with-store.ts";

interface Flags extends Omit<KeyRequest, "user" | "lifetime"> {
  readonly expires?: number;
}

export function addKeyCommands(program: Command): void {
  const example = "key add ann -s git.example.com --groups members --name laptop";
  const keys = subcommand(program, "key", "manage API keys", example).alias("keys");

  subcommand(keys, "add", "make an API key, and print it once", example)
    .argument("<user>")
    .requiredOption("-s, --service <service>", "the host that it is for, or an MCP server's URL")
    .option("-g, --groups <a,b>", "only these groups (default: all that the user holds)", groupNames)
    .option("--labels <a=b,c=d>", "only these labels", flag.labels)
    .option(
      "--expires <when>",
      "how long it is good, or until which date (default: 90d)",
      (text) => parseDuration(text) || flag.when(text) - Date.now(),
    )
    .option("--name <name>", "what it is used for")
    .action(async (user: string, { expires, ...flags }: Flags, command: Command) => {
      const made = await change(command, async (tx, place) => {
        const { key, grant } = await addKey(tx, { ...flags, user, lifetime: expires }, await tableOf(place));
        return { key, ...(await keyViews(tx, [grant]))[0] };
      });
      print(command, made);
      say("Keep the key: it is not shown again.");
    });

  subcommand(keys, "list", "show the keys that are good, without their secrets", "key list --user ann")
    .option("-u, --user <name>", "only this user's")
    .action(async ({ user }: { user?: string }, command: Command) => {
      print(command, await read(command, async (store) => keyViews(store, await listGrants(store, "key", user))));
    });

  subcommand(keys, "del", "revoke a key", "key del 3f2b8c0e5a7d41c69e0b7a12d4c8f653")
    .argument("<id>", "its id, or the key itself")
    .action(async (id: string, _flags, command: Command) => {
      await change(command, (tx) => deleteKey(tx, id));
      say("The key is revoked.");
    });
}
