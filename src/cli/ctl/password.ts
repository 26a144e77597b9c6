import { createInterface } from "node:readline/promises";
import { Writable } from "node:stream";
import { buffer } from "node:stream/consumers";
import { type Command, Option } from "commander";
import { UserError } from "../../base/errors.ts";
import { decodeLossy } from "../../base/files.ts";
import { hashNewPassword } from "../../issuer/credentials/passwords.ts";
import { storeKind } from "../../issuer/store/open.ts";
import { storePlace } from "../common/with-store.ts";

export interface PasswordFlags {
  readonly password?: string;
  readonly passwordStdin?: boolean;
}

export function withPasswordFlags(command: Command): Command {
  return command
    .option("--password <password>", "the password; other users of this machine can see it")
    .addOption(new Option("--password-stdin", "read the password from standard input").conflicts("password"));
}

/** The password that the flags give, if they give one. */
export async function givenPassword({ password, passwordStdin }: PasswordFlags): Promise<string | undefined> {
  return passwordStdin ? decodeLossy(await buffer(process.stdin)).replace(/\r?\n$/, "") : password;
}

/** Asks on the terminal; for a new password, twice. */
export async function askPassword(command: Command, isNew: boolean): Promise<string> {
  if (!process.stdin.isTTY) command.error("error: no password: give --password or --password-stdin, or use a terminal");
  const unseen = new Writable({ write: (_chunk, _encoding, done) => done() });
  const terminal = createInterface({ input: process.stdin, output: unseen, terminal: true });
  terminal.on("SIGINT", () => process.exit(130));
  const lines = terminal[Symbol.asyncIterator]();
  const ask = async (prompt: string): Promise<string> => {
    process.stderr.write(prompt);
    const { value } = (await lines.next()) as { value?: string };
    process.stderr.write("\n");
    if (value === undefined) throw new UserError("no password was typed");
    return value;
  };
  try {
    const password = await ask("Password: ");
    if (isNew && (await ask("Again: ")) !== password) throw new UserError("the two passwords differ");
    return password;
  } finally {
    terminal.close();
  }
}

/** In the form that the command's store keeps. */
export async function newPasswordHash(command: Command, password: string): Promise<string> {
  return hashNewPassword({ isYaml: storeKind((await storePlace(command)).location) === "yaml" }, password);
}
