import { aligned } from "../src/analysis/words.ts";
import { type Contestant, cpuSeconds, megabytes } from "./contestants.ts";

const ROUNDS = Number(process.env.ROUNDS ?? 5);

export function percentile(sorted: readonly number[], part: number): number {
  return sorted[Math.min(Math.floor(sorted.length * part), sorted.length - 1)]!;
}

/** The median, and the lowest and highest. */
export function spread(values: readonly number[], digits: number): string {
  const sorted = values.toSorted((a, b) => a - b);
  return `${percentile(sorted, 0.5).toFixed(digits)} (${sorted[0]!.toFixed(digits)}–${sorted.at(-1)!.toFixed(digits)})`;
}

export type Figures = Readonly<Record<string, number>>;

/**
 * Measures each contestant in turn, round after round, so that the machine's moods hit all alike. A first round warms
 * them up. Each ratio is the first contestant's figure over another's from the same round.
 */
export async function compete(
  title: string,
  contestants: readonly Contestant[],
  measure: (each: Contestant) => Promise<Figures>,
): Promise<void> {
  const results = contestants.map((): Figures[] => []);
  for (let round = 0; round <= ROUNDS; round++) {
    for (const [at, each] of contestants.entries()) {
      const figures = await measure(each);
      if (round > 0) results[at]!.push(figures);
    }
  }
  const names = Object.keys(results[0]![0]!);
  const rows = contestants.map((each, at) => {
    const cells = names.flatMap((name) => {
      const values = results[at]!.map((figures) => figures[name]!);
      return [
        spread(values, values[0]! < 100 ? 1 : 0),
        at === 0
          ? ""
          : spread(
              values.map((value, round) => results[0]![round]![name]! / value),
              2,
            ),
      ];
    });
    return [each.name, ...cells, megabytes(each).toFixed(0)];
  });
  console.log(
    `\n${title}\n${aligned([["", ...names.flatMap((name) => [name, `${contestants[0]!.name} ÷ this`]), "MB"], ...rows])}`,
  );
}

/** `load` resolves to the number of requests that it made. */
export function perCpuSecond(load: (each: Contestant) => Promise<number>): (each: Contestant) => Promise<Figures> {
  return async (each) => {
    const before = cpuSeconds(each);
    const requests = await load(each);
    return { "requests per CPU second": requests / (cpuSeconds(each) - before) };
  };
}
