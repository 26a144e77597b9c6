import type { TableView } from "../../auth/session/own-issuer.ts";
import type { Passkeys } from "../credentials/passkeys.ts";
import type { PasswordGate } from "../credentials/password-gate.ts";
import type { Stamps } from "../credentials/stamps.ts";
import type { Store } from "../db/store.ts";
import type { IssuerUrl } from "../http/issuer-url.ts";
import type { Issuance } from "../tokens/issuance.ts";
import type { Signer } from "../tokens/signer.ts";
import type { Browsers } from "./browsers.ts";

/** How the host of a client's document is found and reached. */
export interface DocumentNetwork {
  resolve(host: string): Promise<readonly string[]>;
  /** Where to connect, for an address that has been found public. */
  route?(address: string): { readonly host: string; readonly port: number; readonly ca: string };
}

/** What the issuer's pages and OAuth endpoints work with. */
export interface Parts {
  readonly url: IssuerUrl;
  readonly store: Store;
  readonly signer: Signer;
  readonly tokens: Issuance;
  readonly gate: PasswordGate;
  readonly stamps: Stamps;
  readonly passkeys: Passkeys;
  readonly browsers: Browsers;
  /** How long an access token lasts, and how long its login can be refreshed. */
  readonly lifetime: number;
  readonly refreshLifetime: number;
  /** The resources for which a client may register itself. */
  readonly openResources: () => readonly string[];
  /** Undefined in the program `jwtd`, which has none. */
  readonly table: () => TableView | undefined;
  readonly network?: DocumentNetwork | undefined;
  /** Refuses a key that has come more than `count` times in the period, in this process. */
  readonly limit: (what: string, key: string, count: number, period: number) => void;
}
