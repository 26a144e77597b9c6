import { accessSync, constants, mkdirSync } from "node:fs";
import { messageOf } from "../base/errors.ts";
import { TrustedProxies } from "../http/address.ts";
import type { Files } from "../base/files.ts";
import { runInSlices } from "../base/steps.ts";
import { type Config, stateLocationOf } from "../config/config.ts";
import type { Environment } from "../yaml/environment.ts";
import { FileReader } from "../config/file-reader.ts";
import { readAuthorities, readIssuers } from "../auth/tokens/issuer-files.ts";
import { loadSteps } from "../config/load.ts";
import { hasErrors, type Problem } from "../yaml/source.ts";
import type { LoadedConfig } from "../proxy/request/loaded-config.ts";
import { readAcme } from "../tls/acme-setup.ts";
import type { Credentials } from "../tls/certificate-files.ts";
import { completeCertificates, readCertificates } from "../tls/certificates.ts";

export interface LoadResult {
  /** Undefined if any problem is an error. */
  readonly loaded: LoadedConfig | undefined;
  readonly problems: readonly Problem[];
}

/** Reads every file that the table names. It writes and fetches nothing. */
export function readNamedFiles(
  config: Config,
  reader: FileReader,
): Pick<LoadedConfig, "issuers" | "acme" | "backendAuthorities"> & { certificates: Map<string, Credentials> } {
  return {
    issuers: readIssuers(config, reader),
    acme: readAcme(config, reader),
    backendAuthorities: new Map(
      config.backendAuthorities.map((file) => [file.path, readAuthorities(file, reader) ?? ""]),
    ),
    certificates: readCertificates(config, reader, Date.now()),
  };
}

export async function loadConfigFiles(file: string, files: Files, env: Environment): Promise<LoadResult> {
  const { config, problems } = await runInSlices(loadSteps(file, files, env));
  if (config === undefined) return { loaded: undefined, problems };
  const reader = new FileReader(files, problems);
  const read = readNamedFiles(config, reader);
  const needsTls = !hasErrors(reader.problems) && !config.startup.listen.plain;
  const loaded = {
    ...read,
    config,
    certificates: needsTls ? await completeCertificates(config, read.certificates, read.acme, reader) : undefined,
    trustedProxies: new TrustedProxies(config.trustedProxies),
    authClients: new TrustedProxies([...config.trustedProxies, "127.0.0.0/8", "::1"]),
    contents: files.contents,
  };
  return { loaded: hasErrors(reader.problems) ? undefined : loaded, problems: reader.problems };
}

/** Makes the state folder if the table needs it. Only sessions and certificates suffer without it, so it stops nothing but a start. */
export function prepareStateFolder(config: Config, severity: Problem["severity"]): Problem[] {
  const { folder, redis } = stateLocationOf(config);
  if (redis !== undefined || !config.needsState) return [];
  try {
    mkdirSync(folder, { recursive: true, mode: 0o700 });
    accessSync(folder, constants.R_OK | constants.W_OK | constants.X_OK);
    return [];
  } catch (error) {
    const message = `cannot write to the state folder: ${messageOf(error)}. Name another with "stateDir"`;
    return [{ ...config.statePlace, severity, message }];
  }
}
