import { basename } from "node:path";
import type { TableView } from "../auth/session/own-issuer.ts";
import { messageOf } from "../base/errors.ts";
import { decodeText } from "../base/files.ts";
import { createLog, type Log } from "../base/log.ts";
import { type Config, publicPortOf } from "../config/config.ts";
import type { InProxyIssuer, InProxySettings } from "../issuer/in-proxy.ts";
import { type Addresses, Proxy, type ProxyOptions } from "../proxy/proxy.ts";
import type { LoadedConfig } from "../proxy/request/loaded-config.ts";
import type { Snapshot } from "../proxy/telemetry/metrics.ts";
import type { Count } from "../state/count.ts";
import { tableView } from "./table-view.ts";
import { gainsBetween } from "./vet.ts";

export interface ServerOptions extends Omit<ProxyOptions, "own"> {
  /** Of the workers, only the first writes the audit trail's events to the log, and tables to the trail. */
  readonly isFirst?: boolean;
  /** Beside the table's. */
  readonly openRegistration?: readonly string[] | undefined;
  readonly network?: InProxySettings["network"];
}

/** Only a table with a `store` loads the issuer's code. The defaults suit a command that checks one token. */
export async function openOwnIssuer(config: Config, settings: Partial<InProxySettings> = {}): Promise<InProxyIssuer> {
  const [{ InProxyIssuer }, { issuer, store, written }] = [await import("../issuer/in-proxy.ts"), config.own!];
  const defaults = { table: () => tableView(config), log: createLog({ write: () => undefined }), isFirst: false };
  return InProxyIssuer.open({ url: issuer.iss!, store: store!, secret: written.storeSecret, ...defaults, ...settings });
}

/** What one process serves: the proxy, joined to the issuer that its table runs, if there is one. */
export class Server {
  readonly #log: Log;
  readonly #options: ServerOptions;
  #loaded: LoadedConfig;
  #proxy!: Proxy;
  #issuer: InProxyIssuer | undefined;
  #view: TableView | undefined;
  #port: number | undefined;
  /** Tables go into the trail one after another. */
  #recording = Promise.resolve();

  private constructor(loaded: LoadedConfig, log: Log, options: ServerOptions) {
    [this.#loaded, this.#log, this.#options] = [loaded, log, options];
  }

  static async open(loaded: LoadedConfig, log: Log, count: Count, options: ServerOptions = {}): Promise<Server> {
    const server = new Server(loaded, log, options);
    const table = (): TableView =>
      (server.#view ??= tableView(
        server.#loaded.config,
        publicPortOf(server.#loaded.config, server.#port),
        options.openRegistration,
      ));
    if (loaded.config.own) {
      const { clock, network, isFirst = true } = options;
      server.#issuer = await openOwnIssuer(loaded.config, { table, log, clock, network, isFirst });
      await server.#issuer.adoptTable(loaded.config.own.written.storeSecret);
    }
    server.#proxy = new Proxy(loaded, log, count, { ...options, own: server.#issuer });
    return server;
  }

  get issuer(): InProxyIssuer | undefined {
    return this.#issuer;
  }

  async listen(): Promise<Addresses> {
    const addresses = await this.#proxy.listen();
    [this.#port, this.#view] = [addresses.main.port, undefined];
    this.#record();
    return addresses;
  }

  async use(loaded: LoadedConfig): Promise<void> {
    this.#proxy.use(loaded);
    [this.#loaded, this.#view] = [loaded, undefined];
    await this.#issuer
      ?.adoptTable(loaded.config.own!.written.storeSecret)
      .catch((error: unknown) =>
        this.#log.error(`cannot write the table's settings to the store: ${messageOf(error)}`),
      );
    this.#record();
  }

  useTicketKeys(keys: Buffer): void {
    this.#proxy.useTicketKeys(keys);
  }

  measure(): Promise<Snapshot[]> {
    return this.#proxy.measure();
  }

  async close(grace = 0): Promise<void> {
    this.#issuer?.drain();
    await this.#proxy.close(grace);
    await this.#recording;
    await this.#issuer?.close();
  }

  #record(): void {
    const [issuer, { config, contents }] = [this.#issuer, this.#loaded];
    if (issuer === undefined || this.#options.isFirst === false) return;
    const text = decodeText(contents.get(config.file)!);
    this.#recording = this.#recording
      .then(() =>
        issuer.recordTable(basename(config.file), text, (earlier) =>
          gainsBetween(config.file, earlier, text, process.env),
        ),
      )
      .catch((error: unknown) => this.#log.error(`cannot add the table to the audit trail: ${messageOf(error)}`));
  }
}
