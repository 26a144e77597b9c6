// What the proxy's own issuer costs: to a request, to a sign-in, and to a table that has none.
import type { Transaction } from "../src/issuer/db/store.ts";
import { addKey } from "../src/issuer/tokens/api-keys.ts";
import { Files } from "../src/base/files.ts";
import { loadConfig } from "../src/config/load.ts";
import { openOwnIssuer } from "../src/service/server.ts";
import { onCleanup, scoped } from "../test/support/cleanup.ts";
import { filesLoadedBy } from "../test/support/loaded.ts";
import { newVisitor, PASS } from "../test/support/own.ts";
import { tableOf } from "../test/support/proxy.ts";
import { change } from "../test/support/store.ts";
import type { Backend, Contestant } from "./contestants.ts";
import { HOST, newToken, PATH } from "./fixture.ts";
import { asBearer, wrk } from "./load.ts";
import { MANY_USERS, type OwnSite, startDatabases, startOwnSite } from "./own-site.ts";
import { mean, type Measurement, single } from "./results.ts";
import { latency, ROUNDS, throughput } from "./rounds.ts";

const PEOPLE = 100;
/** What one process serves between two writes of its counts. */
const VISITS = 200_000;

/** One process serves all three kinds, so nothing else differs. */
export async function ownCredentials(backend: Backend): Promise<Measurement[]> {
  const site = await startOwnSite(backend, "jwtd", { users: PEOPLE });
  const lines = { JWT: [] as string[], session: [] as string[], key: [] as string[] };
  for (let n = 0; n < PEOPLE; n++) {
    const [user, visitor] = [`user${n}`, newVisitor()];
    await visitor.signIn(site.origin + PATH, user);
    const jar: Map<string, string> = visitor.jars.get(HOST);
    const { key } = await change(site.opened, (tx: Transaction) =>
      addKey(tx, { user, service: HOST }, { serves: () => true }),
    );
    lines.JWT.push(asBearer(await newToken("RS256", { groups: ["members"] })));
    lines.session.push(`Cookie: ${[...jar].map((pair) => pair.join("=")).join("; ")}`);
    lines.key.push(asBearer(key));
  }
  const kinds = Object.keys(lines).map((name) => ({ ...site.proxy, name }));
  const [rates] = await throughput("jwtd's own issuer", backend, kinds, ({ name, port }) =>
    wrk(port, lines[name as keyof typeof lines]),
  );
  const shares = (await countingSeconds(site)).map((each) => 100 * each * mean(rates.rounds.session!));
  return [rates, single("% of a session's request spent counting access", ...shares)];
}

/** The CPU time that counting one request takes, with its part of the write. It is too little to show between two proxies. */
async function countingSeconds({ file }: OwnSite): Promise<number[]> {
  const issuer = await openOwnIssuer(loadConfig(file, new Files(), {}).config!);
  onCleanup(() => issuer.close());
  const names = Array.from({ length: PEOPLE }, (_, n) => `user${n}`);
  const times = [];
  for (let round = 0; round <= ROUNDS; round++) {
    const before = process.cpuUsage();
    for (let n = 0; n < VISITS; n++) issuer.visited(names[n % PEOPLE]!, HOST, "/tenants/<tenant>", true);
    await issuer.save();
    const { user, system } = process.cpuUsage(before);
    times.push((user + system) / 1e6 / VISITS);
  }
  return times.slice(1);
}

/** From the password's form to the application's page. The hashes are the cheapest, so that they hide nothing. */
export async function signIns(backend: Backend): Promise<Measurement[]> {
  const medians = [];
  for (const [database, newStore] of Object.entries(await startDatabases())) {
    const sites = new Map<Contestant, () => Promise<number>>();
    for (const users of [MANY_USERS, PEOPLE]) {
      const name = `${users.toLocaleString("en")} users`;
      const site = await startOwnSite(backend, name, { store: await newStore(), users });
      const once = (): Promise<number> => scoped(() => timeSignIn(site, `user${Math.floor(Math.random() * users)}`));
      for (let warm = 0; warm < 20; warm++) await once();
      sites.set(site.proxy, once);
    }
    const [p50] = await latency(`ms to sign in, ${database}`, [...sites.keys()], async (each) => [
      await sites.get(each)!(),
      await sites.get(each)!(),
    ]);
    medians.push(p50!);
  }
  return medians;
}

async function timeSignIn({ origin }: OwnSite, username: string): Promise<number> {
  const visitor = newVisitor();
  const form = await visitor.go(origin + PATH);
  const started = performance.now();
  const { url, status } = await visitor.send(form, 'name="password"', { username, password: PASS });
  if (url !== origin + PATH || status !== 200) throw new Error(`the sign-in ended with ${status} at ${url}`);
  return performance.now() - started;
}

export async function issuerModules(backend: Backend): Promise<Measurement[]> {
  const files: string[] = await filesLoadedBy(tableOf(`http://127.0.0.1:${backend.port}`));
  const own = files.filter((file) => /\/src\/issuer\/|\/node_modules\/(kysely|pg|@photostructure|bcrypt)\//.test(file));
  return [single("issuer files loaded by a table with no `store`", own.length)];
}
