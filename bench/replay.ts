// The part of `npm run bench:policy` that times `openapi` and `replay`.
import { spawn } from "node:child_process";
import { once } from "node:events";
import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { Readable } from "node:stream";
import { text } from "node:stream/consumers";
import { pipeline } from "node:stream/promises";
import { ROOT } from "../test/support/programs.ts";

/** The command's own CPU time and peak memory, so that a busy machine and the writer of its input do not count. */
const REPORT =
  "--import=data:text/javascript,process.on('exit',()=>console.error(JSON.stringify(process.resourceUsage())))";

async function measure(
  args: readonly string[],
  input: Iterable<string> = [],
): Promise<{ cells: string[]; output: string }> {
  const child = spawn(process.execPath, [REPORT, join(ROOT, "dist/cli/jwtd-proxy.js"), ...args]);
  const [output, errors] = await Promise.all([
    text(child.stdout),
    text(child.stderr),
    pipeline(Readable.from(input), child.stdin),
    once(child, "close"),
  ]);
  const usage = JSON.parse(errors) as NodeJS.ResourceUsage;
  return {
    cells: [
      `${((usage.userCPUTime + usage.systemCPUTime) / 1e6).toFixed(1)} s`,
      `${Math.round(usage.maxRSS / 1000)} MB`,
    ],
    output,
  };
}

/** Every path is new, and there are 100,000 tenants and 5,000 subjects. `routes` is the number in the table. */
function* logOf(count: number, routes: number): Generator<string> {
  for (let from = 0; from < count; from += 1000) {
    const lines = Array.from({ length: 1000 }, (_, at) => {
      const n = from + at;
      const service = `/service${4 * (n % Math.floor(routes / 4))}`;
      const place = `"method":"GET","host":"api.test","path":"${service}/t${n % 100_000}/orders/${n}","route":"${service}/<tenant>","line":6`;
      const who = `"issuer":"default","credential":"token","subject":"user${n % 5000}"`;
      return `{"level":"info","time":"2026-01-01T00:00:00.000Z","id":"${"0".repeat(36)}","client":"10.0.0.1",${place},${who},"status":200,"ms":1.2,"msg":"request"}\n`;
    });
    yield lines.join("");
  }
}

export async function replayRows(old: string, now: string, routes: number): Promise<string[][]> {
  const rows = [];
  for (const count of [1e6, 1e7]) {
    const { cells, output } = await measure(["replay", "--json", old, now, "-"], logOf(count, routes));
    const { passed, skipped } = JSON.parse(output) as { passed: number; skipped: number };
    if (passed !== count || skipped > 0) throw new Error(`${passed} lines were judged, and ${skipped} skipped`);
    rows.push([`replay, ${count} lines`, ...cells]);
  }
  return rows;
}

export async function openApiRows(folder: string, save: (routes: string[]) => string): Promise<string[][]> {
  const operation = (scope: string): object => ({ security: [{ oauth: [scope] }] });
  const paths = Array.from({ length: 200 }, (_, n) => [
    [`/things${n}`, { get: operation(`read${n}`), post: operation(`write${n}`) }],
    [`/things${n}/{id}`, { get: operation(`read${n}`), delete: operation(`write${n}`) }],
    [`/things${n}/all`, { get: operation("admin") }],
  ]).flat();
  const file = join(folder, "openapi.json");
  const components = { securitySchemes: { oauth: { type: "oauth2" } } };
  writeFileSync(file, JSON.stringify({ openapi: "3.1.0", components, paths: Object.fromEntries(paths) as object }));
  const made = await measure(["openapi", file]);
  const table = save(
    made.output
      .split("\n")
      .filter((line) => line.startsWith("- "))
      .map((line) => line.slice(2)),
  );
  const checked = await measure(["check", "--strict", "--no-files", "-c", table, "--openapi", `api.test=${file}`]);
  if (!checked.output.includes("no problems")) throw new Error(checked.output);
  return [
    ["openapi, 1000 operations", ...made.cells],
    ["check --openapi, 1000 operations", ...checked.cells],
  ];
}
