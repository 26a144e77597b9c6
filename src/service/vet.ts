import { Worker } from "node:worker_threads";
import type { LoadedConfig } from "../proxy/loaded-config.ts";
import type { Environment } from "../yaml/environment.ts";
import type { Problem } from "../yaml/source.ts";

const MAX_MILLISECONDS = 120_000;

/** What `vet-thread.ts` is given. */
export interface Job {
  readonly file: string;
  readonly contents: ReadonlyMap<string, Uint8Array>;
  readonly env: Environment;
}

/**
 * Looks for holes and proves the invariants, in a thread and on the very bytes that were loaded, while requests go on.
 * Any error among the problems keeps the table from being served, and a search that does not end is one.
 */
export function vet(
  { config: { file }, contents }: LoadedConfig,
  env: Environment,
  timeout = MAX_MILLISECONDS,
): Promise<Problem[]> {
  return new Promise((resolve, reject) => {
    const job: Job = { file, contents, env: { ...env } };
    const thread = new Worker(new URL("vet-thread.js", import.meta.url), { workerData: job });
    const timer = setTimeout(() => {
      const message = `looking for holes and proving the invariants took longer than ${timeout / 1000} s`;
      resolve([{ file, line: 1, column: 1, severity: "error", message }]);
      void thread.terminate();
    }, timeout);
    thread.once("message", resolve).once("error", reject);
    thread.once("exit", () => {
      clearTimeout(timer);
      reject(new Error("the thread that looks for holes ended without an answer"));
    });
  });
}
