// Usage: npm run bench -- [--save] [CASE...]. It reads /proc, so it needs Linux. docs/performance.md has the method.
import { parseArgs } from "node:util";
import { aligned } from "../src/analysis/words.ts";
import { messageOf, UserError } from "../src/base/errors.ts";
import { cleanUp, scoped } from "../test/support/cleanup.ts";
import { acmeStart } from "./acme.ts";
import { browserSession, loadJupyterLab } from "./browser.ts";
import { consolePages } from "./console.ts";
import {
  type Backend,
  BASES,
  type Contestant,
  jwtd,
  type Name,
  startBackend,
  startContestants,
} from "./contestants.ts";
import { type Algorithm, newToken, newTokens, PATH } from "./fixture.ts";
import { firstAnswer, idleWebSockets, millionTokens, slowReader } from "./footprint.ts";
import { issuerModules, ownCredentials, signIns } from "./issuer.ts";
import { asBearer, atFixedRate, h2load, type Load, type Requests, wrk } from "./load.ts";
import { largeToolCall, longToolList, smallToolCall } from "./mcp.ts";
import { knownOpaqueTokens } from "./opaque.ts";
import { cells, type Measurement, store } from "./results.ts";
import { latency, throughput, warmUp } from "./rounds.ts";
import { knownSessions, manySessions, unfinishedLogins } from "./sessions.ts";
import { folderStart } from "./up.ts";

type Case = (backend: Backend) => Promise<Measurement[]>;

/** More than jwtd's cache holds, so that each is forgotten before its turn comes again. */
const NEW_TOKENS = 25_000;

async function inTurn(alg: Algorithm, count: number, requests?: Requests): Promise<(each: Contestant) => Load> {
  const lines = (await newTokens(alg, count)).map(asBearer);
  return ({ port }) => wrk(port, lines, requests);
}

function byWrk(title: string, alg: Algorithm, count: number, peers: readonly Name[], requests?: Requests): Case {
  return async (backend) => {
    const load = await inTurn(alg, count, requests);
    return throughput(title, backend, await startContestants(backend, alg, peers), load);
  };
}

function withoutBases({ rounds, ...rest }: Measurement): Measurement {
  const own = Object.entries(rounds).filter(([who]) => !BASES.some(({ name }) => name === who));
  return { ...rest, rounds: Object.fromEntries(own) };
}

const USUAL: Readonly<Record<string, Case>> = {
  rs256: byWrk("1,000 known RS256 tokens", "RS256", 1000, [
    "bare relay",
    "HAProxy",
    "HAProxy with log",
    "oauth2-proxy",
    "http-proxy",
  ]),
  es256: byWrk("1,000 known ES256 tokens", "ES256", 1000, ["HAProxy", "oauth2-proxy"]),
  "new-rs256": byWrk("every RS256 token new", "RS256", NEW_TOKENS, ["HAProxy", "oauth2-proxy"]),
  "new-es256": byWrk("every ES256 token new", "ES256", NEW_TOKENS, ["HAProxy", "oauth2-proxy"]),
  session: knownSessions,
  browser: browserSession("a session over HTTP/2", ["-c64"]),
  streams: browserSession("the same, 8 streams on 8 connections", ["-c8", "-m8"]),
  own: ownCredentials,
  public: byWrk("a public route", "RS256", 1, ["HAProxy", "nginx"], { path: "/public/page" }),
  async http2(backend) {
    const token = await newToken("RS256");
    const contestants = await startContestants(backend, "RS256", ["HAProxy"]);
    return throughput("HTTP/2, one RS256 token", backend, contestants, ({ port }) => h2load(port, [asBearer(token)]));
  },
  connections: byWrk("a new connection each", "RS256", 1000, ["bare relay", "HAProxy", "oauth2-proxy"], {
    connection: "close",
  }),
  async latency(backend) {
    const token = await newToken("RS256");
    const contestants = await startContestants(backend, "RS256", ["HAProxy", "oauth2-proxy"]);
    for (const { port } of contestants) await warmUp(backend, wrk(port, [asBearer(token)]));
    return latency("at 1,000 requests a second", contestants, ({ port }) => atFixedRate(port, token, 10));
  },
  routes: async (backend) => {
    const tables = [1000, 10].map((routes) => jwtd(backend.port, "RS256", { routes, name: `jwtd, ${routes} routes` }));
    return throughput("the last route of a table", backend, await Promise.all(tables), await inTurn("RS256", 1000));
  },
  opaque: knownOpaqueTokens,
  mcp: smallToolCall,
  "mcp-list": longToolList,
  "mcp-large": largeToolCall,
  logins: unfinishedLogins,
  start: firstAnswer,
  acme: acmeStart,
  up: folderStart,
  modules: issuerModules,
  "slow-reader": slowReader,
  websockets: idleWebSockets,
};

/** These run only when they are named. */
const LONG: Readonly<Record<string, Case>> = {
  jupyterlab: loadJupyterLab,
  "sign-in": signIns,
  console: consolePages,
  "many-sessions": manySessions,
  million: millionTokens,
  async download(backend) {
    const token = await newToken("RS256");
    const load = ({ port }: Contestant): Load => h2load(port, [asBearer(token)], `${PATH}/large`, ["--h1", "-c2"]);
    return throughput(
      "10 MB downloads, two at once",
      backend,
      await startContestants(backend, "RS256", ["HAProxy"]),
      load,
    );
  },
  async "event-loop"(backend) {
    const [token, flood] = [await newToken("ES256"), await inTurn("ES256", NEW_TOKENS)];
    const contestants = await startContestants(backend, "ES256", ["HAProxy"]);
    for (const each of contestants) await warmUp(backend, flood(each));
    return latency("of a known ES256 token amid a flood of new ones", contestants, async (each) => {
      const load = flood(each);
      return atFixedRate(each.port, token, 2).finally(() => load.finish());
    });
  },
};

const CASES = { ...USUAL, ...LONG };
const { values, positionals } = parseArgs({ options: { save: { type: "boolean" } }, allowPositionals: true });
const HEADING = ["case", "contestant", "figure", "first ÷ this"];
// A load that is paused would not end by itself.
for (const signal of ["SIGINT", "SIGTERM"]) process.on(signal, () => void cleanUp().finally(() => process.exit(1)));
try {
  const names = positionals.length > 0 ? positionals : Object.keys(USUAL);
  const unknown = names.find((name) => !Object.hasOwn(CASES, name));
  if (unknown !== undefined) throw new UserError(`no case ${unknown}: there are ${Object.keys(CASES).join(", ")}`);
  if (values.save && process.env.PEERS !== undefined) {
    throw new UserError("--save is for the published contestants: unset PEERS");
  }
  const backend = await startBackend();
  for (const name of names) {
    const started = performance.now();
    const measurements: Measurement[] = await scoped(() => CASES[name]!(backend));
    const rows = measurements.flatMap((each) =>
      Object.keys(each.rounds).map((who, at) => [at ? "" : `${each.table}: ${each.title}`, who, ...cells(each, who)]),
    );
    console.log(`\n${name}, in ${((performance.now() - started) / 1000).toFixed(0)} s\n${aligned([HEADING, ...rows])}`);
    if (values.save) store(name, measurements.map(withoutBases));
  }
} catch (error) {
  console.error(error instanceof UserError ? messageOf(error) : error);
  process.exitCode = 1;
} finally {
  await cleanUp();
}
