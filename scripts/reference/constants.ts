import { readFileSync } from "node:fs";
import { runInNewContext } from "node:vm";

const UNITS: Readonly<Record<string, number>> = { MINUTE: 60_000, HOUR: 3_600_000, DAY: 86_400_000, MIB: 1024 * 1024 };

/** The value of a top-level constant in `src/MODULE.ts`, exported or not. It may use the units, and its file's other constants. */
export function constantOf(module: string, name: string): unknown {
  const source = readFileSync(new URL(`../../src/${module}.ts`, import.meta.url), "utf8");
  const pattern = new RegExp(`^(?:export )?const ${name}(?:: \\w+)? = ([^]*?)(?: (?:as|satisfies) [^;\\n]*)?;$`, "m");
  const expression = pattern.exec(source)?.[1];
  if (expression === undefined) throw new Error(`src/${module}.ts has no constant ${name}`);
  const scope = new Proxy({}, { get: (_, other: string) => UNITS[other] ?? constantOf(module, other) });
  return runInNewContext(`(${expression})`, scope);
}
