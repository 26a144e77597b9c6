import { mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";

const stack = [];
let mark = 0;

/** Runs when the test ends; if called from a `before` hook, at the suite's `after(cleanUp)`. */
export function onCleanup(work) {
  stack.push(work);
}

async function unwind(height) {
  while (stack.length > height) await stack.pop()();
}

export const cleanUp = () => unwind(0);

/** Outside a test: cleans up after this work alone. */
export function scoped(work) {
  const height = stack.length;
  return work().finally(() => unwind(height));
}

export const markTest = () => void (mark = stack.length);
export const cleanUpTest = () => unwind(mark);

export function tempFolder() {
  const folder = mkdtempSync(join(tmpdir(), "jwtd-"));
  onCleanup(() => rmSync(folder, { recursive: true, force: true, maxRetries: 3 }));
  return folder;
}

let now = () => Date.now();

/** The clock that tests hand to what they start in this process. */
export const clock = () => now();

function setClock(next) {
  const before = now;
  now = next;
  onCleanup(() => (now = before));
}

/** Moves `clock` on, until the test ends. */
export function skipTime(milliseconds) {
  const before = now;
  setClock(() => before() + milliseconds);
}

/** Stops `clock` at this time, until the test ends. */
export const stopTimeAt = (time) => setClock(() => time);
