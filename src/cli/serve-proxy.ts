import { tuneEngine } from "../common/engine.ts";
import { Files } from "../common/files.ts";
import { createLog, LogSink } from "../common/log.ts";
import { throwErrors } from "../config/source.ts";
import { messageOf, Mistake } from "../policy/mistake.ts";
import { loadSite } from "../proxy/site.ts";
import { logProblems } from "../service/reloader.ts";
import { Service } from "../service/service.ts";
import { fail } from "./program.ts";
import { exitOnSignal, flushAndExit } from "./signals.ts";

export async function serveProxy(file: string): Promise<void> {
  tuneEngine();
  const files = new Files();
  const { site, problems } = await loadSite(file, files, process.env);
  throwErrors(problems);

  const sink = new LogSink(process.stdout);
  const log = createLog(sink);
  logProblems(log, problems);
  const service = new Service(site!, files, log, sink);
  process.on("SIGHUP", () => void service.reloads.reload());
  exitOnSignal(sink, () => service.stop());
  await service.started().catch((error: unknown) => {
    if (!(error instanceof Mistake)) throw error;
    fail(`jwtd-proxy: error: ${messageOf(error)}`);
    // Other ports, workers or Redis may be open already.
    flushAndExit(sink);
  });
}
