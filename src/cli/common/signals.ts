import type { LogSink } from "../../base/log.ts";

const LOG_PATIENCE = 1000;

export function flushAndExit(sink: LogSink): void {
  sink.flush(() => process.exit());
  setTimeout(() => process.exit(), LOG_PATIENCE);
}

/** On SIGTERM or SIGINT: stops, writes the rest of the log, and exits. A second Ctrl-C does not wait. */
export function exitOnSignal(sink: LogSink, stop: () => Promise<void>): void {
  let stopping = false;
  const onSignal = (signal: string): void => {
    if (!stopping) void stop().finally(() => flushAndExit(sink));
    else if (signal === "SIGINT") flushAndExit(sink);
    stopping = true;
  };
  process.on("SIGTERM", onSignal).on("SIGINT", onSignal);
}

/** Takes the action for SIGHUP, and runs it at once if the signal has come already. */
export type OnHangup = (action: () => void) => void;

/** From here on SIGHUP does not end the process. */
export function catchHangups(): OnHangup {
  let hasCome = false;
  let act = (): void => void (hasCome = true);
  process.on("SIGHUP", () => act());
  return (action) => {
    act = action;
    if (hasCome) act();
  };
}
