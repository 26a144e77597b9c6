import { once } from "node:events";
import { Worker } from "node:worker_threads";
import { UserError } from "../../base/errors.ts";
import type { Changed, Edit } from "./change.ts";
import { USE_DATABASE } from "./limits.ts";
import type { Content } from "./read.ts";

export interface Job {
  readonly file: string;
  readonly text: string;
  readonly edit?: Edit;
}

/** `readStore`, off the event loop. */
export function readInThread(file: string, text: string): Promise<Content> {
  return run({ file, text });
}

/** `changeStore`, off the event loop. */
export function changeInThread(file: string, text: string, edit: Edit): Promise<Changed> {
  return run({ file, text, edit });
}

/** Each job has its own thread, whose memory goes back to the system when it ends. */
async function run<T>(job: Job): Promise<T> {
  const worker = new Worker(new URL(import.meta.resolve("#dist/issuer/yaml/worker.js")), { workerData: job });
  const [{ result, problem }] = (await once(worker, "message").catch((error: NodeJS.ErrnoException) => {
    if (error.code !== "ERR_WORKER_OUT_OF_MEMORY") throw error;
    throw new UserError(`${job.file} is too large for this process's memory: ${USE_DATABASE}`);
  })) as [{ result: T; problem?: string }];
  if (problem !== undefined) throw new UserError(problem);
  return result;
}
