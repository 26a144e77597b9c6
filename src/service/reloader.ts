import { isDeepStrictEqual } from "node:util";
import { Files } from "../common/files.ts";
import type { Log } from "../common/log.ts";
import { Watcher } from "../common/watcher.ts";
import type { Startup } from "../config/config.ts";
import type { Environment } from "../config/environment.ts";
import { formatProblem, type Problem } from "../config/source.ts";
import { messageOf } from "../policy/mistake.ts";
import { loadSite, type Site } from "../proxy/site.ts";

/** Loads the site again when one of its files changes. A load that fails changes nothing. */
export class Reloader {
  ok = 0;
  failed = 0;
  lastFailed = false;
  readonly #file: string;
  readonly #startup: Startup;
  readonly #env: Environment;
  readonly #log: Log;
  readonly #apply: (site: Site) => Promise<void>;
  readonly #watcher = new Watcher(() => void this.reload());
  #queue = Promise.resolve();

  constructor(site: Site, files: Files, env: Environment, log: Log, apply: (site: Site) => Promise<void>) {
    this.#file = site.config.file;
    this.#startup = site.config.startup;
    this.#env = env;
    this.#log = log;
    this.#apply = apply;
    this.#watcher.watch(files.stamps);
  }

  /** Loads run one after another, so an older one never lands on a newer. */
  reload(): Promise<void> {
    const failed = (error: unknown): void => {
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
    const files = new Files();
    const { site, problems } = await loadSite(this.#file, files, this.#env);
    this.#watcher.watch(files.stamps);
    logProblems(this.#log, problems);
    if (site === undefined) throw new Error("see the errors above");
    for (const key of Object.keys(this.#startup) as (keyof Startup)[]) {
      if (isDeepStrictEqual(this.#startup[key], site.config.startup[key])) continue;
      this.#log.warn(`"${key}" has changed, and needs a restart to take effect`);
    }
    await this.#apply(site);
    this.ok++;
    this.lastFailed = false;
    this.#log.info({ file: this.#file }, "reloaded");
  }
}

export function logProblems(log: Log, problems: readonly Problem[]): void {
  for (const problem of problems) log[problem.severity === "error" ? "error" : "warn"](formatProblem(problem));
}
