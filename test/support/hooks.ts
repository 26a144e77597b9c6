// Mocha's root hooks, which each of its workers loads.
import { cleanUp, cleanUpTest, markTest } from "./cleanup.ts";

// What the tests start trusts only what they name. Reading a machine's own list would also slow each start of Node 20.
delete process.env.NODE_EXTRA_CA_CERTS;

export const mochaHooks = { beforeEach: markTest, afterEach: cleanUpTest, afterAll: cleanUp };
