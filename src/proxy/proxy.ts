import { Assertions } from "../auth/assertions.ts";
import { TokenCache } from "../auth/jwt/cache.ts";
import type { VerifiedSignature } from "../auth/jwt/verifier.ts";
import { McpSessions } from "../auth/mcp-sessions.ts";
import { Login } from "../auth/session/login.ts";
import type { OwnIssuer } from "../auth/session/own-issuer.ts";
import { Sessions } from "../auth/session/sessions.ts";
import { Remotes, type Trust } from "../auth/tokens/remotes.ts";
import { Tokens } from "../auth/tokens/tokens.ts";
import type { Clock } from "../base/clock.ts";
import type { Log } from "../base/log.ts";
import { publicPortOf, stateLocationOf } from "../config/config.ts";
import type { Address, TrustedProxies } from "../http/address.ts";
import { findByHost } from "../http/host-name.ts";
import { LIMITS, type Limits } from "../http/limits.ts";
import { RequestHead } from "../http/request-head.ts";
import { Shares } from "../limits/shares.ts";
import type { Issuer } from "../policy/table.ts";
import type { Count } from "../state/count.ts";
import { openState } from "../state/open.ts";
import type { SharedState } from "../state/shared-state.ts";
import type { GetResponder, Responder } from "../tls/acme/responder.ts";
import type { Exchange, RequestHandler } from "./listeners/exchange.ts";
import { Listener } from "./listeners/listener.ts";
import { FORWARD_AUTH, judgeAgain, type Pipeline, PROXY, REDIRECT_HTTP, run } from "./pipeline.ts";
import { BodyBudget, type BodyLimits } from "./request/body-budget.ts";
import { RequestContext } from "./request/context.ts";
import type { LoadedConfig } from "./request/loaded-config.ts";
import type { Runtime } from "./request/runtime.ts";
import { Streams } from "./request/streams.ts";
import { describedRequest } from "./stages/forward-auth.ts";
import { countVisit } from "./stages/own-issuer.ts";
import { logRequest } from "./telemetry/access-log.ts";
import type { Gauges, Metrics, Snapshot } from "./telemetry/metrics.ts";
import type { BackendLimits } from "./upstream/limits.ts";
import { Pools } from "./upstream/pools.ts";

/** nginx's status for a client that left before any answer. */
const CLIENT_LEFT = 499;

export interface Addresses {
  readonly main: Address;
  readonly forwardAuth: Address | undefined;
  readonly redirectHttp: Address | undefined;
}

export interface ProxyOptions {
  readonly limits?: Partial<Limits & BackendLimits & BodyLimits>;
  readonly clock?: Clock;
  /** It must be given if the table has an issuer with `store`. */
  readonly own?: OwnIssuer | undefined;
}

/** All that a reload swaps. */
interface Current extends Runtime {
  readonly trusts: ReadonlyMap<Issuer, Trust>;
}

/** One process that serves requests: the parts that last, around the configuration that a reload swaps. */
export class Proxy {
  readonly #log: Log;
  readonly #count: Count;
  readonly #main: Listener;
  readonly #forwardAuth: Listener | undefined;
  readonly #redirectHttp: Listener | undefined;
  readonly #acme: GetResponder;
  readonly #tokens = new TokenCache<VerifiedSignature>();
  readonly #clock: Clock;
  readonly #pools: Pools;
  readonly #remotes: Remotes;
  readonly #streams: Streams;
  readonly #bodies: BodyBudget;
  readonly #encoders: Shares;
  readonly #state: SharedState;
  readonly #assertions: Assertions;
  readonly #mcpSessions: McpSessions;
  readonly #own: OwnIssuer | undefined;
  #sessions: Sessions | undefined;
  #responder: Promise<Responder> | undefined;
  #port: number | undefined;
  #metrics: Metrics | undefined;
  #current: Current;

  constructor(loaded: LoadedConfig, log: Log, count: Count, { clock = Date.now, ...options }: ProxyOptions = {}) {
    const { keepAlive, maxConnections, redirectHttp, forwardAuth } = loaded.config.startup;
    const limits = { ...LIMITS, keepAlive, connections: maxConnections, ...options.limits };
    this.#log = log;
    this.#count = count;
    this.#own = options.own;
    this.#clock = clock;
    this.#pools = new Pools((backend, message) => log.warn({ backend }, message), clock, options.limits);
    this.#remotes = new Remotes((issuer, message) => log.warn({ issuer }, message), clock);
    this.#bodies = new BodyBudget(options.limits);
    this.#encoders = new Shares(limits.encoders, limits.clientEncoders);
    this.#streams = new Streams(
      clock,
      () => this.#current.loaded.config.table.leeway,
      (context) => (context.runtime === this.#current ? context : judgeAgain(context.under(this.#current))),
    );
    this.#state = openState(stateLocationOf(loaded.config), log, clock);
    this.#assertions = new Assertions(this.#state, clock);
    this.#mcpSessions = new McpSessions(this.#state, clock);
    this.#acme = () =>
      (this.#responder ??= import("../tls/acme/responder.ts").then(
        ({ Responder }) =>
          new Responder(this.#state, () => this.#current.loaded.acme?.hosts, {
            log,
            clock,
            handshakeTime: limits.handshakeTime,
          }),
      ));
    this.#current = this.#build(loaded);
    const serve =
      (pipeline: Pipeline) =>
      (exchange: Exchange): void => {
        const head = new RequestHead(exchange.method, exchange.target, exchange.headers);
        this.#admit(pipeline, exchange, head, this.#current.loaded.trustedProxies);
      };
    const judge = (exchange: Exchange): void =>
      this.#admit(FORWARD_AUTH, exchange, describedRequest(exchange), this.#current.loaded.authClients);
    this.#main = new Listener(this.#handler(serve(PROXY)), loaded.certificates, limits, this.#acme);
    this.#redirectHttp = redirectHttp && new Listener(this.#handler(serve(REDIRECT_HTTP)), undefined, limits);
    this.#forwardAuth = forwardAuth && new Listener(this.#handler(judge), undefined, limits);
    this.#adopt(loaded);
  }

  async listen(): Promise<Addresses> {
    const { listen, forwardAuth, redirectHttp, admin } = this.#current.loaded.config.startup;
    if (admin) this.#metrics = new (await import("./telemetry/metrics.ts")).Metrics(this.#gauges());
    const warn = (message: string): void => this.#log.warn(message);
    const main = await this.#main.listen(listen, warn);
    this.#port = main.port;
    return {
      main,
      forwardAuth: await this.#forwardAuth?.listen(forwardAuth!, warn),
      redirectHttp: await this.#redirectHttp?.listen(redirectHttp!, warn),
    };
  }

  /** Requests that are under way finish on the configuration that they began with. Only streams must pass the new one. */
  use(loaded: LoadedConfig): void {
    this.#main.use(loaded.certificates);
    this.#current = this.#build(loaded);
    this.#adopt(loaded);
    void this.#responder?.then((responder) => responder.prune());
  }

  /** For TLS session tickets. */
  useTicketKeys(keys: Buffer): void {
    this.#main.useTicketKeys(keys);
  }

  async measure(): Promise<Snapshot[]> {
    return this.#metrics ? [await this.#metrics.snapshot()] : [];
  }

  /** Gives the requests under way this long to end. */
  async close(grace = 0): Promise<void> {
    await Promise.all([this.#main.close(grace), this.#forwardAuth?.close(grace), this.#redirectHttp?.close(grace)]);
    this.#streams.close();
    await this.#sessions?.close();
    this.#state.close();
    this.#remotes.close();
    this.#pools.destroy();
  }

  /** Tells the parts that last of the settings that a reload changes. */
  #adopt({ config: { written }, trustedProxies }: LoadedConfig): void {
    this.#log.level = written.log.level;
    this.#main.balancers = written.proxyProtocol ? trustedProxies : undefined;
    if (this.#redirectHttp) this.#redirectHttp.balancers = this.#main.balancers;
  }

  #build(loaded: LoadedConfig): Current {
    const { table } = loaded.config;
    this.#pools.use(table, loaded.backendAuthorities);
    const trusts = this.#remotes.use(loaded.issuers, this.#own);
    const tokens = new Tokens(trusts, this.#tokens, () => this.#current.tokens);
    return {
      loaded,
      trusts,
      tokens,
      sessions: this.#useLogins(loaded, trusts),
      own: this.#own,
      assertions: this.#assertions,
      mcpSessions: this.#mcpSessions,
      log: this.#log,
      acme: this.#acme,
      publicPort: () => publicPortOf(loaded.config, this.#port),
      pools: this.#pools,
      streams: this.#streams,
      bodies: this.#bodies,
      encoders: this.#encoders,
      count: this.#count,
      clock: this.#clock,
    };
  }

  #useLogins({ config, issuers }: LoadedConfig, trusts: ReadonlyMap<Issuer, Trust>): Sessions | undefined {
    const { hosts } = config.table;
    const named = new Set([...hosts.values()].flatMap(({ login }) => login));
    if (named.size > 0) {
      this.#sessions ??= new Sessions(this.#state, this.#clock, (issuer, message) =>
        this.#log.warn({ issuer }, message),
      );
    }
    const logins = issuers
      .filter(({ issuer }) => named.has(issuer))
      .map(({ issuer, client }) => [issuer, new Login(issuer, client!, trusts, this.#clock)] as const);
    this.#sessions?.use({
      ...config.written.sessions,
      logins: new Map(logins),
      hostOf: (name) => findByHost(hosts, name),
    });
    return this.#sessions;
  }

  #handler(admit: RequestHandler["admit"]): RequestHandler {
    return {
      admit,
      turnedAway: ({ address }, refusal) => {
        const { status, error, cause } = refusal;
        this.#log.info({ client: address, status, ms: 0, error, cause }, "request");
        this.#metrics?.record(undefined, undefined, status, refusal, 0);
      },
    };
  }

  #admit({ stages, onError }: Pipeline, exchange: Exchange, head: RequestHead, trusted: TrustedProxies): void {
    const context = new RequestContext(this.#current, exchange, head, trusted, onError);
    exchange.onClose(() => {
      context.closed = true;
      context.refusal ??= exchange.dropped;
      context.cancel?.();
      const status = context.status ?? CLIENT_LEFT;
      const milliseconds = performance.now() - context.started;
      logRequest(this.#log, context, status, milliseconds);
      countVisit(context);
      this.#metrics?.record(
        context.found?.host?.name,
        context.found?.route,
        status,
        context.refusal ?? context.byIssuer?.refused,
        milliseconds,
      );
    });
    run(stages, context);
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
      signIns: this.#own?.counts,
    };
  }
}
