import { execFileSync, spawn } from "node:child_process";
import { once } from "node:events";
import { existsSync, readdirSync, readlinkSync } from "node:fs";
import { connect } from "node:net";
import { delimiter, join } from "node:path";
import { createInterface } from "node:readline";
import { fileURLToPath } from "node:url";
import { onCleanup } from "./cleanup.ts";
import { Arrivals, until } from "./wait.ts";

export const ROOT = fileURLToPath(new URL("../..", import.meta.url));

/** The path of a program that a test needs. Without it the test is skipped; in CI it fails. */
export function need(test, name, folders = ["/usr/sbin"]) {
  const found = [...process.env.PATH.split(delimiter), ...folders].map((folder) => join(folder, name)).find(existsSync);
  if (found) return found;
  if (process.env.CI || !test) throw new Error(`${name} is not installed`);
  return skip(test, name);
}

const testsOf = ({ tests, suites }) => [...tests, ...suites.flatMap(testsOf)];

/** Skips a test for want of something, which the reporter names at the end. */
export function skip(test, lacks) {
  // From a `before` hook, the whole suite is skipped.
  const { type, parent } = test.runnable();
  // A title is all that reaches the reporter from a worker.
  for (const each of type === "test" ? [test.runnable()] : testsOf(parent)) each.title += ` (for want of ${lacks})`;
  return test.skip();
}

/** The options that run a program as nobody, if the tests run as root. */
export function unprivileged(test) {
  const id = (flag) => Number(execFileSync(need(test, "id"), [flag, "nobody"]));
  return process.getuid() === 0 ? { uid: id("-u"), gid: id("-g") } : {};
}

/** Starts a program, which is killed when the test ends. The package's own commands run from `dist`. */
export function launch(command, args, { input, env, ...options }: any = {}) {
  const own = command.startsWith("jwtd") ? [join(ROOT, "dist/cli", `${command}.js`)] : [];
  const child = spawn(
    own.length ? process.execPath : command === "sh" ? "/bin/sh" : command,
    [...own, ...args.map(String)],
    {
      env: { ...process.env, ...env },
      ...options,
    },
  );
  const output = { stdout: "", stderr: "" };
  const logs = new Arrivals();
  child.stdout.setEncoding("utf8").on("data", (data) => (output.stdout += data));
  child.stderr.setEncoding("utf8").on("data", (data) => (output.stderr += data));
  createInterface(child.stdout).on("line", (line) =>
    logs.add(/^\{"level".*\}$/.test(line) ? JSON.parse(line) : { line }),
  );
  child.stdin.on("error", () => {}).end(input);
  const exited = once(child, "close").then(([code, signal]) => ({ code, signal, ...output }));
  const stop = (signal: any = options.stopWith ?? "SIGKILL") => (child.kill(signal), exited);
  onCleanup(() => stop());
  /** Waits for a line of output, and fails if the program ends first. */
  const says = (test) =>
    Promise.race([
      logs.find(test),
      exited.then(({ stdout, stderr }) => Promise.reject(new Error(`${command} ended:\n${stdout}${stderr}`))),
    ]);
  return { child, logs, output, exited, stop, says };
}

export const run = (command, args, options = {}) => launch(command, args, options).exited;

/** Starts `jwtd-proxy` or `jwtd`, and waits until it listens. */
export async function launchServer(command, args, options = {}) {
  const program = launch(command, args, options);
  const { port, admin } = await program.says(({ msg }) => msg === "listening");
  /** A page of the admin port. */
  const report = (path) => fetch(`http://${admin}${path}`);
  return { ...program, port, report };
}

export function portOpens(port) {
  return until(async () => {
    const socket = connect(port, "127.0.0.1");
    await once(socket, "connect");
    return socket.destroy();
  });
}

export async function childrenOf(pid, test?) {
  return (await run(need(test, "pgrep"), ["-P", pid], {})).stdout.split("\n").filter(Boolean).map(Number);
}

/** How many of a process's descriptors are sockets. It reads /proc, so it needs Linux. */
export function socketsOf(pid) {
  return readdirSync(`/proc/${pid}/fd`).filter((fd) => {
    try {
      return readlinkSync(`/proc/${pid}/fd/${fd}`).startsWith("socket:");
    } catch {
      // It was closed meanwhile.
      return false;
    }
  }).length;
}
