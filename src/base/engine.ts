import { createHook } from "node:async_hooks";
import { PerformanceObserver } from "node:perf_hooks";
import { getHeapSpaceStatistics, setFlagsFromString } from "node:v8";

/** The size of V8's young generation. Left alone it grows to 32 MB on Node 20 and 128 MB on Node 24, for little gain. */
const YOUNG_BYTES = 16 * 1024 * 1024;

/** Fits V8 to a server whose objects nearly all end with their request. */
export function tuneEngine(): void {
  // While its young generation is still small, V8 sees most of a request's objects outlive a collection, and from then on
  // makes them in the old one. There each keeps its whole request alive until a full collection.
  setFlagsFromString("--no-allocation-site-pretenuring");
  // By default the old generation may grow fourfold between two collections.
  setFlagsFromString("--heap-growing-percent=50");
  // undici's parser is one large WebAssembly function. Optimizing it takes up to 40 MB, and saves a few percent at most.
  setFlagsFromString("--no-wasm-tier-up");
  setFlagsFromString("--no-wasm-dynamic-tiering");
  limitYoungGeneration();
  keepOneTick();
}

const keptTicks: object[] = [];

/**
 * A collection while the process is idle drops the hidden class of the objects that `process.nextTick` makes, unless one
 * of them is alive. From then on V8 builds each of them the slow way, and Node makes several for every request.
 */
function keepOneTick(): void {
  const hook = createHook({ init: (_id, _type, _trigger, tick) => void keptTicks.push(tick) }).enable();
  process.nextTick(() => {});
  hook.disable();
}

/** V8 reads its maximum only before any of our code runs, but reads the factor each time that it grows. */
function limitYoungGeneration(): void {
  new PerformanceObserver(() => {
    const young = getHeapSpaceStatistics().find(({ space_name: name }) => name === "new_space")!;
    // Every time, since each new thread sets the factor back.
    setFlagsFromString(`--semi-space-growth-factor=${young.space_size < YOUNG_BYTES * 0.75 ? 2 : 1}`);
  }).observe({ type: "gc" });
}
