import type { Issuer } from "../../policy/table.ts";
import { fixedKeys, type KeySource } from "./key-source.ts";
import type { Key } from "./keys.ts";
import { KEY_TIMES, type KeysAddress, RemoteKeys } from "./remote-keys.ts";
import { type FeedAddress, Revocations } from "./revocations.ts";
import type { Clock } from "../../base/clock.ts";
import { Introspector } from "../introspection/introspector.ts";
import type { DecryptionKey } from "./decrypt.ts";
import type { ClientSettings } from "../oauth-client.ts";

/** An issuer with its files read, and nothing fetched yet. */
export interface IssuerSetup {
  readonly issuer: Issuer;
  readonly keys: readonly Key[] | KeysAddress;
  readonly feed: FeedAddress | undefined;
  readonly client: ClientSettings | undefined;
  readonly decryptKey: DecryptionKey | undefined;
}

/** What is known, as of now, about one issuer's tokens. */
export interface Trust {
  readonly source: KeySource;
  /** It may appear later, when the keys are fetched. */
  readonly revocations: Revocations | undefined;
  readonly introspector: Introspector | undefined;
  readonly decryptKey: DecryptionKey | undefined;
}

type Remote = RemoteKeys | Revocations | Introspector;

/** What is being fetched from issuers. A reload keeps each one whose settings it did not change. */
export class Remotes {
  readonly #warn: (issuer: string, message: string) => void;
  readonly #clock: Clock;
  #running = new Map<string, Remote>();

  constructor(warn: (issuer: string, message: string) => void, clock: Clock = Date.now) {
    this.#clock = clock;
    this.#warn = warn;
  }

  /** Starts what these issuers need, and stops the rest. */
  use(setups: readonly IssuerSetup[]): Map<Issuer, Trust> {
    const earlier = this.#running;
    this.#running = new Map();
    const keep = <T extends Remote>(address: object, start: () => T): T => {
      const key = JSON.stringify(address);
      const remote = this.#running.get(key) ?? earlier.get(key) ?? start();
      this.#running.set(key, remote);
      return remote as T;
    };
    const trusts = new Map<Issuer, Trust>();
    for (const { issuer, keys, feed, client, decryptKey } of setups) {
      const warn = (message: string): void => this.#warn(issuer.name, message);
      const source =
        "url" in keys ? keep(keys, () => new RemoteKeys(keys, warn, KEY_TIMES, this.#clock)) : fixedKeys(keys);
      const revocations = feed && keep(feed, () => new Revocations(feed, warn));
      const introspector = issuer.introspect && keep(client!, () => new Introspector(client!, warn, this.#clock));
      trusts.set(issuer, {
        source,
        introspector,
        decryptKey,
        get revocations() {
          return revocations ?? source.revocations;
        },
      });
    }
    // An introspector does nothing unasked, and requests that are under way may still need it.
    for (const [key, remote] of earlier) if (!this.#running.has(key) && "close" in remote) remote.close();
    return trusts;
  }

  close(): void {
    this.use([]);
  }
}
