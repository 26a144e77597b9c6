import { tuneEngine } from "../base/engine.ts";
import { messageOf, UserError } from "../base/errors.ts";
import { Files } from "../base/files.ts";
import { createLog, LogSink } from "../base/log.ts";
import { loadConfigFiles, prepareStateFolder } from "../service/load-config.ts";
import { logProblems } from "../service/reloader.ts";
import { Service } from "../service/service.ts";
import { vet } from "../service/vet.ts";
import { throwErrors } from "../yaml/source.ts";
import { fail } from "./program.ts";
import { exitOnSignal, flushAndExit, type OnHangup } from "./signals.ts";

export async function serveProxy(file: string, onHangup: OnHangup): Promise<void> {
  tuneEngine();
  const files = new Files();
  const { loaded, problems } = await loadConfigFiles(file, files, process.env);
  throwErrors(problems);
  const found = await vet(loaded!, process.env);
  throwErrors(found);
  throwErrors(prepareStateFolder(loaded!.config, "error"));

  const sink = new LogSink(process.stdout);
  const log = createLog(sink);
  log.level = loaded!.config.written.log.level;
  logProblems(log, [...problems, ...found]);
  const service = new Service(loaded!, files, log, sink);
  onHangup(() => void service.reloads.reload());
  exitOnSignal(sink, () => service.stop());
  await service.started().catch((error: unknown) => {
    if (!(error instanceof UserError)) throw error;
    fail(`jwtd-proxy: error: ${messageOf(error)}`);
    // Other ports, workers or Redis may be open already.
    flushAndExit(sink);
  });
}
