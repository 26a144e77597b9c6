import type { IncomingMessage, ServerResponse } from "node:http";
import { buffer } from "node:stream/consumers";
import { setImmediate } from "node:timers/promises";
import { runAtOnce } from "../src/base/steps.ts";
import { Refusal } from "../src/http/refusal.ts";
import { BODY_LIMITS } from "../src/proxy/request/body-budget.ts";
import { readMessages } from "../src/proxy/mcp/messages.ts";
import { bearer } from "../test/support/keys.ts";
import { startProxy, tableOf } from "../test/support/proxy.ts";
import { startBackend } from "../test/support/servers.ts";
import { type Backend, BASES, jwtd } from "./contestants.ts";
import { HOST, KEYS, newToken, PATH } from "./fixture.ts";
import { asBearer, wrk } from "./load.ts";
import { type Measurement, single } from "./results.ts";
import { median, throughput } from "./rounds.ts";

const ISSUER = { issuer: "https://login.test", key: "RS256.pem" };

const call = (args: string): string =>
  `{"jsonrpc":"2.0","id":1,"method":"tools/call","params":{"name":"search","arguments":${args}}}`;

/** The tool has a rule, so the token is judged twice. */
export async function smallToolCall(backend: Backend): Promise<Measurement[]> {
  const mcp = { tools: { search: { claims: { scope: "search" } } } };
  const contestants = [
    await jwtd(backend.port, "RS256", { name: "jwtd, MCP route", issuer: ISSUER, route: { mcp } }),
    await jwtd(backend.port, "RS256", { name: "jwtd, plain route", issuer: ISSUER }),
    ...(await Promise.all(
      BASES.map((base) => jwtd(backend.port, "RS256", { ...base, issuer: ISSUER, route: { mcp } })),
    )),
  ];
  const aud = [...contestants.map(({ port }) => `https://${HOST}:${port}/tenants/acme`), HOST];
  const token = await newToken("RS256", { iss: ISSUER.issuer, aud, scope: "search" });
  const postedJson = call('{"query":"open orders"}');
  return throughput("a small tool call", backend, contestants, ({ port }) =>
    wrk(port, [asBearer(token)], { postedJson }),
  );
}

const TOOLS = 1000;
const LISTS = 20;

/** The longest time between two turns of this process's event loop, until the work ends. */
async function longestHold(work: Promise<unknown>): Promise<number> {
  const state = { isOver: false, longest: 0 };
  const ending = work.finally(() => (state.isOver = true));
  while (!state.isOver) {
    const before = performance.now();
    await setImmediate();
    state.longest = Math.max(state.longest, performance.now() - before);
  }
  return ending.then(() => state.longest);
}

/** Each tool has a rule of its own, and the caller meets every other one. The proxy runs in this process. */
export async function longToolList(): Promise<Measurement[]> {
  const names = Array.from({ length: TOOLS }, (_, n) => `tool_${n}`);
  const field = { type: "string", description: "What the field holds, in a sentence of the usual length." };
  const inputSchema = { type: "object", properties: { a: field, b: field, c: field, d: field }, required: ["a"] };
  const tools = names.map((name) => ({ name, description: "It does one thing, and says so. ".repeat(8), inputSchema }));
  const answer = Buffer.from(JSON.stringify({ jsonrpc: "2.0", id: 1, result: { tools } }));
  const server = await startBackend((_request: IncomingMessage, response: ServerResponse) =>
    response.setHeader("Content-Type", "application/json").end(answer),
  );
  const rules = Object.fromEntries(names.map((name, n) => [name, { claims: { groups: `team${n % 2}`, scope: name } }]));
  const routes = [{ path: "/tenants/<tenant>", claims: { tenant: "$tenant" }, mcp: { tools: rules } }];
  const table = tableOf(server, routes, {}, { cert: undefined, issuers: { issuer: ISSUER } });
  const proxy = await startProxy(table, { files: { "RS256.pem": KEYS.RS256.pem } });
  const aud = `https://${HOST}:${proxy.port}/tenants/acme`;
  const token = await newToken("RS256", { iss: ISSUER.issuer, aud, groups: ["team0"] });
  const post = (body: string): Promise<Buffer> =>
    proxy
      .stream(PATH, { method: "POST", headers: { ...bearer(token), "content-type": "application/json" }, body })
      .then(buffer);
  // A client's first request is no list.
  await post('{"jsonrpc":"2.0","id":1,"method":"ping"}');
  const holds = [];
  for (let n = 0; n <= LISTS; n++) {
    const listing = post('{"jsonrpc":"2.0","id":1,"method":"tools/list"}');
    holds.push(await longestHold(listing));
    const text = String(await listing);
    if (text.split('"inputSchema"').length - 1 !== TOOLS / 2) throw new Error(`the list was ${text.slice(0, 200)}`);
  }
  return [
    single("ms that a list of 1,000 MCP tools holds the event loop", median(holds.slice(1))),
    single("the same, the first time", holds[0]!),
  ];
}

function filled(open: string, item: (at: number) => string, close: string): Buffer {
  const items: string[] = [];
  for (let size = 200; size < BODY_LIMITS.mcpBody; size += Buffer.byteLength(items.at(-1)!)) {
    items.push(item(items.length));
  }
  return Buffer.from(call(open + items.join("") + close));
}

function cpuMilliseconds(): number {
  const { user, system } = process.cpuUsage();
  return (user + system) / 1000;
}

/** The proxy can serve others between two steps of the reading, so the longest step is what holds them up. */
export function largeToolCall(): Promise<Measurement[]> {
  const bodies = {
    "one text": filled('{"a":"', () => "é".repeat(8), '"}'),
    "one text of escapes": filled('{"a":"', () => "\\n".repeat(8), '"}'),
    "small objects": filled('{"a":[', () => '{"a":1},', "1]}"),
    "one object's keys": filled("{", (at) => `"${at}":1,`, '"a":1}'),
    "escaped keys": filled("{", (at) => `"\\n${at}":1,`, '"a":1}'),
  };
  runAtOnce(readMessages(Buffer.from(call("{}"))));
  const rows = Object.entries(bodies).map(([name, body]) => {
    const times: number[] = [];
    for (const steps = readMessages(body); ;) {
      const before = cpuMilliseconds();
      const step = steps.next();
      times.push(cpuMilliseconds() - before);
      if (step.value instanceof Refusal) throw new Error(`${name}: ${step.value.message}`);
      if (step.done) return times;
    }
  });
  return Promise.resolve([
    single(
      "most CPU ms without a pause while a 4 MiB MCP call is read, worst of five bodies",
      Math.max(...rows.flat()),
    ),
    single("CPU ms for the whole of the slowest body", Math.max(...rows.map((times) => times.reduce((a, b) => a + b)))),
  ]);
}
