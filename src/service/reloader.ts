import { isDeepStrictEqual } from "node:util";
import { messageOf } from "../base/errors.ts";
import { Files } from "../base/files.ts";
import type { Log } from "../base/log.ts";
import { Watcher } from "../base/watcher.ts";
import type { Config } from "../config/config.ts";
import type { Startup } from "../config/keys/table.ts";
import type { LoadedConfig } from "../proxy/request/loaded-config.ts";
import type { Environment } from "../yaml/environment.ts";
import { formatProblem, hasErrors, type Problem } from "../yaml/source.ts";
import { loadConfigFiles, prepareStateFolder } from "./load-config.ts";
import { vet } from "./vet.ts";

/** Trying again would change nothing. */
class TableRefused extends Error {}

/** Loads the configuration again when one of its files changes. A load that fails changes nothing. */
export class Reloader {
  ok = 0;
  failed = 0;
  lastFailed = false;
  readonly #file: string;
  readonly #startup: Startup;
  readonly #own: string;
  readonly #env: Environment;
  readonly #log: Log;
  readonly #apply: (loaded: LoadedConfig) => Promise<void>;
  readonly #watcher = new Watcher(() => void this.reload());
  #queue = Promise.resolve();
  #isWaiting = false;

  constructor(
    loaded: LoadedConfig,
    files: Files,
    env: Environment,
    log: Log,
    apply: (loaded: LoadedConfig) => Promise<void>,
  ) {
    this.#file = loaded.config.file;
    this.#startup = loaded.config.startup;
    this.#own = ownIssuerOf(loaded.config);
    this.#env = env;
    this.#log = log;
    this.#apply = apply;
    this.#watcher.watch(files.stamps);
  }

  /** Loads run one after another, so an older one never lands on a newer. One that has yet to begin serves all who ask. */
  reload(): Promise<void> {
    if (this.#isWaiting) return this.#queue;
    this.#isWaiting = true;
    const failed = (error: unknown): void => {
      // The system or a worker failed, and may not the next time.
      if (!(error instanceof TableRefused)) this.#watcher.retry();
      this.failed++;
      this.lastFailed = true;
      this.#log.error(`reload failed, and the last good table keeps serving: ${messageOf(error)}`);
    };
    return (this.#queue = this.#queue.then(() => this.#load()).catch(failed));
  }

  close(): void {
    this.#watcher.close();
  }

  async #load(): Promise<void> {
    this.#isWaiting = false;
    const files = new Files();
    const { loaded, problems } = await loadConfigFiles(this.#file, files, this.#env);
    this.#watcher.watch(files.stamps);
    if (files.mustRetry) this.#watcher.retry();
    logProblems(this.#log, problems);
    if (loaded === undefined) throw new TableRefused("see the errors above");
    // Certificates and `clientCa` follow from this, so the rest of such a table does not fit the open port.
    if (loaded.config.startup.listen.plain !== this.#startup.listen.plain) {
      throw new TableRefused("turning TLS on or off needs a restart");
    }
    if (ownIssuerOf(loaded.config) !== this.#own) {
      throw new TableRefused('another "store", or another URL for its issuer, needs a restart');
    }
    const found = [...(await vet(loaded, this.#env)), ...prepareStateFolder(loaded.config, "warning")];
    logProblems(this.#log, found);
    if (hasErrors(found)) throw new TableRefused("see the errors above");
    for (const key of Object.keys(this.#startup) as (keyof Startup)[]) {
      if (isDeepStrictEqual(this.#startup[key], loaded.config.startup[key])) continue;
      this.#log.warn(`"${key}" has changed, and needs a restart to take effect`);
    }
    await this.#apply(loaded);
    this.ok++;
    this.lastFailed = false;
    this.#log.info({ file: this.#file }, "reloaded");
  }
}

function ownIssuerOf({ own }: Config): string {
  return JSON.stringify([own?.store, own?.issuer.iss]);
}

export function logProblems(log: Log, problems: readonly Problem[]): void {
  for (const problem of problems) log[problem.severity === "error" ? "error" : "warn"](formatProblem(problem));
}
