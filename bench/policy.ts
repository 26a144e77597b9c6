// Times the policy commands as whole commands, start-up included. For `check`, `diff` and `who` it is the median of five runs.
import { spawnSync } from "node:child_process";
import { readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { aligned } from "../src/analysis/words.ts";
import { vet } from "../src/service/vet.ts";
import { cleanUp, tempFolder } from "../test/support/cleanup.ts";
import { ROOT } from "../test/support/programs.ts";
import { openApiRows, replayRows } from "./replay.ts";

function routes(count: number): string[] {
  const kinds = [
    (n: number): string => `{path: /service${n}/<tenant>, require: {tenant: $tenant}}`,
    (n: number): string => `{path: /api/v1/thing${n}, methods: [GET, POST], require: {role: [admin, team${n}]}}`,
    (n: number): string => `{path: /docs/page${n}, exact: true, methods: [GET], require: {}}`,
    (n: number): string =>
      `{path: "/orders${n}/<id:[0-9]+>", anyOf: [{claims: {scope: orders}}, {require: {role: admin}}]}`,
  ];
  return [
    ...Array.from({ length: count - 1 }, (_, n) => kinds[n % kinds.length]!(n)),
    "{path: /, require: {role: admin}}",
  ];
}

/** Twenty that hold. Four are about every route, by any path. */
function invariants(): string {
  const kinds = [
    (n: number): string =>
      `path: /service${n}/<t>, needs: {anyOf: [{require: {tenant: $t}}, {require: {role: admin}}]}`,
    (n: number): string =>
      `path: /api/v1/thing${n + 1}, lookalikes: segment, needs: {require: {role: [admin, team${n + 1}]}}`,
    (n: number): string =>
      `path: /orders${n + 3}, needs: {anyOf: [{claims: {scope: orders}}, {require: {role: admin}}]}`,
    (): string => `backend: "http://localhost:1", path: /api, needs: {issuers: [default]}`,
    (): string => `backend: "http://localhost:1", methods: [DELETE], needs: {authenticated: true}`,
  ];
  const lines = Array.from({ length: 20 }, (_, n) => `  - {name: number ${n}, ${kinds[n % kinds.length]!(4 * n)}}\n`);
  return `invariants:\n${lines.join("")}`;
}

const folder = tempFolder();
function save(name: string, lines: readonly string[], top = ""): string {
  const head = `${top}cert: key.pem\nhosts:\n  api.test:\n    backend: http://127.0.0.1:1\n    routes:\n`;
  writeFileSync(join(folder, name), head + lines.map((line) => `      - ${line}\n`).join(""));
  return join(folder, name);
}

function time(...args: string[]): string {
  const times = Array.from({ length: 5 }, () => {
    const started = performance.now();
    const { stderr, stdout } = spawnSync(process.execPath, [join(ROOT, "dist/cli/jwtd-proxy.js"), ...args], {
      maxBuffer: 1 << 28,
    });
    if (stderr.length > 0) throw new Error(stderr.toString());
    if (stdout.includes("[invariant_")) throw new Error(stdout.toString());
    return performance.now() - started;
  });
  return median(times);
}

/** What a start or a reload waits for, beyond loading the table. */
async function timeToVet(file: string): Promise<string> {
  const times: number[] = [];
  for (let run = 0; run < 5; run++) {
    const started = performance.now();
    await vet({ config: { file }, contents: new Map([[file, readFileSync(file)]]) }, {});
    times.push(performance.now() - started);
  }
  return median(times);
}

function median(times: number[]): string {
  return `${(times.sort((a, b) => a - b)[2]! / 1000).toFixed(2)} s`;
}

async function rowFor(count: number): Promise<string[]> {
  const lines = routes(count);
  const base = save("base.yaml", lines);
  const rule = save("rule.yaml", lines.with(48, "{path: /service48/<tenant>, authenticated: true}"));
  const last = save("last.yaml", lines.with(-1, "{path: /, authenticated: true}"));
  return [
    String(count),
    time("check", "--no-files", "-c", base),
    time("check", "--no-files", "-c", save("proved.yaml", lines, invariants())),
    await timeToVet(base),
    time("diff", base, rule),
    time("diff", base, last),
  ];
}

const rows = [await rowFor(100), await rowFor(1000), await rowFor(10_000)];
console.log(
  aligned([
    ["routes", "check", "check, 20 invariants", "holes, before serving", "diff, one rule", "diff, the catch-all"],
    ...rows,
  ]),
);

/** Each user is in two of 1,000 groups, and every group has a right on the host. */
function saveStore(users: number): string {
  const hash = `$2b$10$${"a".repeat(53)}`;
  const groupsOf = (n: number): string => [n % 1000, Math.floor(n / 100)].map((each) => `g${each}`).join(", ");
  const lines = [
    "users:",
    ...Array.from({ length: users }, (_, n) => `- {name: user${n}, passwordhash: "${hash}", groups: [${groupsOf(n)}]}`),
    "groups:",
    ...Array.from(
      { length: 1000 },
      (_, n) => `- {name: g${n}, rights: {api.test: {role: team${n}, tenant: t${n % 10}}}}`,
    ),
  ];
  writeFileSync(join(folder, "store.yaml"), `${lines.join("\n")}\n`);
  return join(folder, "store.yaml");
}

const table = save("who.yaml", routes(1000));
const people = [10_000, 100_000].map((users) => [
  String(users),
  time("who", "GET", "https://api.test/service48/t3", "-c", table, "--store", saveStore(users)),
]);
console.log(aligned([["users", "who"], ...people]));
const stricter = routes(1000).map((line, n) =>
  n % 8 === 0 ? line.replace("require:", "claims: {amr: mfa}, require:") : line,
);
const others = [
  ...(await openApiRows(folder, (lines) => save("api.yaml", lines))),
  ...(await replayRows(table, save("stricter.yaml", stricter), 1000)),
];
console.log(aligned([["command", "CPU time", "memory"], ...others]));
await cleanUp();
