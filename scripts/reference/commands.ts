// docs/commands.md, from the declarations that `--help` prints.
import { Command, type Option } from "commander";

const INTRODUCTION = `# Commands

<!-- Written by \`npm run schema\` from src/cli. -->

[\`jwtd-proxy\`](#jwtd-proxy) serves a table and answers questions about it. [\`jwtd-ctl\`](#jwtd-ctl) sets a folder up and manages
its users. [\`jwtd\`](#jwtd) is the issuer as a program of its own. Every command takes \`--help\`.

The exit code is 0 for success, 1 for a finding or a failure, and 2 for wrong usage. Results go to standard output, and remarks
for a person to standard error. A time is a duration such as \`7d\`, or a date, which means 00:00 UTC.
`;

let programs: Promise<Command[]> | undefined;

/** Each program parses its arguments when it is imported, so that step is replaced by one that keeps the program. */
async function loadPrograms(): Promise<Command[]> {
  const found: Command[] = [];
  const original = Object.getOwnPropertyDescriptor(Command.prototype, "parseAsync")!;
  Command.prototype.parseAsync = function (this: Command): Promise<Command> {
    found.push(this);
    return Promise.resolve(this);
  };
  try {
    for (const name of ["jwtd-proxy", "jwtd-ctl", "jwtd"]) await import(`../../src/cli/${name}.ts`);
  } finally {
    Object.defineProperty(Command.prototype, "parseAsync", original);
  }
  return found;
}

const escaped = (text: string): string => text.replace(/[|<*]/g, "\\$&");
const nameOf = (command: Command): string => `${command.parent ? `${nameOf(command.parent)} ` : ""}${command.name()}`;

function exampleOf(command: Command): string {
  let help = "";
  command.configureOutput({ writeOut: (text) => void (help += text) }).outputHelp();
  return help.split("\nExample:\n")[1]!.trim();
}

function row(command: Command, option: Option): string {
  const description = command.createHelp().optionDescription(option);
  return `| \`${option.flags}\` | ${escaped(description)}${option.mandatory ? " (required)" : ""} |\n`;
}

function section(command: Command): string {
  const below = command.commands.map(section).join("");
  // A heading such as `jwtd-ctl user` only gathers the commands below it.
  if (command.parent && below && command.options.length === 0) return below;
  const description = escaped(command.description()).replace(/^./, (first) => first.toUpperCase());
  const usage = command.registeredArguments.map((each) => `\`${each.name().toUpperCase()}\``).join(", ");
  const options = command.options.filter(({ long }) => long !== "--version");
  return [
    `\n${command.parent ? "###" : "##"} ${nameOf(command)}\n`,
    `${description.replace(/\.?$/, ".")}${usage && ` Arguments: ${usage}.`}\n`,
    `\`\`\`sh\n${exampleOf(command)}\n\`\`\`\n`,
    options.length > 0 ? `| flag | meaning |\n| - | - |\n${options.map((each) => row(command, each)).join("")}` : "",
    below,
  ].join("\n");
}

export async function commandsPage(): Promise<string> {
  return INTRODUCTION + (await (programs ??= loadPrograms())).map(section).join("");
}
