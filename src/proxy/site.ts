import { TrustedProxies } from "../common/address.ts";
import type { Files } from "../common/files.ts";
import type { Config } from "../config/config.ts";
import type { Environment } from "../config/environment.ts";
import { FileReader } from "../config/file-reader.ts";
import { readAuthorities, readIssuers } from "../config/issuer-files.ts";
import { loadConfig } from "../config/load.ts";
import { hasErrors, type Problem } from "../config/source.ts";
import type { IssuerSetup } from "../tokens/remotes.ts";
import type { Credentials } from "./listeners/certificate-files.ts";
import { type Certificates, completeCertificates, readCertificates } from "./listeners/certificates.ts";

/** A table with all the files that it names: what one load yields, and one reload swaps. */
export interface Site {
  readonly config: Config;
  readonly issuers: readonly IssuerSetup[];
  /** Undefined for plain HTTP. */
  readonly certificates: Certificates | undefined;
  /** PEM, by the file's path. */
  readonly backendAuthorities: ReadonlyMap<string, string>;
  readonly trustedProxies: TrustedProxies;
  /** Who may use forward-auth. */
  readonly authClients: TrustedProxies;
  /** The bytes that all of this came from. */
  readonly contents: ReadonlyMap<string, Buffer>;
}

export interface LoadedSite {
  /** Undefined if any problem is an error. */
  readonly site: Site | undefined;
  readonly problems: readonly Problem[];
}

/** Reads every file that the table names. It writes and fetches nothing. */
export function readSite(
  config: Config,
  reader: FileReader,
): Pick<Site, "issuers" | "backendAuthorities"> & { certificates: Map<string, Credentials> } {
  return {
    issuers: readIssuers(config, reader),
    backendAuthorities: new Map(
      config.backendAuthorities.map((file) => [file.path, readAuthorities(file, reader) ?? ""]),
    ),
    certificates: readCertificates(config, reader, Date.now()),
  };
}

export async function loadSite(file: string, files: Files, env: Environment): Promise<LoadedSite> {
  const { config, problems } = loadConfig(file, files, env);
  if (config === undefined) return { site: undefined, problems };
  const reader = new FileReader(files, problems);
  const read = readSite(config, reader);
  const needsTls = !hasErrors(reader.problems) && !config.startup.listen.plain;
  const site = {
    ...read,
    config,
    certificates: needsTls ? await completeCertificates(config, read.certificates, reader) : undefined,
    trustedProxies: new TrustedProxies(config.trustedProxies),
    authClients: new TrustedProxies([...config.trustedProxies, "127.0.0.0/8", "::1"]),
    contents: files.contents,
  };
  return { site: hasErrors(reader.problems) ? undefined : site, problems: reader.problems };
}
