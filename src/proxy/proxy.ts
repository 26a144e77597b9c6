import { type Address, formatAddress } from "../common/address.ts";
import type { Log } from "../common/log.ts";
import type { Refusal } from "../policy/refusal.ts";
import { Remotes } from "../tokens/remotes.ts";
import { createTokenCache, Verifier } from "../tokens/verifier.ts";
import { logVisit } from "./access-log.ts";
import type { Entrance, Exchange, Peer } from "./exchange.ts";
import { Forwarding } from "./backends/forward.ts";
import { Gate } from "./gate.ts";
import { LIMITS, type Limits } from "./limits.ts";
import { Listener } from "./listeners/listener.ts";
import { Pools } from "./backends/pools.ts";
import type { Site } from "./site.ts";
import { Streams } from "./streams.ts";
import { Visit } from "./visit.ts";

/** A running proxy: the parts that last, around the site that a reload swaps. */
export class Proxy implements Entrance {
  readonly #log: Log;
  readonly #listener: Listener;
  readonly #pools = new Pools();
  readonly #tokens = createTokenCache();
  readonly #remotes = new Remotes((issuer, message) => this.#log.warn({ issuer }, message));
  readonly #streams = new Streams(() => ({ verifier: this.#verifier, leeway: this.#site.config.table.leeway }));
  #site: Site;
  #verifier!: Verifier;
  #gate: Gate;

  constructor(site: Site, log: Log, limits: Limits = LIMITS) {
    this.#log = log;
    this.#site = site;
    this.#gate = this.#gateFor(site);
    this.#listener = new Listener(this, site.certificates, limits);
  }

  async listen(): Promise<Address> {
    const onError = (error: Error): void => this.#log.error(`cannot accept a connection: ${error.message}`);
    const address = await this.#listener.listen(this.#site.config.startup.listen, onError);
    this.#log.info({ address: formatAddress(address), port: address.port }, "listening");
    return address;
  }

  /** Requests that are under way finish on the site that they began with. */
  use(site: Site): void {
    this.#listener.use(site.certificates);
    this.#site = site;
    this.#gate = this.#gateFor(site);
    this.#pools.keepOnly(site.config.table);
  }

  async close(): Promise<void> {
    await this.#listener.close();
    this.#streams.close();
    this.#remotes.close();
    await this.#pools.destroy();
  }

  admit(exchange: Exchange): void {
    const visit = new Visit(exchange, this.#site.trustedProxies);
    exchange.onClose(() => {
      visit.closed = true;
      visit.cancel?.();
      logVisit(this.#log, visit);
    });
    try {
      this.#gate.admit(visit);
    } catch (error) {
      visit.fail(error);
    }
  }

  turnedAway({ address }: Peer, { status, error, cause }: Refusal): void {
    this.#log.info({ client: address, status, ms: 0, error, cause }, "request");
  }

  #gateFor({ config, issuers }: Site): Gate {
    this.#verifier = new Verifier(this.#remotes.use(issuers), this.#tokens);
    return new Gate(config.table, this.#verifier, (visit, match) =>
      new Forwarding(visit, match, this.#pools, this.#streams).send(),
    );
  }
}
