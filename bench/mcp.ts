import { runAtOnce } from "../src/base/steps.ts";
import { Refusal } from "../src/http/refusal.ts";
import { BODY_LIMITS } from "../src/proxy/request/body-budget.ts";
import { readMessages } from "../src/proxy/mcp/messages.ts";
import { type Backend, jwtd } from "./contestants.ts";
import { HOST, newToken } from "./fixture.ts";
import { asBearer, wrk } from "./load.ts";
import { type Measurement, single } from "./results.ts";
import { throughput } from "./rounds.ts";

const ISSUER = { issuer: "https://login.test", key: "RS256.pem" };

const call = (args: string): string =>
  `{"jsonrpc":"2.0","id":1,"method":"tools/call","params":{"name":"search","arguments":${args}}}`;

/** The tool has a rule, so the token is judged twice. */
export async function smallToolCall(backend: Backend): Promise<Measurement[]> {
  const mcp = { tools: { search: { claims: { scope: "search" } } } };
  const contestants = [
    await jwtd(backend.port, "RS256", { name: "jwtd, MCP route", issuer: ISSUER, route: { mcp } }),
    await jwtd(backend.port, "RS256", { name: "jwtd, plain route", issuer: ISSUER }),
  ];
  const aud = [`https://${HOST}:${contestants[0]!.port}/tenants/acme`, HOST];
  const token = await newToken("RS256", { iss: ISSUER.issuer, aud, scope: "search" });
  const postedJson = call('{"query":"open orders"}');
  return throughput("a small tool call", backend, contestants, ({ port }) =>
    wrk(port, [asBearer(token)], { postedJson }),
  );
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
