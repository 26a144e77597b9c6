import { randomBytes } from "node:crypto";
import { existsSync } from "node:fs";
import { type Command, InvalidArgumentError } from "commander";
import { UserError } from "../../base/errors.ts";
import { readText } from "../../base/files.ts";
import { publicPortOf } from "../../config/config.ts";
import { isLocalName } from "../../http/address.ts";
import { hostName, originOf } from "../../http/host-name.ts";
import { hashNewPassword } from "../../issuer/credentials/passwords.ts";
import { ADMIN_RIGHTS } from "../../issuer/directory/admins.ts";
import { checkResource } from "../../issuer/model/clients.ts";
import { storeName } from "../../policy/own-issuer.ts";
import { repeated } from "../common/flags.ts";
import { CERTS, OLD_STORE, STORE, TABLE } from "../common/layout.ts";
import type { Site } from "../folder/table-text.ts";
import { catchHangups } from "../common/signals.ts";
import { say, subcommand } from "../common/commands.ts";
import { showAdmin } from "./init.ts";
import { givenPassword, type PasswordFlags, withPasswordFlags } from "./password.ts";

type NewFlags = Omit<Site, "port"> & PasswordFlags & { readonly port?: number };

interface UpFlags {
  readonly config: string;
  readonly openRegistration?: string[];
}

const UNFIT_HOSTS = new Map([
  ...["0.0.0.0", "[::]"].map((name) => [name, "Expected the name or address that people open."] as const),
  ["ca", `${CERTS}/ca.key has another use: choose another name.`],
  ...Object.keys(ADMIN_RIGHTS).map(
    (name) => [name, "This names the service of the issuer's admin rights: choose another name."] as const,
  ),
]);

export function addFolderCommands(program: Command): void {
  const create = subcommand(
    program,
    "new",
    "fill this folder with keys, a store, the user admin and a table that puts a sign-in before a backend",
    "new --backend http://localhost:3000",
  )
    .requiredOption("--backend <url>", "the application to protect")
    .option("--host <name>", "the host name that people open", host, "localhost")
    .option("--port <port>", "the port that they open (default: 8443, or 443 with --acme)", port)
    .option(
      "--issuer-host <name>",
      "a host name for the sign-in pages alone (default: auth.HOST, or a path of a local host)",
      host,
    )
    .option("--acme <email>", "get certificates from Let's Encrypt, which may write to this address")
    .option("--agree-to-terms", "you accept the terms at https://letsencrypt.org/repository/");
  withPasswordFlags(create).action(newFolder);

  subcommand(
    program,
    "upgrade",
    "have the table of an older folder run its issuer itself, with the same users",
    "upgrade",
  ).action(async (_flags, command: Command) =>
    (await import("../folder/upgrade.ts")).upgradeFolder(command.optsWithGlobals()),
  );

  subcommand(program, "up", "serve this folder's table, and print the URLs to open", "up")
    .option("--open-registration <resource>", "let MCP clients register for this URL; may be repeated", repeated)
    .action((_flags, command: Command) => up(command.optsWithGlobals<UpFlags>()));
}

function host(text: string): string {
  const name = hostName(text);
  if (name !== text.toLowerCase() || !URL.canParse(`https://${name}`)) {
    throw new InvalidArgumentError("Expected a host name such as app.example.com, with no scheme or port.");
  }
  // 127.1 would otherwise be taken for a public name, and be served on every address.
  const { hostname } = new URL(`https://${name}`);
  const problem = hostname === name ? UNFIT_HOSTS.get(name) : `Browsers read this as ${hostname}: write that.`;
  if (problem !== undefined) throw new InvalidArgumentError(problem);
  return name;
}

function port(text: string): number {
  if (/^[1-9]\d*$/.test(text) && Number(text) <= 65535) return Number(text);
  throw new InvalidArgumentError("Expected a port from 1 to 65535.");
}

async function newFolder(flags: NewFlags, command: Command): Promise<void> {
  const { isAddress } = await import("../folder/table-text.ts");
  const { createFolder } = await import("../folder/create.ts");
  const isLocal = isLocalName(flags.host);
  const site = {
    ...flags,
    issuerHost: flags.issuerHost ?? (isLocal || isAddress(flags.host) ? undefined : `auth.${flags.host}`),
    port: flags.port ?? (flags.acme === undefined ? 8443 : 443),
  };
  const hasAcme = site.acme !== undefined;
  const refuse = (message: string): never => command.error(`error: ${message}`);
  if (["config", "state"].some((name) => ["cli", "env"].includes(command.getOptionValueSourceWithGlobals(name)!))) {
    refuse("the folder gets a store of its own: leave out --config and --state, and unset JWTD_STORE and JWTD_STATE");
  }
  if (site.issuerHost === site.host) refuse("--issuer-host must differ from --host");
  if (site.agreeToTerms && !hasAcme) refuse("--agree-to-terms needs --acme");
  for (const name of hasAcme ? [site.host, site.issuerHost ?? site.host] : []) {
    if (isLocalName(name) || isAddress(name) || !name.includes(".")) {
      refuse(`no public CA certifies ${name}: with --acme, give a name such as --host app.example.com`);
    }
  }
  if (!isLocal && site.issuerHost === undefined) {
    refuse("the sign-in pages need a host of their own, apart from the application: name one with --issuer-host");
  }
  const backend = URL.canParse(site.backend) ? new URL(site.backend) : undefined;
  const backendPort = Number(backend?.port || (backend?.protocol === "http:" ? 80 : 443));
  if (backend && isLocalName(backend.hostname) && backendPort === site.port) {
    refuse(`the backend has the port ${site.port}: give the proxy another with --port`);
  }

  const given = await givenPassword(flags);
  const password = given ?? randomBytes(16).toString("hex");
  const link = await createFolder(site, await hashNewPassword({ isYaml: false }, password));
  showAdmin(command, given === undefined ? password : undefined, link);
  say(
    `Made ${TABLE}, ${STORE} with its secret, and ${CERTS}/.`,
    hasAcme &&
      !site.agreeToTerms &&
      `Read the terms at https://letsencrypt.org/repository/ and, if you accept them, set "agreeToTerms: true" in ${TABLE}.`,
    !isLocal &&
      `In DNS, give ${[site.host, site.issuerHost!].filter((name) => !isAddress(name)).join(" and ")} A or AAAA records that point at this machine.`,
    hasAcme && "Let's Encrypt must reach both at port 443.",
    !hasAcme &&
      `Browsers will warn of the certificate until you have them trust ${CERTS}/ca.crt, which is good for these hosts alone.`,
    "Next: jwtd-ctl up",
  );
}

async function up({ config: named, openRegistration }: UpFlags): Promise<void> {
  const onHangup = catchHangups();
  if (!existsSync(TABLE)) {
    throw new UserError(`this folder has no ${TABLE}: run "jwtd-ctl new --backend URL" in an empty one`);
  }
  const { isSameStore, tableWithStore } = await import("../common/table-store.ts");
  const own = tableWithStore(TABLE)?.own;
  if (own === undefined) {
    const isOld = existsSync(OLD_STORE) || readText(TABLE).includes("${ISSUER_PORT");
    throw new UserError(
      isOld
        ? 'an earlier version made this folder: run "jwtd-ctl upgrade" once'
        : `${TABLE} has no issuer with a "store": serve it with "jwtd-proxy"`,
    );
  }
  if (named && !isSameStore(named, own.store!)) {
    throw new UserError(
      `${TABLE} has the store ${storeName(own.store!)}, and JWTD_STORE or --config names another: leave that out, or change the table`,
    );
  }
  const { serveProxy } = await import("../common/serve-proxy.ts");
  const {
    config,
    port,
    say: tell,
  } = await serveProxy(TABLE, onHangup, { openRegistration: openRegistration?.map(checkResource) });
  const lines = [
    ...[...config.table.hosts.values()]
      .filter(({ login, name }) => login.length > 0 && !name.startsWith("*"))
      .map(({ name }) => `Open ${originOf(name, publicPortOf(config, port))}/`),
    `Applications, accounts and the console: ${own.issuer.iss!.replace(/\/?$/, "/")}`,
    "Ctrl-C stops it.",
  ];
  tell(`\n${lines.join("\n")}\n\n`);
}
