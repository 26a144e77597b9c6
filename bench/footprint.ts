// jwtd alone: its memory and its start.
import { once } from "node:events";
import { Pool } from "undici";
import { clientFor } from "../test/support/client.ts";
import { bearer, CA } from "../test/support/keys.ts";
import { startBackend, startWebSocketEcho } from "../test/support/servers.ts";
import { jwtd, megabytes } from "./contestants.ts";
import { HOST, newToken, PATH } from "./fixture.ts";
import { spread } from "./rounds.ts";

async function inParallel(count: number, work: (n: number) => Promise<void>): Promise<void> {
  let next = 0;
  const lane = async (): Promise<void> => {
    while (next < count) await work(next++);
  };
  await Promise.all(Array.from({ length: 64 }, lane));
}

export async function millionTokens(backend: number): Promise<void> {
  const proxy = await jwtd(backend, "ES256");
  const pool = new Pool(`https://127.0.0.1:${proxy.port}`, { connect: { ca: CA.cert } });
  const sizes: string[] = [];
  await inParallel(1_000_000, async (n) => {
    const { statusCode, body } = await pool.request({
      method: "GET",
      path: PATH,
      headers: { host: HOST, ...bearer(await newToken("ES256")) },
    });
    await body.dump();
    if (statusCode !== 200) throw new Error(`an answer was ${statusCode}`);
    if (n % 100_000 === 99_999) sizes.push(megabytes(proxy).toFixed(0));
  });
  console.log(
    `\nMB after each 100,000 distinct tokens: ${sizes.join(", ")}; at most ${megabytes(proxy, "VmHWM").toFixed(0)}`,
  );
  await pool.destroy();
}

export async function idleWebSockets(): Promise<void> {
  const proxy = await jwtd((await startWebSocketEcho()).port, "ES256");
  const { webSocket } = clientFor(proxy.port);
  const open = async (): Promise<void> => {
    await once(webSocket(PATH, bearer(await newToken("ES256"))), "open");
  };
  await open();
  const before = megabytes(proxy);
  await inParallel(5000, open);
  console.log(`\n5,000 idle WebSockets: ${(((megabytes(proxy) - before) * 1000) / 5000).toFixed(0)} KB each`);
}

export async function slowReader(): Promise<void> {
  const chunk = Buffer.alloc(1e6);
  const backend = await startBackend(async (_request: unknown, response: NodeJS.WritableStream) => {
    for (let sent = 0; sent < 1000; sent++) if (!response.write(chunk)) await once(response, "drain");
    response.end();
  });
  const proxy = await jwtd(backend.port, "ES256");
  const before = megabytes(proxy);
  const started = performance.now();
  let read = 0;
  for await (const { length } of await clientFor(proxy.port).stream("/public")) {
    const early = (read += length) / 100_000 - (performance.now() - started);
    if (early > 1) await new Promise((resolve) => setTimeout(resolve, early));
  }
  console.log(
    `\n${read / 1e9} GB to a reader at 100 MB/s: from ${before.toFixed(0)} MB to at most ${megabytes(proxy, "VmHWM").toFixed(0)} MB`,
  );
}

export async function firstAnswer(backend: number): Promise<void> {
  const headers = bearer(await newToken("RS256"));
  for (const routes of [10, 10_000]) {
    const times = [];
    for (let round = 0; round < 7; round++) {
      const started = performance.now();
      const proxy = await jwtd(backend, "RS256", routes);
      const { status } = await clientFor(proxy.port).request(PATH, { headers });
      if (status !== 200) throw new Error(`the first answer was ${status}`);
      times.push((performance.now() - started) / 1000);
      proxy.stop();
    }
    console.log(`\nstart to first answer, with ${routes} routes: ${spread(times, 2)} s`);
  }
}
