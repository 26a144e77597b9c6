import type { IssuerSetup } from "../../auth/tokens/remotes.ts";
import type { Config } from "../../config/config.ts";
import type { TrustedProxies } from "../../http/address.ts";
import type { AcmeSetup } from "../../tls/acme-setup.ts";
import type { Certificates } from "../../tls/certificates.ts";

/** A table with all the files that it names: what one load yields, and one reload swaps. */
export interface LoadedConfig {
  readonly config: Config;
  readonly issuers: readonly IssuerSetup[];
  /** Undefined for plain HTTP. */
  readonly certificates: Certificates | undefined;
  readonly acme: AcmeSetup | undefined;
  /** PEM, by the file's path. */
  readonly backendAuthorities: ReadonlyMap<string, string>;
  readonly trustedProxies: TrustedProxies;
  /** Who may use forward-auth. */
  readonly authClients: TrustedProxies;
  /** The bytes that all of this came from. */
  readonly contents: ReadonlyMap<string, Buffer>;
}
