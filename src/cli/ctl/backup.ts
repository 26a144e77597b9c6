import type { Command } from "commander";
import { subcommand } from "../common/commands.ts";

export function addBackupCommands(program: Command): void {
  subcommand(
    program,
    "backup",
    "write the store, the table and the keys to one file, also while jwtd serves",
    "backup /backups/jwtd.backup",
  )
    .argument("<file>")
    .action(async (file: string, _flags, command: Command) =>
      (await import("../folder/backup.ts")).backUpFolder(command, file),
    );

  subcommand(
    program,
    "restore",
    "bring a backup back, into an empty folder or over this one's store",
    "restore /backups/jwtd.backup",
  )
    .argument("<file>")
    .option("--revive", "even if users, memberships, credentials, keys or clients that have since ended come back")
    .action(async (file: string, { revive = false }: { revive?: boolean }, command: Command) =>
      (await import("../folder/backup.ts")).restoreFolder(command, file, revive),
    );
}
