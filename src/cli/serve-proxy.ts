import { Files } from "../common/files.ts";
import { createLog, LogSink } from "../common/log.ts";
import { formatProblem } from "../config/source.ts";
import { Proxy } from "../proxy/proxy.ts";
import { logProblems, Reloader } from "../service/reloader.ts";
import { loadSite, type Site } from "../proxy/site.ts";
import { fail } from "./program.ts";
import { exitOnSignal } from "./signals.ts";

export async function serveProxy(file: string): Promise<void> {
  const files = new Files();
  const { site, problems } = await loadSite(file, files, process.env);
  if (site === undefined) return fail(problems.map(formatProblem).join("\n"));

  const sink = new LogSink(process.stdout);
  const log = createLog(sink);
  logProblems(log, problems);
  const advise = async ({ config }: Site): Promise<void> => {
    const { deadProtections } = await import("../analysis/check/check.ts");
    logProblems(log, deadProtections(config));
  };
  const proxy = new Proxy(site, log);
  const reloader = new Reloader(site, files, process.env, log, (next) => {
    proxy.use(next);
    void advise(next);
  });
  process.on("SIGHUP", () => void reloader.reload());
  exitOnSignal(sink, () => proxy.close());
  await proxy.listen();
  await advise(site);
}
