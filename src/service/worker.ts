// One of several processes that serve. The primary tells it what to do, and it ends when the primary does.
import cluster from "node:cluster";
import { tuneEngine } from "../base/engine.ts";
import { Files } from "../base/files.ts";
import { createLog, LogSink } from "../base/log.ts";
import type { Startup } from "../config/keys/table.ts";
import type { LoadedConfig } from "../proxy/request/loaded-config.ts";
import type { Addresses } from "../proxy/proxy.ts";
import type { Count } from "../state/count.ts";
import { throwErrors } from "../yaml/source.ts";
import { Channel } from "./channel.ts";
import { loadConfigFiles } from "./load-config.ts";
import { Server, type ServerOptions } from "./server.ts";

export interface PrimaryCalls {
  readonly count: Count;
  readonly ready: () => void;
}

tuneEngine();
const sink = new LogSink(process.stdout);
let prepared: LoadedConfig;
let proxy: Server;

const calls = {
  /** Loads from the bytes that the primary read, so that every worker has the same configuration. */
  async prepare(file: string, contents: ReadonlyMap<string, Buffer>): Promise<void> {
    const { loaded, problems } = await loadConfigFiles(file, new Files(contents), process.env);
    throwErrors(problems);
    prepared = loaded!;
  },
  /** A replacement starts with the settings that the others started with, whatever the table says by now. */
  async listen(startup: Startup, ticketKeys: Buffer, options: ServerOptions): Promise<Addresses> {
    const loaded = { ...prepared, config: { ...prepared.config, startup } };
    proxy = await Server.open(loaded, createLog(sink), (...args) => channel.call("count", ...args), options);
    const addresses = await proxy.listen();
    proxy.useTicketKeys(ticketKeys);
    return addresses;
  },
  async commit(ticketKeys: Buffer): Promise<void> {
    await proxy.use(prepared);
    proxy.useTicketKeys(ticketKeys);
  },
  useTicketKeys: (keys: Buffer): void => proxy.useTicketKeys(keys),
  measure: (): ReturnType<Server["measure"]> => proxy.measure(),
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
