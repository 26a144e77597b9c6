#!/usr/bin/env node
import { addAuditCommand } from "./ctl/audit.ts";
import { addBackupCommands } from "./ctl/backup.ts";
import { addClientCommands } from "./ctl/clients.ts";
import { addFolderCommands } from "./ctl/folder.ts";
import { addGroupCommands } from "./ctl/groups.ts";
import { addInitCommand } from "./ctl/init.ts";
import { addKeyCommands } from "./ctl/keys.ts";
import { addLoginCommands } from "./ctl/login.ts";
import { addPkiCommands } from "./ctl/pki.ts";
import { addStoreCommands } from "./ctl/store.ts";
import { addTokenCommands } from "./ctl/tokens.ts";
import { addUserCommands } from "./ctl/users.ts";
import { stateOption, storeOption } from "./common/flags.ts";
import { createProgram, run } from "./common/program.ts";

const program = createProgram(
  "jwtd-ctl",
  "Sets jwtd up, and manages its users, also while it runs.",
  "user add ann --groups members --invite",
)
  .addOption(storeOption().default("", "the store of this folder's table, or else /etc/jwtd/config.yml"))
  .addOption(stateOption())
  .option("--json", "print JSON in place of YAML")
  .configureHelp({ showGlobalOptions: true });

for (const add of [
  addFolderCommands,
  addInitCommand,
  addUserCommands,
  addGroupCommands,
  addClientCommands,
  addKeyCommands,
  addTokenCommands,
  addLoginCommands,
  addAuditCommand,
  addBackupCommands,
  addStoreCommands,
  addPkiCommands,
]) {
  add(program);
}

await run(program);
