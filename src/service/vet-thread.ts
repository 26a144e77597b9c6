// The thread that `vet.ts` starts. It answers once, and ends.
import { parentPort, workerData } from "node:worker_threads";
import { problemsAtLoad } from "../analysis/check/check.ts";
import { Files } from "../base/files.ts";
import { parseConfig } from "../config/load.ts";
import { hasErrors, type Problem, throwErrors } from "../yaml/source.ts";
import type { Job } from "./vet.ts";

const MAX_GAINS = 100;

const { file, text, earlier, env } = workerData as Job;

function vet(): Problem[] {
  const { config, problems } = parseConfig(file, text, env);
  throwErrors(problems);
  return problemsAtLoad(config!);
}

async function gains(): Promise<string[]> {
  const [{ Masks }, { diff }, { callerText }] = await Promise.all([
    import("../analysis/masks.ts"),
    import("../analysis/diff/diff.ts"),
    import("../analysis/words.ts"),
  ]);
  const masks = new Masks(env);
  const [before, after] = [earlier!, text].map((each) =>
    masks.load(file, new Files(new Map([[file, Buffer.from(each)]])), true),
  );
  if (hasErrors(before!.problems)) return ["unknown: the earlier table no longer loads"];
  const { widened, unknown } = masks.apply(diff(before!.config!, after!.config!));
  const all = [
    ...widened.map((each) => `${each.method} ${each.url} with ${callerText(each)}`),
    ...unknown.map(({ reason }) => `unknown: ${reason}`),
  ];
  return all.length > MAX_GAINS ? [...all.slice(0, MAX_GAINS), `and ${all.length - MAX_GAINS} more`] : all;
}

parentPort!.postMessage(earlier === undefined ? vet() : await gains());
