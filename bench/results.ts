// What a run found, as it is stored and as it is shown.
import { existsSync, mkdirSync, readdirSync, readFileSync, writeFileSync } from "node:fs";
import { availableParallelism, cpus } from "node:os";
import { join } from "node:path";
import { fileURLToPath } from "node:url";

const FOLDER = fileURLToPath(new URL("results", import.meta.url));

export interface Measurement {
  /** Which table of docs/performance.md shows it. A detail is only printed. */
  readonly table: "cpu" | "latency" | "memory" | "footprint" | "store" | "detail";
  readonly title: string;
  /** Each contestant's figure in each round. Ratios are of the first contestant to the others. */
  readonly rounds: Readonly<Record<string, readonly number[]>>;
}

export interface Run {
  readonly node: string;
  readonly machine: string;
  readonly cases: Readonly<Record<string, readonly Measurement[]>>;
}

/** A figure of jwtd alone. */
export function single(title: string, ...values: number[]): Measurement {
  return { table: "footprint", title, rounds: { jwtd: values } };
}

/** The geometric mean, to three digits. Of such means, the ratio is the mean of the rounds' ratios. */
export function mean(values: readonly number[]): number {
  return Number(Math.exp(values.reduce((sum, value) => sum + Math.log(value), 0) / values.length).toPrecision(3));
}

function shown(values: readonly number[]): string {
  return mean(values).toLocaleString("en");
}

function withRange(middle: number, values: readonly number[]): string {
  const range = `(${Math.min(...values).toFixed(2)}–${Math.max(...values).toFixed(2)})`;
  return values.length > 1 ? `${middle.toFixed(2)} ${range}` : middle.toFixed(2);
}

/** A contestant's figure, and the first one's ratio to it with the range of the rounds. */
export function cells({ rounds, table }: Measurement, name: string): [figure: string, ratio: string] {
  const [first, own] = [Object.values(rounds)[0]!, rounds[name]];
  if (own === undefined) return ["", ""];
  if (table === "footprint" && own.length > 1) {
    return [`${shown(own)} (${shown([Math.min(...own)])}–${shown([Math.max(...own)])})`, ""];
  }
  const ratios = own.map((value, round) => first[round]! / value);
  return [shown(own), own === first ? "" : withRange(mean(first) / mean(own), ratios)];
}

/** There is one file for each major version of Node. Its other cases stay. */
export function store(name: string, measurements: readonly Measurement[]): void {
  const file = join(FOLDER, `node-${process.versions.node.split(".")[0]}.json`);
  const run: Run = {
    node: process.versions.node,
    machine: `${availableParallelism()} cores of ${cpus()[0]!.model}`,
    cases: { ...(existsSync(file) && read(file).cases), [name]: measurements },
  };
  const short = (_key: string, value: unknown): unknown =>
    typeof value === "number" ? Number(value.toPrecision(4)) : value;
  mkdirSync(FOLDER, { recursive: true });
  writeFileSync(file, `${JSON.stringify(run, short)}\n`);
}

/** That of the newest Node. */
export function storedRun(): Run {
  return read(join(FOLDER, readdirSync(FOLDER).sort().at(-1)!));
}

function read(file: string): Run {
  return JSON.parse(readFileSync(file, "utf8")) as Run;
}
