// The commands of someone's own terminal. They open no store.

async function terminal(): Promise<typeof Terminal> {
  return import("./terminal.ts");
}

export function addLoginCommands(program: Command): void {
  subcommand(
    program,
    "login",
    "sign this terminal in to a host, with a browser on any device",
    "login https://wiki.example.com",
  )
    .argument("<url>")
    .option("--ca <file>", "the authorities to trust, such as certs/ca.crt (default: the public ones)")
    .action(async (url: string, { ca }: { ca?: string }) => (await terminal()).logIn(url, ca));

  subcommand(program, "logout", "end this terminal's login", "logout https://wiki.example.com")
    .argument("<url>")
    .action(async (url: string) => (await terminal()).logOut(url));
}

export function addPrintCommand(tokens: Command): void {
  subcommand(tokens, "print", "print a fresh token of this terminal's login", "token print https://wiki.example.com")
    .argument("<url>")
    .action(async (url: string) => void process.stdout.write(`${await (await terminal()).freshToken(url)}\n`));
}
import type { Command } from "commander";
import type * as Terminal from "./terminal.ts";
import { subcommand } from "../common/commands.ts";
