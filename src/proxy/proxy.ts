import type { Address } from "../common/address.ts";
import type { Log } from "../common/log.ts";
import type { Issuer } from "../policy/table.ts";
import { TokenCache } from "../tokens/cache.ts";
import { Remotes, type Trust } from "../tokens/remotes.ts";
import { type Proof, Verifier } from "../tokens/verifier.ts";
import { logVisit } from "./access-log.ts";
import { Forwarding } from "./backends/forward.ts";
import { Pools } from "./backends/pools.ts";
import type { Entrance, Exchange } from "./exchange.ts";
import { describedRequest, forwardAuthDoor } from "./forward-auth.ts";
import { type Door, Gate } from "./gate.ts";
import { LIMITS, type Limits } from "./limits.ts";
import { misdirected } from "./listeners/client-certificates.ts";
import { Listener } from "./listeners/listener.ts";
import type { Gauges, Metrics, Snapshot } from "./metrics.ts";
import type { Count } from "./rate-limit.ts";
import { RequestHead } from "./request-head.ts";
import type { Site } from "./site.ts";
import { Streams } from "./streams.ts";
import { Visit } from "./visit.ts";

/** nginx's status for a client that left before any answer. */
const CLIENT_LEFT = 499;

export interface Addresses {
  readonly main: Address;
  readonly forwardAuth: Address | undefined;
}

/** All that a reload swaps. */
interface Current {
  readonly site: Site;
  readonly trusts: ReadonlyMap<Issuer, Trust>;
  readonly verifier: Verifier;
  readonly gate: Gate;
  readonly authGate: Gate;
}

/** One process that serves requests: the parts that last, around the site that a reload swaps. */
export class Proxy {
  readonly #log: Log;
  readonly #count: Count;
  readonly #main: Listener;
  readonly #forwardAuth: Listener | undefined;
  readonly #tokens = new TokenCache<Proof>();
  readonly #pools = new Pools((backend, message) => this.#log.warn({ backend }, message));
  readonly #remotes = new Remotes((issuer, message) => this.#log.warn({ issuer }, message));
  readonly #streams = new Streams(() => ({
    verifier: this.#current.verifier,
    leeway: this.#current.site.config.table.leeway,
  }));
  #metrics: Metrics | undefined;
  #current: Current;

  constructor(site: Site, log: Log, count: Count, overrides: Partial<Limits> = {}) {
    const { keepAlive, maxConnections, forwardAuth } = site.config.startup;
    const limits = { ...LIMITS, keepAlive, connections: maxConnections, ...overrides };
    this.#log = log;
    this.#count = count;
    this.#current = this.#build(site);
    const serve = (exchange: Exchange): void => {
      const {
        site: { trustedProxies },
        gate,
      } = this.#current;
      this.#admit(
        gate,
        new Visit(exchange, new RequestHead(exchange.method, exchange.target, exchange.headers), trustedProxies),
      );
    };
    const judge = (exchange: Exchange): void => {
      const {
        site: { authClients },
        authGate,
      } = this.#current;
      this.#admit(authGate, new Visit(exchange, describedRequest(exchange), authClients, false));
    };
    this.#main = new Listener(this.#entrance(serve), site.certificates, limits);
    this.#forwardAuth = forwardAuth && new Listener(this.#entrance(judge), undefined, limits);
  }

  async listen(): Promise<Addresses> {
    const { listen, forwardAuth, admin } = this.#current.site.config.startup;
    if (admin) this.#metrics = new (await import("./metrics.ts")).Metrics(this.#gauges());
    const warn = (message: string): void => this.#log.warn(message);
    return {
      main: await this.#main.listen(listen, warn),
      forwardAuth: await this.#forwardAuth?.listen(forwardAuth!, warn),
    };
  }

  /** Requests that are under way finish on the site that they began with. */
  use(site: Site): void {
    this.#main.use(site.certificates);
    this.#current = this.#build(site);
  }

  async measure(): Promise<Snapshot[]> {
    return this.#metrics ? [await this.#metrics.snapshot()] : [];
  }

  /** Gives the requests under way this long to end. */
  async close(grace = 0): Promise<void> {
    await Promise.all([this.#main.close(grace), this.#forwardAuth?.close(grace)]);
    this.#streams.close();
    this.#remotes.close();
    this.#pools.destroy();
  }

  #build(site: Site): Current {
    const { table } = site.config;
    this.#pools.use(table, site.backendAuthorities);
    const trusts = this.#remotes.use(site.issuers);
    const verifier = new Verifier(trusts, this.#tokens);
    const door: Door = {
      answersPreflights: true,
      screen: ({ exchange }, found) =>
        found.host?.clientCa === undefined
          ? undefined
          : misdirected(exchange.peer.proven, found, site.certificates?.clientCaOf(found.host.name)),
      pass: (visit, match) => new Forwarding(visit, match, this.#pools.of(match.route.upstream), this.#streams).start(),
    };
    const [gate, authGate] = [door, forwardAuthDoor].map((each) => new Gate(table, verifier, this.#count, each)) as [
      Gate,
      Gate,
    ];
    return { site, trusts, verifier, gate, authGate };
  }

  #entrance(admit: Entrance["admit"]): Entrance {
    return {
      admit,
      turnedAway: ({ address }, refusal) => {
        const { status, error, cause } = refusal;
        this.#log.info({ client: address, status, ms: 0, error, cause }, "request");
        this.#metrics?.record(undefined, undefined, status, refusal, 0);
      },
    };
  }

  #admit(gate: Gate, visit: Visit): void {
    visit.exchange.onClose(() => {
      visit.closed = true;
      visit.cancel?.();
      const status = visit.status ?? CLIENT_LEFT;
      const milliseconds = performance.now() - visit.started;
      logVisit(this.#log, visit, status, milliseconds);
      this.#metrics?.record(visit.found?.host?.name, visit.found?.route, status, visit.refusal, milliseconds);
    });
    try {
      gate.admit(visit);
    } catch (error) {
      visit.fail(error);
    }
  }

  #gauges(): Gauges {
    const ages = (ageOf: (trust: Trust) => number | undefined) => (): [string, number][] =>
      [...this.#current.trusts].flatMap(([{ name }, trust]): [string, number][] => {
        const age = ageOf(trust);
        // What was never fetched is as old as the process.
        return age === undefined ? [] : [[name, Number.isFinite(age) ? age / 1000 : process.uptime()]];
      });
    return {
      backendsUp: () => [...this.#pools.members].map(({ origin, isHealthy }) => [origin, Number(isHealthy)]),
      keyAges: ages(({ source }) => source.age),
      feedAges: ages(({ revocations }) => revocations?.age),
      connections: () => this.#main.connections,
    };
  }
}
