import type { Clock } from "../../base/clock.ts";
import type { Issuer } from "../../policy/table.ts";
import { Introspector } from "../introspection/introspector.ts";
import type { DecryptionKey } from "../jwt/decrypt.ts";
import { fixedKeys, type KeyTrust } from "../jwt/key-source.ts";
import type { Key } from "../jwt/keys.ts";
import type { ClientSettings } from "../jwt/oauth-client.ts";
import { KEY_TIMES, type KeysAddress, RemoteKeys } from "../jwt/remote-keys.ts";
import { type FeedAddress, Revocations } from "../jwt/revocations.ts";
import type { OwnIssuer } from "../session/own-issuer.ts";

/** An issuer with its files read, and nothing fetched yet. */
export interface IssuerSetup {
  readonly issuer: Issuer;
  readonly keys: readonly Key[] | KeysAddress;
  readonly feed: FeedAddress | undefined;
  readonly client: ClientSettings | undefined;
  readonly decryptKey: DecryptionKey | undefined;
}

/** What is known, as of now, about one issuer's tokens, and whom to ask about them. */
export interface Trust extends KeyTrust {
  /** Present if the proxy runs this issuer. */
  readonly own?: OwnIssuer | undefined;
  readonly introspector: Introspector | undefined;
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
  use(setups: readonly IssuerSetup[], running?: OwnIssuer): Map<Issuer, Trust> {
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
      const own = issuer.isOwn ? running : undefined;
      const source =
        "url" in keys
          ? keep(keys, () => new RemoteKeys(keys, warn, KEY_TIMES, this.#clock))
          : (own?.keys ?? fixedKeys(keys));
      const revocations = feed && keep(feed, () => new Revocations(feed, warn));
      const introspector = issuer.introspect && keep(client!, () => new Introspector(client!, warn, this.#clock));
      trusts.set(issuer, {
        source,
        own,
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
