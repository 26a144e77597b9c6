import { basename } from "node:path";
import { tuneEngine } from "../../base/engine.ts";
import { messageOf, UserError } from "../../base/errors.ts";
import { Files } from "../../base/files.ts";
import { createLog, LogSink } from "../../base/log.ts";
import type { Config } from "../../config/config.ts";
import { loadConfigFiles, prepareStateFolder } from "../../service/load-config.ts";
import { logProblems } from "../../service/reloader.ts";
import type { ServerOptions } from "../../service/server.ts";
import { Service } from "../../service/service.ts";
import { vet } from "../../service/vet.ts";
import { throwErrors } from "../../yaml/source.ts";
import { fail } from "./program.ts";
import { exitOnSignal, flushAndExit, type OnHangup } from "./signals.ts";

/** It resolves once the proxy serves, with the way to say something to people after the log so far. */
export async function serveProxy(
  file: string,
  onHangup: OnHangup,
  options?: ServerOptions,
): Promise<{ config: Config; port: number; say: (text: string) => void }> {
  tuneEngine();
  const files = new Files();
  const { loaded, problems } = await loadConfigFiles(file, files, process.env);
  throwErrors(problems);
  const { config } = loaded!;
  // The rest of the code loads while the thread works.
  const isAlone = config.startup.workers === 1;
  const [found] = await Promise.all([
    vet(loaded!, process.env),
    isAlone && import("../../service/server.ts"),
    isAlone && config.own && import("../../issuer/in-proxy.ts"),
  ]);
  throwErrors(found);
  throwErrors(prepareStateFolder(config, "error"));
  const sink = new LogSink(process.stdout);
  const log = createLog(sink);
  log.level = config.written.log.level;
  logProblems(log, [...problems, ...found]);
  const service = new Service(loaded!, files, log, sink, options);
  onHangup(() => void service.reloads.reload());
  exitOnSignal(sink, () => service.stop());
  const port = await service.started().catch((error: unknown) => {
    if (!(error instanceof UserError)) throw error;
    fail(`${basename(process.argv[1]!, ".js")}: error: ${messageOf(error)}`);
    // Other ports, workers or Redis may be open already.
    flushAndExit(sink);
    return new Promise<never>(() => undefined);
  });
  return { config, port, say: (text) => sink.flush(() => process.stdout.write(text)) };
}
