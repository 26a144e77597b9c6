// The thread that `vet` starts. It loads the table from the bytes that it is given, answers once, and ends.
import { parentPort, workerData } from "node:worker_threads";
import { problemsAtLoad } from "../analysis/check/check.ts";
import { Files } from "../base/files.ts";
import { loadConfig } from "../config/load.ts";
import { throwErrors } from "../yaml/source.ts";
import type { Job } from "./vet.ts";

const { file, contents, env } = workerData as Job;
// A Buffer arrives as a plain array of bytes.
const files = new Files(new Map([...contents].map(([path, bytes]) => [path, Buffer.from(bytes)])));
const { config, problems } = loadConfig(file, files, env);
throwErrors(problems);
parentPort!.postMessage(problemsAtLoad(config!));
