import { setTimeout } from "node:timers/promises";
import { redirectUris } from "../auth/session/attempt.ts";
import { UserError } from "../base/errors.ts";
import type { Files } from "../base/files.ts";
import type { Log, LogSink } from "../base/log.ts";
import { publicPortOf, stateLocationOf } from "../config/config.ts";
import { formatAddress, listen } from "../http/address.ts";
import type { LoadedConfig } from "../proxy/request/loaded-config.ts";
import type { Addresses } from "../proxy/proxy.ts";
import type { Snapshot } from "../proxy/telemetry/metrics.ts";
import { openCounter } from "../state/counter.ts";
import { openState } from "../state/open.ts";
import type { AcmeStatus, Renewals } from "../tls/acme/renewals.ts";
import { newTicketKeys, TICKET_KEY_LIFETIME } from "../tls/ticket-keys.ts";
import type { Status } from "./admin.ts";
import { Reloader } from "./reloader.ts";
import type { ServerOptions } from "./server.ts";

/** What serves the requests: this process, or several workers. */
interface Engine {
  readonly isServing?: boolean;
  listen(): Promise<Addresses>;
  use(loaded: LoadedConfig): void | Promise<void>;
  useTicketKeys(keys: Buffer): void;
  measure(): Promise<Snapshot[]>;
  close(grace: number): Promise<void>;
}

/** `jwtd-proxy` from start to shutdown: its engine, its reloads and its admin port. */
export class Service implements Status {
  loaded: LoadedConfig;
  readonly reloads: Reloader;
  readonly #log: Log;
  readonly #sink: LogSink;
  readonly #engine: Promise<Engine>;
  readonly #startRenewals: () => Promise<Renewals>;
  #renewals: Promise<Renewals> | undefined;
  #listening: Engine | undefined;
  #port: number | undefined;
  #isDraining = false;

  constructor(loaded: LoadedConfig, files: Files, log: Log, sink: LogSink, options: ServerOptions = {}) {
    this.loaded = loaded;
    this.#log = log;
    this.#sink = sink;
    this.#startRenewals = async () => {
      const { Renewals } = await import("../tls/acme/renewals.ts");
      const hasHttpPort = loaded.config.startup.redirectHttp !== undefined;
      return new Renewals({ state: openState(stateLocationOf(loaded.config), log), log, hasHttpPort });
    };
    this.#engine = this.#start(sink, options);
    this.reloads = new Reloader(loaded, files, process.env, log, async (next) => {
      await (await this.#engine).use(next);
      this.loaded = next;
      log.level = next.config.written.log.level;
      await this.#renew();
      this.#advise();
    });
  }

  get isReady(): boolean {
    return this.#listening !== undefined && this.#listening.isServing !== false && !this.#isDraining;
  }

  get droppedLines(): number {
    return this.#sink.dropped;
  }

  /** Resolves to the port that it serves. */
  async started(): Promise<number> {
    await this.#engine;
    return this.#port!;
  }

  async measure(): Promise<Snapshot[]> {
    return this.#listening?.measure() ?? [];
  }

  async acmeStatuses(): Promise<AcmeStatus[]> {
    return (await this.#renewals)?.statuses ?? [];
  }

  async stop(): Promise<void> {
    const engine = await this.#engine;
    const { delay, grace } = this.loaded.config.shutdown;
    this.#isDraining = true;
    this.#log.info("draining");
    await setTimeout(delay);
    this.reloads.close();
    const renewing = this.#renewals?.then((renewals) => renewals.close());
    await Promise.all([engine.close(grace), Promise.race([renewing, setTimeout(grace, undefined, { ref: false })])]);
    this.#log.info("stopped");
  }

  async #start(sink: LogSink, options: ServerOptions): Promise<Engine> {
    const { loaded } = this;
    const { workers, redis, admin } = loaded.config.startup;
    const shared =
      redis === undefined ? undefined : await (await import("../state/redis.ts")).Redis.open(redis, this.#log);
    if (shared?.fault) throw new UserError(`"redis" cannot be used: ${shared.fault}`);
    const count = await openCounter(shared, this.#log);
    const engine =
      workers > 1
        ? new (await import("./workers.ts")).Workers(loaded, this.#log, sink, count, options)
        : await (await import("./server.ts")).Server.open(loaded, this.#log, count, options);
    const adminAddress = admin && (await listen((await import("./admin.ts")).createAdminServer(this), admin));
    const { main, forwardAuth, redirectHttp } = await engine.listen();
    this.#listening = engine;
    this.#port = main.port;
    setInterval(() => engine.useTicketKeys(newTicketKeys()), TICKET_KEY_LIFETIME).unref();
    const others = {
      admin: adminAddress && formatAddress(adminAddress),
      forwardAuth: forwardAuth && formatAddress(forwardAuth),
      redirectHttp: redirectHttp && formatAddress(redirectHttp),
    };
    this.#log.info({ address: formatAddress(main), port: main.port, ...others }, "listening");
    this.#advise();
    await this.#renew();
    return engine;
  }

  /** Call it once every worker serves the table: any of them may get the CA's challenge. */
  async #renew(): Promise<void> {
    if (this.loaded.acme) this.#renewals ??= this.#startRenewals();
    const renewals = await this.#renewals;
    if (!this.#isDraining) renewals?.use(this.loaded.acme);
  }

  #advise(): void {
    const { config } = this.loaded;
    for (const line of redirectUris(config.table, publicPortOf(config, this.#port))) this.#log.info(line);
  }
}
