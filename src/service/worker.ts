// One of several processes that serve. The primary tells it what to do, and it ends when the primary does.
import cluster from "node:cluster";
import { tuneEngine } from "../common/engine.ts";
import { Files } from "../common/files.ts";
import { createLog, LogSink } from "../common/log.ts";
import type { Startup } from "../config/config.ts";
import { throwErrors } from "../config/source.ts";
import { type Addresses, Proxy } from "../proxy/proxy.ts";
import type { Count } from "../proxy/rate-limit.ts";
import { loadSite, type Site } from "../proxy/site.ts";
import { Channel } from "./channel.ts";

export interface PrimaryCalls {
  readonly count: Count;
  readonly ready: () => void;
}

tuneEngine();
const sink = new LogSink(process.stdout);
let prepared: Site;
let proxy: Proxy;

const calls = {
  /** Loads from the bytes that the primary read, so that every worker has the same site. */
  async prepare(file: string, contents: ReadonlyMap<string, Buffer>): Promise<void> {
    const { site, problems } = await loadSite(file, new Files(contents), process.env);
    throwErrors(problems);
    prepared = site!;
  },
  /** A replacement starts with the settings that the others started with, whatever the table says by now. */
  listen(startup: Startup): Promise<Addresses> {
    const site = { ...prepared, config: { ...prepared.config, startup } };
    proxy = new Proxy(site, createLog(sink), (...args) => channel.call("count", ...args));
    return proxy.listen();
  },
  commit: (): void => proxy.use(prepared),
  measure: (): ReturnType<Proxy["measure"]> => proxy.measure(),
  async close(grace: number): Promise<void> {
    await proxy.close(grace);
    sink.flush(() => process.exit());
  },
};
export type WorkerCalls = typeof calls;

const channel: Channel<PrimaryCalls, WorkerCalls> = new Channel(cluster.worker!, calls);
// A terminal or systemd signals the whole group, and it is for the primary to act.
for (const signal of ["SIGINT", "SIGTERM", "SIGHUP"]) process.on(signal, () => undefined);
await channel.call("ready");
