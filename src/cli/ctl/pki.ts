import { isIP } from "node:net";
import { join } from "node:path";
import { type Command, Option } from "commander";
import type { KeyType } from "../../tls/development-ca.ts";
import { hostName } from "../../http/host-name.ts";
import { UserError, quote } from "../../base/errors.ts";
import { print, subcommand } from "../common/commands.ts";

export function addPkiCommands(program: Command): void {
  const pki = subcommand(program, "pki", "make a CA, and keys and certificates from it", "pki init --dir certs");
  const inFolder = (name: string, description: string, example: string): Command =>
    subcommand(pki, name, description, example).option("--dir <folder>", "where the files are", "certs");

  inFolder("init", "make ca.crt and ca.key", "pki init --dir certs").action(
    ({ dir }: { dir: string }, command: Command) => write(command, dir, undefined, "p256"),
  );
  inFolder("issue", "make HOST.crt and HOST.key for each host", "pki issue shop.example.com localhost --dir certs")
    .argument("<hosts...>")
    .addOption(new Option("--key-type <type>", "the kind of key").choices(["rsa", "p256", "p521"]).default("p256"))
    .action((hosts: string[], { dir, keyType }: { dir: string; keyType: KeyType }, command: Command) => {
      for (const host of hosts) {
        const name = host.replace(/^\*\./, "");
        if (!isIP(host) && hostName(name) !== name.toLowerCase()) {
          command.error(`error: ${quote(host)} is no host name or address`);
        }
      }
      return write(command, dir, [...new Set(hosts)], keyType);
    });
}

/** Makes each host's files or, with no hosts, the CA's. */
async function write(command: Command, folder: string, hosts: string[] | undefined, type: KeyType): Promise<void> {
  const { createAuthority, issueCertificate, mayCertify } = await import("../../tls/development-ca.ts");
  const { hasIdentity, readAuthority, saveIdentity } = await import("../../tls/ca-folder.ts");
  const names = hosts ?? ["ca"];
  const taken = names.find((name) => hasIdentity(folder, name));
  if (taken !== undefined) {
    throw new UserError(`${join(folder, taken)}.key or .crt is already there: move both away to get new ones`);
  }
  if (hosts && !hasIdentity(folder, "ca")) {
    throw new UserError(`${folder} holds no CA: run "jwtd-ctl pki init --dir ${folder}" first`);
  }
  const foreign = hosts?.find((host) => !mayCertify(readAuthority(folder), host.toLowerCase()));
  if (foreign !== undefined) {
    throw new UserError(
      `the CA in ${folder} is limited to other names than ${foreign}: make another, with "jwtd-ctl pki init --dir FOLDER"`,
    );
  }
  for (const name of names) {
    saveIdentity(
      folder,
      name,
      await (hosts ? issueCertificate(readAuthority(folder), [name], type) : createAuthority()),
    );
  }
  print(
    command,
    names.flatMap((name) => [join(folder, `${name}.crt`), join(folder, `${name}.key`)]),
  );
}
