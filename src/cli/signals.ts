import type { LogSink } from "../common/log.ts";

const LOG_PATIENCE = 1000;

/** On SIGTERM or SIGINT: stops, writes the rest of the log, and exits. */
export function exitOnSignal(sink: LogSink, stop: () => Promise<void>): void {
  let stopping = false;
  const exit = (): void => {
    sink.flush(() => process.exit());
    setTimeout(() => process.exit(), LOG_PATIENCE);
  };
  const onSignal = (): void => {
    if (!stopping) void stop().finally(exit);
    stopping = true;
  };
  process.on("SIGTERM", onSignal).on("SIGINT", onSignal);
}
