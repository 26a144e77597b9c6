import type { Command } from "commander";
import { dump } from "js-yaml";
import { quote } from "../../base/errors.ts";
import { printable } from "../../base/printable.ts";
import { checkName } from "../../issuer/directory/changes.ts";
import { list } from "./flags.ts";
import { withExample } from "./program.ts";

export function subcommand(parent: Command, name: string, description: string, example: string): Command {
  return withExample(parent.command(name).description(description), `jwtd-ctl ${example}`);
}

/** For a command that could take away the last admin. */
export function withForce(command: Command): Command {
  return command.option("-f, --force", "even if it leaves no admin");
}

let isQuiet = false;

/** The Go programs' commands print nothing when they succeed, and scripts rely on that. */
export function keepQuietInScripts(): void {
  isQuiet = !process.stderr.isTTY;
}

/** Tells the person what was done. Standard output is for what a script reads. */
export function say(...lines: (string | false | undefined)[]): void {
  if (!isQuiet) process.stderr.write(`${printable(lines.filter(Boolean).join("\n"))}\n`);
}

export function warn(message: string): void {
  process.stderr.write(`jwtd-ctl: warning: ${printable(message)}\n`);
}

export function groupNames(text: string, earlier?: string[]): string[] {
  return list(text, earlier).map((name) => checkName("group", name));
}

export function warnOfUnknownGroups(groups: readonly string[]): void {
  for (const name of groups) warn(`there is no group ${quote(name)} yet, so it gives no rights`);
}

export function print(command: Command, value: object): void {
  const { json } = command.optsWithGlobals<{ json?: boolean }>();
  process.stdout.write(printable(json ? `${JSON.stringify(value, null, 2)}\n` : asYaml(value)));
}

function asYaml(value: object): string {
  const text = dump(value, { noRefs: true, lineWidth: -1 });
  // YAML reads an escape only between double quotes. JSON has them everywhere, and is YAML too.
  return printable(text) === text ? text : `${JSON.stringify(value, null, 2)}\n`;
}

/** Gives a command its action, and a name that comes as the first argument or by `--name`. */
export function onName<Flags>(
  command: Command,
  action: (name: string, flags: Flags, command: Command) => Promise<void>,
): void {
  command.argument("[name]").option("-n, --name <name>", "in place of the argument");
  command.action((argument: string | undefined, flags: Flags & { name?: string }) => {
    const names = new Set([argument, flags.name].filter((name) => name !== undefined));
    if (names.size !== 1) command.error("error: give one name, as the first argument or with --name");
    return action([...names][0]!, flags, command);
  });
}
