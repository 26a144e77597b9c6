import { accessSync, constants, statSync } from "node:fs";
import { readAuthorities } from "../auth/tokens/issuer-files.ts";
import { messageOf } from "../base/errors.ts";
import type { Config } from "../config/config.ts";
import type { FileReader } from "../config/file-reader.ts";
import type { FileRef } from "../config/keys/values.ts";

export interface AcmeHost {
  /** As the table has it, so it may be a wildcard. */
  readonly name: string;
  readonly directory: string;
  /** PEM: the authorities whose client certificates it demands. */
  readonly clientAuthorities: string | undefined;
}

export interface AcmeSettings {
  readonly directory: string;
  readonly email: string | undefined;
  /** PEM. */
  readonly ca: string | undefined;
  readonly eab: { readonly kid: string; readonly key: string } | undefined;
  readonly dnsHook: string | undefined;
  readonly dnsDelay: number;
  readonly egressProxy: string | undefined;
}

/** What the table says about ACME, with its files read and nothing fetched. */
export interface AcmeSetup {
  readonly settings: AcmeSettings;
  readonly hosts: ReadonlyMap<string, AcmeHost>;
}

/** Undefined if no host has `tls: acme`. Then nothing in the folder `acme` is ever loaded. */
export function readAcme({ tls, written }: Config, reader: FileReader): AcmeSetup | undefined {
  const { directory, email, ca, eab, dnsHook, dnsDelay } = written.acme;
  const hosts = new Map<string, AcmeHost>();
  const authorities = new Map<string, string | undefined>();
  const read = (file: FileRef): string | undefined => {
    if (!authorities.has(file.path)) authorities.set(file.path, readAuthorities(file, reader));
    return authorities.get(file.path);
  };
  for (const [name, { acme }] of tls) {
    if (acme) hosts.set(name, { name, directory, clientAuthorities: acme.clientCa && read(acme.clientCa) });
  }
  if (hosts.size === 0) return undefined;
  if (dnsHook) checkProgram(dnsHook, reader);
  const settings = {
    directory,
    email,
    ca: ca && read(ca),
    eab: eab && { kid: eab.kid!, key: eab.key! },
    dnsHook: dnsHook?.path,
    dnsDelay,
    egressProxy: written.egressProxy,
  };
  return { settings, hosts };
}

function checkProgram({ path, place }: FileRef, reader: FileReader): void {
  try {
    accessSync(path, constants.X_OK);
    if (!statSync(path).isFile()) throw new Error(`${path} is not a file`);
  } catch (error) {
    reader.error(place, `"dnsHook" must be the path of an executable file, with no arguments: ${messageOf(error)}`);
  }
}
