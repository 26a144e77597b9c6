import { print, say, subcommand, warn } from "../common/commands.ts";
import { randomBytes } from "node:crypto";
import type { Command } from "commander";
import type { Transaction } from "../../issuer/db/store.ts";
import { makeAdmin } from "../../issuer/directory/admins.ts";
import { defined } from "../../issuer/directory/read.ts";
import { givenPassword, newPasswordHash, type PasswordFlags, withPasswordFlags } from "./password.ts";
import { linkFor } from "./users.ts";
import { change, issuerUrlOf, type StorePlace } from "../common/with-store.ts";

export function addInitCommand(program: Command): void {
  const init = subcommand(
    program,
    "init",
    "make the user admin, in a new store or one that has lost its admins; with no password given, print a random one once",
    "init -c jwtd.db",
  );
  withPasswordFlags(init).action(async (flags: PasswordFlags) => {
    const given = await givenPassword(flags);
    const password = given ?? randomBytes(16).toString("hex");
    const passwordHash = await newPasswordHash(init, password);
    const work = async (
      tx: Transaction,
      place: StorePlace,
    ): Promise<{ existed: boolean; link: string | undefined }> => {
      const existed = await makeAdmin(tx, passwordHash);
      const needsLink = !tx.isYaml && !place.config?.own!.isLocal && (await issuerUrlOf(tx, place)) !== undefined;
      return { existed, link: needsLink ? (await linkFor(tx, place, "admin")).link : undefined };
    };
    const { existed, link } = await change(init, work, true);
    if (existed) warn('the user "admin" was there without an admin\'s rights, and has a new password');
    showAdmin(init, given === undefined ? password : undefined, link);
  });
}

/** What is shown only once. */
export function showAdmin(command: Command, password: string | undefined, link: string | undefined): void {
  if (password ?? link) print(command, defined({ name: "admin", password, link }));
  say(
    "Made the user admin.",
    password && "Keep the password: it is not shown again.",
    link && "Open the link within three days, and set up a passkey or an authenticator app: the console needs one.",
  );
}
