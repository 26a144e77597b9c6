import { dirname, resolve } from "node:path";
import type { Invariant } from "../policy/invariant.ts";
import { forwards, type Host, type Issuer, type Route, type Table } from "../policy/table.ts";
import type { Place } from "../yaml/source.ts";
import type { Settings } from "./keys/declare.ts";
import type { WrittenIssuer } from "./keys/issuer.ts";
import type { Startup, WrittenTable } from "./keys/table.ts";
import type { FileRef } from "./keys/values.ts";

/** All that a route table says. The files that it names have not been opened. */
export interface Config {
  readonly file: string;
  readonly table: Table;
  readonly invariants: readonly Invariant[];
  readonly issuers: readonly IssuerConfig[];
  readonly own: OwnIssuerConfig | undefined;
  /** By host name, in file order. Empty if the proxy serves plain HTTP. */
  readonly tls: ReadonlyMap<string, HostTls>;
  readonly trustedProxies: readonly string[];
  /** Every `backendTls.ca`. */
  readonly backendAuthorities: readonly FileRef[];
  readonly shutdown: { readonly delay: number; readonly grace: number };
  /** Something in it uses the state folder, or the state in Redis. */
  readonly needsState: boolean;
  readonly statePlace: Place;
  readonly startup: Startup;
  /** Every key's value, with defaults and inheritance applied: those at the top, and those of each host and route. */
  readonly written: WrittenTable;
  readonly settings: ReadonlyMap<Host | Route, Settings>;
}

export interface IssuerConfig {
  readonly issuer: Issuer;
  readonly place: Place;
  readonly keys:
    /** GitHub signs no tokens. */
    | { readonly provider: "github" }
    | { readonly provider: "store" }
    | FileRef
    | { readonly secret: string; readonly place: Place }
    | { readonly url: string; readonly discover: boolean };
  readonly written: WrittenIssuer;
}

/** The issuer that the proxy runs itself. */
export interface OwnIssuerConfig extends IssuerConfig {
  readonly host: string;
  /** Empty, or such as `/.auth`. */
  readonly path: string;
  /** A file's whole path, or a URL. Undefined only beside an error. */
  readonly store: string | undefined;
  /** Only this machine can reach its host. */
  readonly isLocal: boolean;
}

export interface HostTls {
  readonly place: Place;
  readonly acme?: { readonly clientCa: FileRef | undefined };
  /** Undefined for ACME, and for a development certificate. */
  readonly files: { readonly cert: FileRef; readonly key: FileRef; readonly clientCa: FileRef | undefined } | undefined;
}

/** The port that clients see. `bound` is the one that the system chose, if `listen` left that to it. */
export function publicPortOf(
  { written, startup: { listen } }: Pick<Config, "written"> & { readonly startup: Pick<Config["startup"], "listen"> },
  bound = listen.port,
): number {
  return written.publicPort ?? (listen.plain ? 443 : bound);
}

export function stateLocationOf({ file, startup }: Config): {
  folder: string;
  redis: string | undefined;
  secret: string | undefined;
} {
  return { folder: resolve(dirname(file), startup.stateDir), redis: startup.redis, secret: startup.stateSecret };
}

/** Whether an application is on the host of the table's own issuer, and others than this machine can reach that. */
export function sharesOrigin({ host, path, isLocal }: OwnIssuerConfig, { hosts }: Table): boolean {
  return !isLocal && path !== "" && hosts.get(host)!.routes.some((route) => forwards(route));
}
