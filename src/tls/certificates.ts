import { isIP } from "node:net";
import { dirname, resolve } from "node:path";
import type { SecureContext, SecureContextOptions, TLSSocket } from "node:tls";
import { digest } from "../base/digest.ts";
import { messageOf } from "../base/errors.ts";
import { isLocalHost } from "../config/compile-own-issuer.ts";
import type { Config } from "../config/config.ts";
import type { FileReader } from "../config/file-reader.ts";
import { findByHost, hostName } from "../http/host-name.ts";
import type { AcmeHost, AcmeSetup } from "./acme-setup.ts";
import { type Credentials, credentialsFrom, hasName, objections, readCredentials } from "./certificate-files.ts";
import { demandCertificate } from "./client-certificates.ts";
import { ReloadCache } from "./reload-cache.ts";
import { tlsSettings } from "./settings.ts";

/** A development certificate is made when it is first asked for. */
type Supply = Credentials | (() => Promise<Credentials>) | AcmeSupply;

interface AcmeSupply {
  readonly acme: AcmeHost;
  readonly clientCa: string | undefined;
}

/** The hosts' certificates, chosen by SNI. */
export class Certificates {
  /** The certificate of the first host without ACME, for a client that names no host or an unknown one. */
  readonly fallback: SecureContextOptions;
  readonly hasAcme: boolean;
  readonly #byHost: ReadonlyMap<string, Supply>;

  constructor(byHost: ReadonlyMap<string, Supply>, fallback: SecureContextOptions) {
    this.#byHost = byHost;
    this.fallback = fallback;
    this.hasAcme = [...byHost.values()].some((supply) => "acme" in supply);
  }

  get wantsClients(): boolean {
    return [...this.#byHost.keys()].some((host) => this.clientCaOf(host) !== undefined);
  }

  /** By host, in milliseconds; only those from files. */
  get expiries(): [string, number][] {
    return [...this.#byHost].flatMap(([host, supply]): [string, number][] =>
      "certificate" in supply ? [[host, Date.parse(supply.certificate.validTo)]] : [],
    );
  }

  clientCaOf(host: string): string | undefined {
    const supply = this.#byHost.get(host);
    return typeof supply === "object" ? supply.clientCa : undefined;
  }

  choose(
    socket: TLSSocket,
    serverName: string,
    acme: () => Promise<{ contextOf(host: AcmeHost): Promise<SecureContext | undefined> }>,
    done: (error: Error | null, context?: SecureContext) => void,
  ): void {
    const name = hostName(serverName) ?? "";
    const supply = findByHost(this.#byHost, name);
    if (typeof supply === "function") return void supply().then(({ context }) => done(null, context), done);
    if (supply?.clientCa) demandCertificate(socket, { name, clientCa: supply.clientCa });
    if (supply === undefined || "context" in supply) return done(null, supply?.context);
    acme()
      .then((responder) => responder.contextOf(supply.acme))
      .then((context) => done(null, context), done);
  }
}

/** By content, so it can never be out of date, and all loads of a process may share it. */
const parsed = new ReloadCache();

const isAddress = (host: string): boolean => isIP(host.replace(/^\[|\]$/g, "")) !== 0;

/** Reads the certificates that the table names, by host. It writes nothing. */
export function readCertificates(config: Config, reader: FileReader, now: number): Map<string, Credentials> {
  const byHost = new Map<string, Credentials>();
  const byFiles = new Map<string, Credentials | undefined>();
  for (const [name, { files }] of config.tls) {
    if (files === undefined) continue;
    const pair = `${files.cert.path}\0${files.key.path}\0${files.clientCa?.path}`;
    if (!byFiles.has(pair)) byFiles.set(pair, readCredentials(files, reader, parsed));
    const credentials = byFiles.get(pair);
    if (credentials === undefined) continue;
    byHost.set(name, credentials);
    for (const objection of objections(credentials.certificate, name, now)) {
      reader.warn(files.cert.place, `the certificate ${files.cert.path} ${objection}`);
    }
  }
  parsed.dropUnused();
  checkAddresses(config, byHost, reader);
  return byHost;
}

/** A client that connects to an address names no host in the handshake (RFC 6066 §3), and gets the first host's certificate. */
function checkAddresses({ tls }: Config, byHost: ReadonlyMap<string, Credentials>, reader: FileReader): void {
  const [first = ""] = [...tls].find(([, { acme }]) => !acme) ?? [];
  const shown = byHost.get(first)?.certificate;
  for (const [name, { place, files }] of tls) {
    if (!isAddress(name)) continue;
    const why = `clients of ${name} name no host in the handshake, so`;
    if (files?.clientCa) {
      reader.warn(place, `${why} none is asked for its certificate, and all get 421: use a host name`);
    }
    // A first host's development certificate has every address that has no certificate of its own.
    if (name === first || (shown ? hasName(shown, name) : !files)) continue;
    reader.warn(place, `${why} they get the certificate of ${first}: put ${name} first, or add it to that certificate`);
  }
}

/** Adds a development certificate for each host that has none of its own. */
export async function completeCertificates(
  config: Config,
  own: ReadonlyMap<string, Credentials>,
  acme: AcmeSetup | undefined,
  reader: FileReader,
): Promise<Certificates | undefined> {
  const folder = resolve(dirname(config.file), "certs");
  const byHost = new Map<string, Exclude<Supply, AcmeSupply>>();
  let authority: Awaited<ReturnType<typeof developmentAuthority>> | undefined;
  for (const [name, { place }] of config.tls) {
    if (acme?.hosts.has(name)) continue;
    let supply: Exclude<Supply, AcmeSupply> | undefined = own.get(name);
    if (supply === undefined) {
      try {
        authority ??= await developmentAuthority(folder);
      } catch (error) {
        return reader.error(place, `${name} has no "tls", and the development CA failed: ${messageOf(error)}`);
      }
      if (!authority.covers(name)) {
        reader.warn(
          place,
          `${name} has no "tls", and ${folder}/ca.crt is limited to other names, so browsers will refuse its certificate`,
        );
      } else if (!isLocalHost(name, config.written)) {
        reader.warn(place, `${name} has no "tls", so it gets a development certificate, signed by ${folder}/ca.crt`);
      }
      let issued: Promise<Credentials> | undefined;
      const others = byHost.size > 0 ? [] : [...config.tls.keys()].filter((each) => isAddress(each) && !own.has(each));
      supply = () => (issued ??= authority!.issue([...new Set([name, ...others])]));
    }
    byHost.set(name, supply);
  }
  const [first] = byHost.values();
  const fallback = typeof first === "function" ? await first() : first;
  const all = new Map<string, Supply>(byHost);
  for (const host of acme?.hosts.values() ?? []) {
    all.set(host.name, { acme: host, clientCa: host.clientAuthorities && digest(host.clientAuthorities) });
  }
  return new Certificates(all, fallback?.options ?? tlsSettings(undefined));
}

async function developmentAuthority(
  folder: string,
): Promise<{ covers(name: string): boolean; issue(names: string[]): Promise<Credentials> }> {
  const { issueCertificate, mayCertify } = await import("./development-ca.ts");
  const { openAuthority } = await import("./ca-folder.ts");
  const authority = await openAuthority(folder);
  return {
    covers: (name) => mayCertify(authority, name),
    issue: (names) => issueCertificate(authority, names).then(({ cert, key }) => credentialsFrom(cert, key)),
  };
}
