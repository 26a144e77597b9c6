import { randomBytes } from "node:crypto";
import { existsSync, readdirSync } from "node:fs";
import { join } from "node:path";
import { setTimeout as delay } from "node:timers/promises";
import { SessionStore } from "../src/auth/session/store.ts";
import { createLog } from "../src/base/log.ts";
import { FolderState } from "../src/state/folder-state.ts";
import { clientFor } from "../test/support/client.ts";
import { startRedis } from "../test/support/databases.ts";
import { CLIENT, startLoginProvider, visitorOf } from "../test/support/login.ts";
import { freePort } from "../test/support/servers.ts";
import { type Backend, BASES, type Contestant, jwtd, megabytes, oauth2Proxy, type Variant } from "./contestants.ts";
import { folder, HOST, PATH } from "./fixture.ts";
import { inParallel, requestEach, timeStarts } from "./footprint.ts";
import { wrk } from "./load.ts";
import { type Measurement, single } from "./results.ts";
import { throughput } from "./rounds.ts";

const PEOPLE = 20;
const MANY = 100_000;
const ORIGIN = `https://${HOST}`;

interface Site {
  readonly stateDir: string;
  /** oauth2-proxy's settings for the same provider and the same rule. */
  readonly peer: object;
  readonly start: (variant?: Variant) => Promise<Contestant>;
}

/** A provider, and a way to start jwtd with a login there. */
export async function startSite(backend: Pick<Backend, "port">): Promise<Site> {
  const client = { redirect_uris: [`${ORIGIN}/.jwtd/callback`, `${ORIGIN}/oauth2/callback`] };
  const { issuer } = await startLoginProvider([], { ttl: 7200, client });
  const stateDir = join(folder, `state-${await freePort()}`);
  const start = ({ host, top = { stateDir }, ...variant }: Variant = {}): Promise<Contestant> =>
    jwtd(backend.port, "RS256", {
      ...variant,
      issuer: { issuer, client: CLIENT },
      route: { claims: { groups: "admins" } },
      host: { login: "issuer", ...host },
      top: { publicPort: 443, ...top },
    });
  const peer = {
    "oidc-issuer-url": issuer,
    "client-id": CLIENT.id,
    "client-secret": CLIENT.secret,
    "redirect-url": `${ORIGIN}/oauth2/callback`,
    scope: CLIENT.scopes.join(" "),
    "allowed-group": "admins",
  };
  return { stateDir, peer, start };
}

/** Resolves to the cookie of someone who may open the page, having seen that nobody else may. */
export async function signIn({ name, port }: Contestant, page = PATH): Promise<string> {
  const from = name.endsWith("oauth2-proxy") ? "/oauth2/start" : page;
  const [member, other, nobody] = [1, 2, 3].map(() => visitorOf(clientFor(port)));
  await member!.signIn("ann", from);
  await other!.signIn("bob", from);
  const passed = await Promise.all(
    [member!, other!, nobody!].map(async (each) => (await each.request(page)).status === 200),
  );
  if (passed.join() !== "true,false,false") throw new Error(`${name} does not make the checks: ${passed.join()}`);
  return member!.cookie();
}

export async function knownSessions(backend: Backend): Promise<Measurement[]> {
  const { peer, start } = await startSite(backend);
  const redis = { redis: (await startRedis(undefined)).url, stateSecret: randomBytes(32).toString("hex") };
  const contestants = [
    await start(),
    ...(await Promise.all(BASES.map(start))),
    await start({ name: "jwtd with Redis", top: redis }),
    await oauth2Proxy(backend.port, peer),
  ];
  const lines = new Map<Contestant, string[]>();
  for (const each of contestants) {
    const cookies: string[] = [];
    while (cookies.length < PEOPLE) cookies.push(`Cookie: ${await signIn(each)}`);
    lines.set(each, cookies);
  }
  return throughput(`${PEOPLE} sessions`, backend, contestants, (each) => wrk(each.port, lines.get(each)!));
}

/** They are copies of a real one, each under a cookie of its own. */
export async function manySessions(backend: Backend): Promise<Measurement[]> {
  const { stateDir, start } = await startSite(backend);
  const first = await start();
  const cookie = await signIn(first);
  first.stop();
  const before = await timeStarts(start, { cookie });

  const [name, id] = cookie.split("=");
  const state = new FolderState(stateDir, createLog(process.stderr));
  const store = new SessionStore(state);
  const record = (await store.read(id!))!;
  const ids = Array.from({ length: MANY }, () => randomBytes(32).toString("base64url"));
  await inParallel(MANY, (n) => store.write(ids[n]!, record, 3_600_000));
  state.close();

  const after = await timeStarts(start, { cookie });
  const proxy = await start();
  await requestEach(proxy, MANY, (n) => Promise.resolve({ cookie: `${name}=${ids[n]}` }));
  return [
    single("seconds from the start to a session's first answer", ...before),
    single("the same, with 100,000 sessions stored", ...after),
    single("most MB resident while each of them is used", megabytes(proxy, "VmHWM")),
  ];
}

export async function unfinishedLogins(backend: Backend): Promise<Measurement[]> {
  const { stateDir, start } = await startSite(backend);
  const proxy = await start();
  await signIn(proxy);
  const files = (): number => (existsSync(stateDir) ? readdirSync(stateDir, { recursive: true }).length : 0);
  const before = files();
  const flood = wrk(proxy.port, ["Accept: text/html"], { status: 302 });
  await delay(8000);
  await flood.finish();
  return [
    single("logins begun in 8 s, and never finished", flood.requests),
    single("files that they added", files() - before),
    single("most MB resident meanwhile", megabytes(proxy, "VmHWM")),
  ];
}
