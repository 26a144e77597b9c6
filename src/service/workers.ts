import cluster, { type Worker } from "node:cluster";
import { createInterface } from "node:readline";
import { setTimeout as delay } from "node:timers/promises";
import { fileURLToPath } from "node:url";
import { messageOf, UserError } from "../base/errors.ts";
import type { Log, LogSink } from "../base/log.ts";
import type { Startup } from "../config/keys/table.ts";
import type { LoadedConfig } from "../proxy/request/loaded-config.ts";
import type { Addresses } from "../proxy/proxy.ts";
import type { Snapshot } from "../proxy/telemetry/metrics.ts";
import type { Count } from "../state/count.ts";
import { newTicketKeys } from "../tls/ticket-keys.ts";
import { Channel } from "./channel.ts";
import type { ServerOptions } from "./server.ts";
import type { PrimaryCalls, WorkerCalls } from "./worker.ts";

const RESTART_DELAY = 500;
/** A worker that takes this long over a call is stuck, and is replaced. */
const PATIENCE = 30_000;

interface Running {
  readonly worker: Worker;
  readonly channel: Channel<WorkerCalls, PrimaryCalls>;
  /** After its last line of log. */
  readonly ended: Promise<unknown>;
  readonly isFirst: boolean;
  measured: Snapshot[];
}

/** Several processes that serve as one. */
export class Workers {
  readonly #startup: Startup;
  readonly #log: Log;
  readonly #sink: LogSink;
  readonly #count: Count;
  readonly #options: ServerOptions;
  readonly #serving = new Set<Running>();
  /** What ended workers had counted when last asked, so that totals never fall. */
  readonly #legacy: Snapshot[] = [];
  #loaded: LoadedConfig;
  /** With these, any worker resumes a TLS session that another began. A reload replaces them, as it does in one process. */
  #ticketKeys = newTicketKeys();
  /** Starts and reloads take turns, so that no worker misses a reload. */
  #queue: Promise<unknown> = Promise.resolve();
  #closed = false;

  constructor(loaded: LoadedConfig, log: Log, sink: LogSink, count: Count, options: ServerOptions) {
    this.#options = options;
    this.#loaded = loaded;
    this.#startup = loaded.config.startup;
    this.#log = log;
    this.#sink = sink;
    this.#count = count;
    const exec = fileURLToPath(import.meta.resolve("#dist/service/worker.js"));
    // Each worker accepts for itself. A connection that the primary hands out stays open for ever if its worker dies first.
    cluster.schedulingPolicy = cluster.SCHED_NONE;
    cluster.setupPrimary({ exec, args: [], serialization: "advanced", stdio: ["ignore", "pipe", "inherit", "ipc"] });
  }

  get isServing(): boolean {
    return this.#serving.size > 0;
  }

  async listen(): Promise<Addresses> {
    const all = await this.#inTurn(() =>
      Promise.all(Array.from({ length: this.#startup.workers }, (_, at) => this.#start(at === 0))),
    );
    return all[0]!;
  }

  /** All workers take the configuration, or none does. */
  use(loaded: LoadedConfig): Promise<void> {
    return this.#inTurn(async () => {
      await this.#askAll(({ channel }) => channel.call("prepare", loaded.config.file, loaded.contents));
      this.#loaded = loaded;
      this.#ticketKeys = newTicketKeys();
      await this.#askAll((running) =>
        running.channel.call("commit", this.#ticketKeys).catch(() => running.worker.process.kill("SIGKILL")),
      );
    });
  }

  useTicketKeys(keys: Buffer): void {
    const tell = (): Promise<void> => {
      this.#ticketKeys = keys;
      return this.#askAll(({ channel }) => channel.call("useTicketKeys", keys));
    };
    this.#inTurn(tell).catch((error: unknown) =>
      this.#log.warn(`the TLS ticket keys did not change: ${messageOf(error)}`),
    );
  }

  async measure(): Promise<Snapshot[]> {
    const asking = this.#askAll(async (running) => (running.measured = await running.channel.call("measure")));
    // A worker that is stuck counts with its last figures.
    await Promise.race([asking, delay(1000)]);
    return [...this.#legacy, ...[...this.#serving].flatMap(({ measured }) => measured)];
  }

  async close(grace: number): Promise<void> {
    this.#closed = true;
    await this.#queue;
    await this.#askAll(
      ({ channel, ended }) => Promise.all([channel.call("close", grace).catch(() => undefined), ended]),
      grace,
    );
  }

  #inTurn<T>(work: () => Promise<T>): Promise<T> {
    const result = this.#queue.then(work);
    this.#queue = result.catch(() => undefined);
    return result;
  }

  /** A worker that ends meanwhile has no say. */
  async #askAll(ask: (running: Running) => Promise<unknown>, extraTime = 0): Promise<void> {
    const outcomes = await Promise.allSettled(
      [...this.#serving].map(async (running) => {
        const timer = setTimeout(() => running.worker.process.kill("SIGKILL"), PATIENCE + extraTime);
        try {
          await ask(running);
        } catch (error) {
          if (running.worker.isConnected()) throw error;
        } finally {
          clearTimeout(timer);
        }
      }),
    );
    const failure = outcomes.find((outcome) => outcome.status === "rejected");
    if (failure) throw failure.reason;
  }

  async #start(isFirst: boolean): Promise<Addresses> {
    const worker = cluster.fork().on("error", () => undefined);
    // Whole lines only, or one worker's would land in the middle of another's.
    createInterface(worker.process.stdout!).on("line", (line) => line.endsWith("}") && this.#sink.write(`${line}\n`));
    const ended = new Promise((resolve) => worker.process.on("close", (code, signal) => resolve(signal ?? code)));
    const channel = await new Promise<Running["channel"]>((resolve, reject) => {
      const own: Running["channel"] = new Channel(worker, { count: this.#count, ready: () => resolve(own) });
      void ended.then(() => reject(new UserError("a worker ended as it started")));
    });
    try {
      await channel.call("prepare", this.#loaded.config.file, this.#loaded.contents);
      const addresses = await channel.call("listen", this.#startup, this.#ticketKeys, { ...this.#options, isFirst });
      const running = { worker, channel, ended, isFirst, measured: [] };
      this.#serving.add(running);
      void ended.then((cause) => this.#onEnd(running, String(cause)));
      return addresses;
    } catch (error) {
      worker.process.kill("SIGKILL");
      throw error;
    }
  }

  #onEnd(running: Running, cause: string): void {
    this.#serving.delete(running);
    this.#legacy.push(...running.measured.map((snapshot) => snapshot.filter(({ type }) => String(type) !== "gauge")));
    if (!this.#closed) this.#replace(`a worker ended (${cause})`, running.isFirst);
  }

  #replace(why: string, isFirst: boolean): void {
    this.#log.error(`${why}; starting another`);
    const start = async (): Promise<void> => {
      if (this.#closed) return;
      await this.#start(isFirst);
      this.#log.info("a worker was replaced");
    };
    setTimeout(
      () => void this.#inTurn(start).catch((error: unknown) => this.#replace(messageOf(error), isFirst)),
      RESTART_DELAY,
    );
  }
}
