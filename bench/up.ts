import { setTimeout as delay } from "node:timers/promises";
import { newFolder } from "../test/support/folder.ts";
import { type Backend, megabytes } from "./contestants.ts";
import { type Measurement, single } from "./results.ts";

const REST_MS = 2000;

/** From `jwtd-ctl up` to its URL, at which a browser must then be sent to sign in. */
export async function folderStart(backend: Backend): Promise<Measurement[]> {
  const folder = await newFolder(`http://127.0.0.1:${backend.port}`);
  const times: number[] = [];
  const sizes: number[] = [];
  for (let round = 0; round < 5; round++) {
    const started = performance.now();
    const program = await folder.up();
    times.push((performance.now() - started) / 1000);
    const { status } = await folder.client().request("/", { headers: { accept: "text/html" } });
    if (status !== 302) throw new Error(`the first answer was ${status}`);
    await delay(REST_MS);
    sizes.push(megabytes({ pids: [program.child.pid!] }));
    await program.stop("SIGINT");
  }
  return [single("seconds from `jwtd-ctl up` to its URL", ...times), single("its MB at rest", ...sizes)];
}
