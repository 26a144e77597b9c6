import type { Command } from "commander";
import { copyStore } from "../../issuer/store/copy.ts";
import { openStore } from "../../issuer/store/open.ts";
import { print, subcommand } from "./common.ts";

export function addStoreCommands(program: Command): void {
  const example = "store copy store.yml postgres://jwtd@localhost/jwtd";
  subcommand(
    subcommand(program, "store", "move a store", example),
    "copy",
    "copy a whole store into an empty one",
    example,
  )
    .argument("<from>")
    .argument("<to>")
    .action(async (source: string, target: string, _flags, command: Command) => {
      const { state } = command.optsWithGlobals<{ state?: string }>();
      const from = await openStore(source, { state });
      try {
        const to = await openStore(target, { create: true, state: source.includes("://") ? state : undefined });
        print(command, await copyStore(from, to).finally(() => to.close()));
      } finally {
        await from.close();
      }
    });
}
