#!/usr/bin/env node
import { Option } from "commander";
import type { Command } from "commander";
import { findConfig } from "../config/find.ts";
import { type Feature, FEATURES } from "../policy/mcp.ts";
import * as flag from "./common/flags.ts";
import { createProgram, run, withExample } from "./common/program.ts";
import { catchHangups } from "./common/signals.ts";
import type * as commands from "./proxy/policy-commands.ts";

const program = createProgram(
  "jwtd-proxy",
  "A reverse proxy that ends TLS and checks a JWT on every request. With no command, it serves.",
  "--config routes.yaml",
)
  .option("-c, --config <file>", "the route table (default: ./routes.yaml or ./proxy.yaml, then /etc/jwtd/proxy.yaml)")
  .configureHelp({ showGlobalOptions: true })
  .action(async () => {
    const onHangup = catchHangups();
    const { serveProxy } = await import("./common/serve-proxy.ts");
    await serveProxy(configFile(), onHangup);
  });

function configFile(): string {
  return program.opts<{ config?: string }>().config ?? findConfig();
}

const EXAMPLES: Readonly<Record<keyof typeof commands, string>> = {
  checkCommand: "check --strict --config routes.yaml",
  routesCommand: "routes --config routes.yaml",
  explainCommand: "explain GET https://localhost/tenants/acme --labels tenant=acme",
  reachCommand: "reach --labels tenant=acme",
  whoCommand: "who GET https://localhost/admin",
  reportCommand: "report --out access.html",
  testCommand: "test cases.yaml",
  diffCommand: "diff routes.yaml proposed.yaml",
  openapiCommand: "openapi openapi.yaml",
  replayCommand: "replay routes.yaml proposed.yaml proxy.log proxy.log.1.gz",
};

/** Serving loads none of the code behind these. */
function policyCommand(usage: string, description: string, name: keyof typeof commands): Command {
  const command = withExample(program.command(usage).description(description), `jwtd-proxy ${EXAMPLES[name]}`);
  if (!["testCommand", "reportCommand", "openapiCommand"].includes(name)) command.option("--json", "print JSON");
  if (command.registeredArguments.length === 0) {
    command.allowExcessArguments().hook("preAction", () => {
      if (command.args.length > 0) {
        command.error(`error: ${usage} takes no arguments: name the table with --config FILE`);
      }
    });
  }
  return command.action(async () => {
    const action: (flags: commands.Flags, ...args: string[]) => unknown = (await import("./proxy/policy-commands.ts"))[
      name
    ];
    const { uses, ...given } = command.opts<{ uses?: Feature }>();
    await action(
      {
        ...given,
        ...(uses && { tool: FEATURES[uses] }),
        config: ["diffCommand", "openapiCommand", "replayCommand"].includes(name) ? "" : configFile(),
      },
      ...command.args,
    );
  });
}

function usesOption(): Option {
  return new Option("--uses <what>", "what is used there in place of a tool")
    .choices(["resources", "prompts"])
    .conflicts("tool");
}

function withToken(command: Command): Command {
  return command
    .option("--labels <a=b,c=d>", "stand for a valid token with these labels", flag.labels)
    .option("--claims <json>", "stand for a valid token with these claims", flag.jsonObject)
    .option("--issuer <name>", "whose token that is")
    .option("--session", "those claims are a browser session's")
    .option("--from <address>", "the client's address (default: one in no listed network)", flag.ipAddress)
    .option("--tool <name>", "the tool that is called, on an MCP route")
    .addOption(usesOption());
}

const STORE = "an issuer's store, if it is not the table's own; it is only read";
const STORE_ISSUER = "the table's name for the store's issuer, if it has several";

/** Before the action, refuses a flag that would be ignored without another. */
function needing(command: Command, ...pairs: [given: string, needed: string][]): Command {
  return command.hook("preAction", () => {
    const flags = command.opts();
    for (const [given, needed] of pairs) {
      if (flags[given] !== undefined && flags[needed] === undefined) {
        command.error(`error: --${given} needs --${needed}`);
      }
    }
  });
}

function withStore(command: Command): Command {
  return needing(command.option("--store <store>", STORE).option("--issuer <name>", STORE_ISSUER), ["issuer", "store"]);
}

policyCommand("check", "report mistakes and holes, and prove the invariants", "checkCommand")
  .option("--strict", "fail on warnings too")
  .option("--no-files", "read no key, certificate or secret")
  .option("--openapi <host=file>", "fail where this host asks less than its OpenAPI file; repeatable", flag.hostFiles);
policyCommand("routes", "list the routes", "routesCommand");
const explain = withToken(
  policyCommand("explain <method> <url>", "say why a request passes or not", "explainCommand"),
).addOption(
  new Option("--token <token>", "a real token, verified with the issuer's keys").conflicts([
    "labels",
    "claims",
    "issuer",
  ]),
);
explain
  .addOption(
    new Option("--user <name>", "stand for this user of the table's store").conflicts([
      "labels",
      "claims",
      "issuer",
      "session",
      "token",
    ]),
  )
  .option("--store <store>", STORE);
needing(explain, ["store", "user"]);
explain.hook("preAction", ({ args: [, url = ""] }) => {
  if (url.startsWith("/")) explain.error(`error: the URL needs a host, as in https://shop.example.com${url}`);
});
const reach = withToken(policyCommand("reach", "list what a token opens; with none, what is public", "reachCommand"))
  .addOption(
    new Option("--user <name>", "any token that this user of the store can get").conflicts([
      "labels",
      "claims",
      "session",
    ]),
  )
  .option("--store <store>", STORE);
needing(reach, ["store", "user"]);
policyCommand("who <method> <url>", "list the store's users and clients who can make a request", "whoCommand")
  .option("--store <store>", STORE)
  .option("--issuer <name>", STORE_ISSUER)
  .option("--tool <name>", "the tool that is called, on an MCP route")
  .addOption(usesOption())
  .option("--from <address>", "the client's address (default: one in no listed network)", flag.ipAddress);
withStore(policyCommand("report", "write one HTML page on who may reach what", "reportCommand"))
  .requiredOption("--out <file>", "the page to write")
  .option("--base <old>", "an earlier table, to show what changes");
policyCommand("test <cases>", "run a YAML file of requests and their expected answers", "testCommand");
withStore(policyCommand("diff <old> <new>", "say whether a change lets anyone new in", "diffCommand"))
  .option("--accept <file>", "the ids of the gains that are meant, one a line")
  .addOption(new Option("--format <format>", "markdown suits a pull request").choices(["text", "markdown", "json"]));

policyCommand("openapi <file>", "print routes for the operations of an OpenAPI file", "openapiCommand");
policyCommand(
  "replay <old> <new> <logs...>",
  "say which logged requests a new table would refuse",
  "replayCommand",
).option("--store <store>", STORE);

const certs = withExample(program.command("certs"), "jwtd-proxy certs --config routes.yaml")
  .description("list the hosts' certificates, with their expiry")
  .option("--json", "print JSON")
  .action(async ({ json = false }: { json?: boolean }) =>
    (await import("./proxy/certs.ts")).listCertificates(configFile(), json),
  );
withExample(certs.command("renew <host>"), "jwtd-proxy certs renew app.example.com")
  .description("order a host's ACME certificate now; the running proxy answers the challenge")
  .action(async (host: string) => (await import("./proxy/certs.ts")).renewCertificate(configFile(), host));

await run(program);
