// docs/limits.md: the template beside this file, with each `{{KIND MODULE NAME}}` filled from the code.
import { readFileSync } from "node:fs";
import { constantOf } from "./constants.ts";

type Unit = readonly [size: number, name: string];

/** In the largest unit that divides it. */
function inUnits(value: number, units: readonly Unit[]): string {
  const [size, name] = units.find(([each]) => value % each === 0)!;
  return `${(value / size).toLocaleString("en")} ${name.replace("(s)", value === size ? "" : "s")}`.trim();
}

const UNITS: Readonly<Record<string, readonly Unit[]>> = {
  count: [[1, ""]],
  size: [
    [1024 * 1024, "MiB"],
    [1024, "KiB"],
    [1, "bytes"],
  ],
  time: [
    [86_400_000, "day(s)"],
    [3_600_000, "hour(s)"],
    [60_000, "minute(s)"],
    [1000, "s"],
    [1, "ms"],
  ],
};

export function limitsPage(): string {
  const template = readFileSync(new URL("limits.md", import.meta.url), "utf8");
  return template.replace(/\{\{(\w+) (\S+) ([\w.]+)\}\}/g, (all, kind: string, module: string, path: string) => {
    const [name, ...members] = path.split(".");
    const value = members.reduce(
      (outer, member) => (outer as Record<string, unknown> | undefined)?.[member],
      constantOf(module, name!),
    );
    if (typeof value !== "number") throw new Error(`scripts/reference/limits.md: ${all} is no number`);
    return inUnits(value, UNITS[kind]!);
  });
}
