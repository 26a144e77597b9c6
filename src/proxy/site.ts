import { TrustedProxies } from "../common/address.ts";
import type { Files } from "../common/files.ts";
import type { Config } from "../config/config.ts";
import type { Environment } from "../config/environment.ts";
import { FileReader } from "../config/file-reader.ts";
import { readIssuers } from "../config/issuer-files.ts";
import { loadConfig } from "../config/load.ts";
import { hasErrors, type Problem } from "../config/source.ts";
import type { IssuerSetup } from "../tokens/remotes.ts";
import type { Credentials } from "./listeners/certificate-files.ts";
import { type Certificates, completeCertificates, readCertificates } from "./listeners/certificates.ts";

/** A table with all the files that it names: what one load yields, and one reload swaps. */
export interface Site {
  readonly config: Config;
  readonly issuers: readonly IssuerSetup[];
  readonly certificates: Certificates;
  readonly trustedProxies: TrustedProxies;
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
): { issuers: IssuerSetup[]; certificates: Map<string, Credentials> } {
  return { issuers: readIssuers(config, reader), certificates: readCertificates(config, reader, Date.now()) };
}

export async function loadSite(file: string, files: Files, env: Environment): Promise<LoadedSite> {
  const { config, problems } = loadConfig(file, files, env);
  if (config === undefined) return { site: undefined, problems };
  const reader = new FileReader(files, problems);
  const { issuers, certificates: own } = readSite(config, reader);
  const certificates = hasErrors(reader.problems) ? undefined : await completeCertificates(config, own, reader);
  const trustedProxies = new TrustedProxies(config.trustedProxies);
  return { site: certificates && { config, issuers, certificates, trustedProxies }, problems: reader.problems };
}
