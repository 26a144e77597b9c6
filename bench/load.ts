// The load generators. Each throws unless every answer had the expected status.
import type { ChildProcess } from "node:child_process";
import { readFileSync } from "node:fs";
import { join } from "node:path";
import { launch, need } from "../test/support/programs.ts";
import { folder, HOST, PATH, save } from "./fixture.ts";

const CONNECTIONS = 64;
/** At a fixed rate, the answers of the first half second are left out: they wait behind handshakes. */
const SETTLING_MICROSECONDS = 500_000;

/** Sends requests as fast as they are answered. It keeps its connections while it is paused. */
export interface Load {
  pause(): void;
  resume(): void;
  finish(): Promise<void>;
}

export interface Requests {
  readonly path?: string;
  readonly connection?: "close";
  readonly postedJson?: string;
  readonly status?: number;
}

const SCRIPT = save(
  "turns.lua",
  `local requests, at, expected = {}, 0
  wrong = 0
  function init(args)
    for line in io.lines(args[1]) do
      local name, value = line:match("^(.-): (.*)$")
      local headers = {Host = "${HOST}", [name] = value, Connection = args[3]}
      headers["Content-Type"] = args[4] and "application/json"
      requests[#requests + 1] = wrk.format(args[4] and "POST" or "GET", nil, headers, args[4])
    end
    expected = tonumber(args[2])
  end
  function request() at = at + 1; return requests[at % #requests + 1] end
  function response(status, _, body)
    if status == expected then return end
    if wrong == 0 then print("the first wrong answer", status, body) end
    wrong = wrong + 1
  end
  local only
  function setup(thread) only = thread end
  function done(summary)
    local errors = summary.errors
    print("result", summary.requests, only:get("wrong") + errors.connect + errors.read + errors.write)
  end`,
);

let files = 0;

export const asBearer = (token: string): string => `Authorization: Bearer ${token}`;

/** Each request has the next of these header lines. `finish` leaves their number in `requests`. */
export function wrk(
  port: number,
  lines: readonly string[],
  { path = PATH, connection, postedJson, status = 200 }: Requests = {},
): Load & { requests: number } {
  const { child, stop } = launch(need(undefined, "wrk"), [
    ...["-t1", `-c${CONNECTIONS}`, "-d1h", "-s", SCRIPT, `https://127.0.0.1:${port}${path}`, "--"],
    save(`${files++}.headers`, `${lines.join("\n")}\n`),
    status,
    connection ?? "keep-alive",
    ...(postedJson === undefined ? [] : [postedJson]),
  ]);
  return {
    requests: 0,
    pause: () => void child.kill("SIGSTOP"),
    resume: () => void child.kill("SIGCONT"),
    async finish() {
      this.resume();
      // The signal may reach the thread that sends, and leave the other asleep.
      const again = setInterval(() => child.kill("SIGINT"), 50);
      const { stdout, stderr } = await stop("SIGINT");
      clearInterval(again);
      const [, count] = /^result\t([1-9]\d*)\t0$/m.exec(stdout) ?? [];
      if (count === undefined) throw new Error(`not every answer was a ${status}:\n${stdout}${stderr}`);
      this.requests = Number(count);
    },
  };
}

interface H2load {
  readonly child: ChildProcess;
  /** When each began and how long it took, in microseconds. */
  readonly answers: () => Promise<{ start: number; time: number }[]>;
}

function startH2load(port: number, path: string, lines: readonly string[], flags: readonly string[]): H2load {
  const log = join(folder, `${files++}.answers`);
  const headers = [`:authority: ${HOST}`, ...lines].flatMap((line) => ["-H", line]);
  const program = launch(need(undefined, "h2load"), [
    ...flags,
    ...headers,
    `--log-file=${log}`,
    `https://127.0.0.1:${port}${path}`,
  ]);
  const answers: H2load["answers"] = async () => {
    const { stdout } = await program.exited;
    const rows = readFileSync(log, "utf8")
      .trim()
      .split("\n")
      .map((line) => line.split("\t"));
    const wrong = rows.filter(([, status]) => status !== "200");
    if (wrong.length > 0) {
      throw new Error(`${wrong.length} of ${rows.length} answers were no 200, such as ${wrong[0]![1]}:\n${stdout}`);
    }
    return rows.map(([start, , time]) => ({ start: Number(start), time: Number(time) }));
  };
  return { child: program.child, answers };
}

/** Each request has all of these header lines. */
export function h2load(port: number, lines: readonly string[], path = PATH, flags = [`-c${CONNECTIONS}`]): Load {
  const { child, answers } = startH2load(port, path, lines, [...flags, "-D1h"]);
  return {
    pause: () => void child.kill("SIGSTOP"),
    resume: () => void child.kill("SIGCONT"),
    async finish() {
      child.kill("SIGKILL");
      await answers();
    },
  };
}

/** 100 requests a second on each connection. Resolves to each answer's time in milliseconds. */
export async function atFixedRate(port: number, token: string, connections: number): Promise<number[]> {
  const all = await startH2load(
    port,
    PATH,
    [asBearer(token)],
    ["--h1", `-c${connections}`, "--rps=100", "-D1500ms"],
  ).answers();
  return all.filter(({ start }) => start > all[0]!.start + SETTLING_MICROSECONDS).map(({ time }) => time / 1000);
}
