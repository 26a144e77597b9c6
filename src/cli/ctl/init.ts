import { randomBytes } from "node:crypto";
import type { Command } from "commander";
import { insert } from "../../issuer/directory.ts";
import { hashPassword } from "../../issuer/passwords.ts";
import type { Transaction } from "../../issuer/store/store.ts";
import { print, subcommand, withStore } from "./common.ts";
import { givenPassword, type PasswordFlags, withPasswordFlags } from "./password.ts";

export function addInitCommand(program: Command): void {
  const init = subcommand(
    program,
    "init",
    "make the user admin; with no password given, print a random one once",
    "init -c store.yml",
  );
  withPasswordFlags(init).action(async (flags: PasswordFlags) => {
    const given = await givenPassword(flags);
    const password = given ?? randomBytes(16).toString("hex");
    const passwordHash = await hashPassword(password);
    const addAdmin = async (tx: Transaction): Promise<void> => {
      await insert(tx, "user", { name: "admin", passwordHash, groups: ["admin"] });
      await insert(tx, "group", { name: "admin", rights: { jwtd: { scope: "admin" } } });
    };
    await withStore(init, (store) => store.transact(addAdmin), true);
    if (given === undefined) print(init, { name: "admin", password });
  });
}
