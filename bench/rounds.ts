import { setTimeout as delay } from "node:timers/promises";
import { type Backend, type Contestant, cpuSeconds, megabytes } from "./contestants.ts";
import type { Load } from "./load.ts";
import type { Measurement } from "./results.ts";

export const ROUNDS = Number(process.env.ROUNDS ?? 5);
/** A round is this many short turns for each contestant, so that the machine's changes of speed hit all alike. */
const TURNS = Number(process.env.TURNS ?? 20);
/** Untimed, because a contestant that waited while others warmed up has connections to open again. */
const SETTLING_TURNS = 5;
const TURN_MS = 160;
/** The p99 of one second is a matter of ten answers, so a round pools this many. */
const LATENCY_TURNS = 8;
/** V8 has compiled the request's path after about this many. Until then a request costs up to twice as much. */
const WARM_UP_REQUESTS = 20_000;
/** A slow case stops warming up at this time instead. */
const WARM_UP_MS = Number(process.env.WARM_UP ?? 20) * 1000;

export function percentile(sorted: readonly number[], part: number): number {
  return sorted[Math.min(Math.floor(sorted.length * part), sorted.length - 1)]!;
}

export function median(values: readonly number[]): number {
  return percentile(
    values.toSorted((a, b) => a - b),
    0.5,
  );
}

export function shuffled<T>(items: readonly T[]): T[] {
  const left = [...items];
  return items.map(() => left.splice(Math.floor(Math.random() * left.length), 1)[0]!);
}

/** Requests per CPU second, and the most memory that each contestant held. A request counts when it reaches the backend. */
export async function throughput(
  title: string,
  backend: Backend,
  contestants: readonly Contestant[],
  startLoad: (each: Contestant) => Load,
): Promise<[cpu: Measurement, memory: Measurement]> {
  let counted = await backend.requests();
  const turn = async (load: Load, milliseconds: number): Promise<number> => {
    const before = counted;
    load.resume();
    await delay(milliseconds);
    load.pause();
    // Until the requests that were sent have all arrived.
    for (let last = -1; last !== counted; counted = await backend.requests()) {
      last = counted;
      await delay(10);
    }
    return counted - before;
  };

  const entries = contestants.map((each) => {
    const load = startLoad(each);
    load.pause();
    return { each, load, requests: 0, cpu: 0, rates: [] as number[] };
  });
  // In turns too: a request that is paused halfway for ten seconds gets a 408.
  for (let time = 0; time < WARM_UP_MS; time += 500) {
    const cold = entries.filter(({ each, requests }) => time < 1000 || (each.isNode && requests < WARM_UP_REQUESTS));
    if (cold.length === 0) break;
    for (const entry of entries) entry.requests += await turn(entry.load, cold.includes(entry) ? 500 : 20);
  }
  for (let turns = 0; turns < SETTLING_TURNS; turns++) for (const { load } of entries) await turn(load, TURN_MS);
  // CPU time between a process's turns counts too, such as that of a garbage collection. Contestants may share a process.
  const readings = new Map(contestants.map((each) => [each.port, cpuSeconds(each)]));
  const spentBy = (each: Contestant): number => {
    const [before, now] = [readings.get(each.port)!, cpuSeconds(each)];
    readings.set(each.port, now);
    return now - before;
  };
  for (let round = 0; round < ROUNDS; round++) {
    for (const entry of entries) Object.assign(entry, { requests: 0, cpu: 0 });
    for (let turns = 0; turns < TURNS; turns++) {
      for (const entry of shuffled(entries)) {
        entry.requests += await turn(entry.load, TURN_MS);
        entry.cpu += spentBy(entry.each);
      }
    }
    for (const { requests, cpu, rates } of entries) rates.push(requests / cpu);
  }
  for (const { load } of entries) await load.finish();
  return [
    { table: "cpu", title, rounds: Object.fromEntries(entries.map(({ each, rates }) => [each.name, rates])) },
    {
      table: "memory",
      title,
      rounds: Object.fromEntries(contestants.map((each) => [each.name, [megabytes(each, "VmHWM")]])),
    },
  ];
}

/** `measure` takes one turn, and resolves to each answer's milliseconds. */
export async function latency(
  title: string,
  contestants: readonly Contestant[],
  measure: (each: Contestant) => Promise<number[]>,
): Promise<Measurement[]> {
  const times = new Map(contestants.map((each) => [each, Array.from({ length: ROUNDS }, (): number[] => [])]));
  for (let round = 0; round < ROUNDS; round++) {
    for (let turns = 0; turns < LATENCY_TURNS; turns++) {
      for (const each of shuffled(contestants)) times.get(each)![round]!.push(...(await measure(each)));
    }
  }
  for (const one of [...times.values()].flat()) one.sort((a, b) => a - b);
  return [50, 99].map((part) => ({
    table: "latency",
    title: `p${part} ${title}`,
    rounds: Object.fromEntries(
      [...times].map(([{ name }, all]) => [name, all.map((one) => percentile(one, part / 100))]),
    ),
  }));
}

export async function warmUp(backend: Backend, load: Load): Promise<void> {
  const [enough, end] = [(await backend.requests()) + WARM_UP_REQUESTS, performance.now() + WARM_UP_MS];
  while (performance.now() < end && (await backend.requests()) < enough) await delay(100);
  await load.finish();
}
