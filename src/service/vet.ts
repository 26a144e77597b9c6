// Work on a table that takes too long for the thread that serves requests.
import { Worker } from "node:worker_threads";
import { decodeText } from "../base/files.ts";
import type { LoadedConfig } from "../proxy/request/loaded-config.ts";
import type { Environment } from "../yaml/environment.ts";
import type { Problem } from "../yaml/source.ts";

const MAX_MILLISECONDS = 120_000;

/** What `vet-thread.ts` is given. With `earlier`, it compares the two tables. */
export interface Job {
  readonly file: string;
  readonly text: string;
  readonly earlier?: string;
  readonly env: Environment;
}

/** Looks for holes and proves the invariants, on the very bytes that were loaded. A search that does not end is an error. */
export function vet(
  { config: { file }, contents }: LoadedConfig,
  env: Environment,
  timeout = MAX_MILLISECONDS,
): Promise<Problem[]> {
  const message = `looking for holes and proving the invariants took longer than ${timeout / 1000} s`;
  return inThread<Problem[]>({ file, text: decodeText(contents.get(file)!), env }, timeout, [
    { file, line: 1, column: 1, severity: "error", message },
  ]);
}

/** What `diff` says that someone gains, or may gain. */
export function gainsBetween(file: string, earlier: string, text: string, env: Environment): Promise<string[]> {
  return inThread({ file, text, earlier, env }, MAX_MILLISECONDS, ["unknown: the comparison took too long"]);
}

function inThread<T>(job: Job, timeout: number, ifLate: T): Promise<T> {
  return new Promise((resolve, reject) => {
    const thread = new Worker(new URL(import.meta.resolve("#dist/service/vet-thread.js")), {
      workerData: { ...job, env: { ...job.env } },
    });
    const timer = setTimeout(() => {
      resolve(ifLate);
      void thread.terminate();
    }, timeout);
    thread.once("message", resolve).once("error", reject);
    thread.once("exit", () => {
      clearTimeout(timer);
      reject(new Error("the thread that looks for holes ended without an answer"));
    });
  });
}
