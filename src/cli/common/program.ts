import { readFileSync } from "node:fs";
import { Command, CommanderError } from "commander";
import { messageOf, UserError } from "../../base/errors.ts";
import { printable } from "../../base/printable.ts";

/** Wrong usage that shows only once a command has read its files. */
export class UsageError extends UserError {}

export function withExample(command: Command, example: string): Command {
  return command.addHelpText("after", `\nExample:\n  ${example}`);
}

export function createProgram(name: string, description: string, example: string): Command {
  const manifest = readFileSync(new URL(import.meta.resolve("jwtd/package.json")), "utf8");
  const { version } = JSON.parse(manifest) as { version: string };
  return withExample(new Command(name), `${name} ${example}`)
    .description(description)
    .version(version)
    .exitOverride()
    .configureOutput({ writeErr: (text) => process.stderr.write(printable(text)) })
    .showHelpAfterError(`(see ${name} --help)`);
}

/** Runs a command line. Exit codes: 0 fine, 1 a finding or a failure, 2 wrong usage. */
export async function run(program: Command): Promise<void> {
  // A reader that has seen enough, such as `head`, is no failure.
  process.stdout.on("error", () => undefined);
  try {
    await program.parseAsync(withDoubleDashes(program, process.argv.slice(2)), { from: "user" });
  } catch (error) {
    if (error instanceof CommanderError) process.exitCode = error.exitCode === 0 ? 0 : 2;
    else if (error instanceof UserError) {
      fail(messageOf(error).replace(/^(?!.*:\d+:\d+: error: )/, `${program.name()}: error: `));
      if (error instanceof UsageError) process.exitCode = 2;
    } else throw error;
  }
}

export function fail(message: string): void {
  process.stderr.write(`${printable(message)}\n`);
  process.exitCode = 1;
}

/** Go's flag package takes `-config F`. A flag's value is left alone, whatever it looks like. */
function withDoubleDashes(program: Command, args: readonly string[]): string[] {
  const optionsOf = (command: Command): Command["options"] => [
    ...command.options,
    ...command.commands.flatMap(optionsOf),
  ];
  const options = optionsOf(program);
  let isValue = false;
  return args.map((arg, index) => {
    const skip = isValue || args.slice(0, index).includes("--");
    isValue = false;
    if (skip) return arg;
    const name = `-${arg.split("=")[0]}`;
    const flag = name === "--help" || options.some(({ long }) => long === name) ? `-${arg}` : arg;
    isValue = options.some(({ long, short, required }) => required && (long === flag || short === flag));
    return flag;
  });
}
