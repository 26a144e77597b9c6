import { parentPort, workerData } from "node:worker_threads";
import { catching } from "../../base/errors.ts";
import { changeStore } from "./change.ts";
import { readStore } from "./read.ts";
import type { Job } from "./thread.ts";

const { file, text, edit } = workerData as Job;
const answer = (message: object): undefined => {
  parentPort!.postMessage(message);
};
catching(
  () => answer({ result: edit ? changeStore(file, text, edit) : readStore(file, text) }),
  (problem) => answer({ problem }),
);
