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

export const mochaHooks = {
  beforeEach() {
    mark = stack.length;
  },
  afterEach: () => unwind(mark),
  afterAll: cleanUp,
};

export function tempFolder() {
  const folder = mkdtempSync(join(tmpdir(), "jwtd-"));
  onCleanup(() => rmSync(folder, { recursive: true, force: true, maxRetries: 3 }));
  return folder;
}
