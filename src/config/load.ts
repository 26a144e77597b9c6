import { isIP } from "node:net";
import { messageOf, quote, UserError } from "../base/errors.ts";
import { decodeText, type Files } from "../base/files.ts";
import { runAtOnce, type Steps } from "../base/steps.ts";
import { isLocalName } from "../http/address.ts";
import type { Host } from "../policy/table.ts";
import type { Environment } from "../yaml/environment.ts";
import { parseYaml } from "../yaml/parse.ts";
import { type Problem, Source } from "../yaml/source.ts";
import { checkAcmeHost, checkTerms } from "./compile-acme.ts";
import { type Compilation, compileHost } from "./compile-host.ts";
import { compileInvariants } from "./compile-invariants.ts";
import { compileIssuers } from "./compile-issuers.ts";
import { compileOwnIssuer, withIssuersHost } from "./compile-own-issuer.ts";
import type { Config, HostTls } from "./config.ts";
import { publicPortOf } from "./config.ts";
import { startupOf, table, type WrittenTable } from "./keys/table.ts";
import { linkRoutes } from "./link-routes.ts";

export const MAX_TABLE_BYTES = 8 * 1024 * 1024;

export interface Loaded {
  /** As much as could be read. Beside an error it serves only to find further mistakes. */
  readonly config: Config | undefined;
  readonly problems: readonly Problem[];
}

/** With `skipSecrets`, variables that may hold a secret are left as they are written. */
export function loadConfig(file: string, files: Files, env: Environment, skipSecrets = false): Loaded {
  return runAtOnce(loadSteps(file, files, env, skipSecrets));
}

export function* loadSteps(file: string, files: Files, env: Environment, skipSecrets = false): Steps<Loaded> {
  try {
    return yield* parseSteps(file, decodeText(files.read(file, MAX_TABLE_BYTES)), env, skipSecrets);
  } catch (error) {
    if (!(error instanceof UserError)) throw error;
    return {
      config: undefined,
      problems: [{ file, line: 1, column: 1, severity: "error", message: messageOf(error) }],
    };
  }
}

export function parseConfig(file: string, text: string, env: Environment, skipSecrets = false): Loaded {
  return runAtOnce(parseSteps(file, text, env, skipSecrets));
}

function* parseSteps(file: string, text: string, env: Environment, skipSecrets: boolean): Steps<Loaded> {
  const source = new Source(file, text);
  const root = parseYaml(source);
  yield;
  const written = root && table.read(root, { source, env, skipSecrets });
  yield;
  const config = written && (yield* compile(written, source));
  return { config, problems: source.problems };
}

function* compile(written: WrittenTable, source: Source): Steps<Config> {
  const { issuers, choose } = compileIssuers(written, source);
  const { leeway, shutdown } = written;
  const own = compileOwnIssuer(issuers, written, source);
  const compilation: Compilation = {
    source,
    issuers,
    own,
    choose,
    leeway,
    publicPort: publicPortOf({ written, startup: written }),
    needsBackends: !written.keys.forwardAuth,
    settings: new Map(),
  };
  const hosts = new Map<string, Host>();
  const tls = new Map<string, HostTls>();
  let hasAcme = false;
  if (written.hosts?.length === 0 && !own) {
    source.error(written.keys.hosts!, '"hosts" is empty: add a host and its routes');
  }
  for (const entry of withIssuersHost(written, own, source)) {
    if (entry.value === undefined) continue;
    const place = source.place(entry);
    const host = yield* compileHost(entry.key ?? "", place, entry.value, compilation);
    if (entry.key === undefined) continue;
    const twin = hosts.get(host.name);
    if (twin) {
      source.error(
        entry,
        `${quote(host.name)} is already on line ${twin.line} (case and port are ignored): merge them`,
      );
    }
    hosts.set(host.name, host);
    const isIssuers = host.issuerPath !== undefined;
    if (!entry.value.keys.routes && !isIssuers && !entry.value.misspelt) {
      source.error(entry.value, '"routes" is missing: add it');
    }
    // The issuer's host needs no certificate of its own where a wildcard has one.
    if (
      isIssuers &&
      !entry.value.keys.tls &&
      written.hosts?.some(({ key, value }) => key === host.name.replace(/^[^.]+/, "*") && value?.keys.tls)
    ) {
      continue;
    }
    const { cert, key, clientCa, acme } = entry.value.tls ?? {};
    const isCertifiable = !written.listen.plain && !isLocalName(host.name) && !isIP(host.name.replace(/^\[|\]$/g, ""));
    if (acme ?? (isIssuers && !entry.value.keys.tls && written.keys.acme && isCertifiable)) {
      if (!hasAcme) checkTerms(entry.value.keys.tls ?? entry, written, source);
      hasAcme = true;
      checkAcmeHost(host.name, entry.value.keys.tls ?? entry, written, source);
      tls.set(host.name, { place, files: undefined, acme: { clientCa } });
    } else if (written.listen.plain) {
      if (clientCa) source.error(entry.value.keys.tls!, '"clientCa" needs TLS: remove "http://" from "listen"');
    } else if (cert && key) tls.set(host.name, { place, files: { cert, key, clientCa } });
    else if (!entry.value.keys.tls) tls.set(host.name, { place, files: undefined });
  }

  yield* linkRoutes([...hosts.values()]);
  if (written.proxyProtocol && !written.keys.trustedProxies) {
    source.error(
      written.keys.proxyProtocol!,
      'only "trustedProxies" may send a PROXY header: list the balancer\'s network there',
    );
  }

  const needsState = hasAcme || [...hosts.values()].some(({ login, assertion }) => login.length > 0 || assertion);
  if (needsState && written.keys.redis && !written.keys.stateSecret) {
    source.error(
      written.keys.redis,
      'this table keeps sessions or keys in Redis: add "stateSecret: ${STATE_SECRET}", of 32 bytes or more',
    );
  }

  return {
    file: source.file,
    needsState,
    statePlace: source.place(written.keys.stateDir ?? written),
    table: { hosts, issuers: issuers.map(({ issuer }) => issuer), own: own?.issuer, leeway },
    own,
    invariants: compileInvariants(
      written.invariants ?? [],
      issuers.map(({ issuer }) => issuer),
      source,
    ),
    issuers,
    tls,
    trustedProxies: written.trustedProxies ?? [],
    backendAuthorities: (written.hosts ?? [])
      .flatMap(({ value }) => [value, ...(value?.routes ?? [])])
      .flatMap((each) => each?.backendTls?.ca ?? []),
    shutdown,
    startup: startupOf(written),
    written,
    settings: compilation.settings,
  };
}
