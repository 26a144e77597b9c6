// Mocha's root hooks, which each of its workers loads.
import { cleanUp, cleanUpTest, markTest } from "./cleanup.ts";

export const mochaHooks = { beforeEach: markTest, afterEach: cleanUpTest, afterAll: cleanUp };
