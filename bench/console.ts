// The console's pages and `jwtd-ctl audit`, on a store of 100,000 users and a million events.
import { setTimeout as delay } from "node:timers/promises";
import { sql } from "kysely";
import { dayOf, listEvents } from "../src/issuer/audit/events.ts";
import { visitsSince } from "../src/issuer/audit/visits.ts";
import { SCREENS } from "../src/issuer/console/console.ts";
import type { Reader, Transaction } from "../src/issuer/db/store.ts";
import { insertItems } from "../src/issuer/directory/write.ts";
import { addKey } from "../src/issuer/tokens/api-keys.ts";
import { scoped } from "../test/support/cleanup.ts";
import { adminAt, newVisitor } from "../test/support/own.ts";
import type { Backend } from "./contestants.ts";
import { HOST } from "./fixture.ts";
import { DAY, MANY_USERS, type OwnSite, startDatabases, startOwnSite } from "./own-site.ts";
import type { Measurement } from "./results.ts";
import { median, ROUNDS } from "./rounds.ts";

const [EVENTS, PART] = [1_000_000, 20_000];
/** Each of them has a count of requests on each of the days. */
const [ACTIVE_USERS, ACTIVE_DAYS] = [2000, 90];

/** Each is tried beside the plain page. A search that finds little reads the most. */
const QUERIES: Readonly<Record<string, readonly string[]>> = {
  "/people": ["q=nobody", "group=hr", "only=weak", "only=ending", "after=user9"],
  "/keys": ["q=nobody"],
  "/audit": ["q=user7", "kind=Signed+in", "q=root&kind=Signed+in", "q=user7&kind=Changed+a+user", "after=100"],
};
const NAMES: Readonly<Record<string, string>> = { "/person": "user7", "/group": "members", "/application": "gitea" };

const PAGES = Object.keys(SCREENS).flatMap((path) =>
  [NAMES[path] ? `name=${NAMES[path]}` : "", ...(QUERIES[path] ?? [])].map((query) => `/admin${path}?${query}`),
);

/** Everyone has a second factor. Nine events in ten are sign-ins, and the rest are one admin's changes, over a year. */
async function fill(tx: Transaction): Promise<void> {
  const run = (text: string): Promise<unknown> => sql.raw(text).execute(tx.db);
  await run(`insert into jwtd_credentials (id, owner, kind, secret, created)
    select 'totp ' || name, name, 'totp', '', epoch from jwtd_users where name like 'user%'`);
  await run("delete from jwtd_events");
  // In parts, since a statement to PostgreSQL has a time limit.
  for (let done = 0; done < EVENTS; done += PART) {
    await run(`with recursive numbers (n) as (select ${done + 1} union all select n + 1 from numbers where n < ${done + PART})
    insert into jwtd_events (id, time, actor, action, target, "after", address)
    select n, ${tx.now - 365 * DAY} + n * ${((365 * DAY) / EVENTS).toFixed(1)},
      case when n % 10 = 0 then 'root' else 'user' || (n % ${MANY_USERS}) end,
      case when n % 10 = 0 then 'user.update' else 'sign-in' end,
      'user' || (n % ${MANY_USERS}), '{"amr":["pwd","otp","mfa"],"browser":"Firefox on Linux"}', '192.0.2.1'
    from numbers`);
  }
  for (let ago = 0; ago < ACTIVE_DAYS; ago++) {
    await run(`insert into jwtd_visits (day, owner, host, route, allowed, refused)
      select '${dayOf(tx.now - ago * DAY)}', name, '${HOST}', '/tenants/<tenant>', 40, 1
      from jwtd_users where position <= ${ACTIVE_USERS}`);
  }
  await insertItems(tx, "client", [{ name: "gitea", redirects: ["https://git.test/cb"], resources: [], groups: [] }]);
  for (let n = 0; n < MANY_USERS; n += 500) {
    await addKey(tx, { user: `user${n}`, service: HOST }, { serves: () => true });
  }
}

async function milliseconds(work: () => Promise<unknown>): Promise<number> {
  const started = performance.now();
  await work();
  return performance.now() - started;
}

/** By name, the median of each one's rounds, after one that is not counted. */
async function medians(works: Iterable<[string, () => Promise<number>]>): Promise<Record<string, number>> {
  const found: Record<string, number> = {};
  for (const [name, work] of works) {
    const times = [];
    for (let round = 0; round <= ROUNDS; round++) times.push(await work());
    found[name] = median(times.slice(1));
  }
  return found;
}

async function timePages(site: OwnSite): Promise<Record<string, Record<string, number>>> {
  const [admin, other] = [await adminAt(site), newVisitor()];
  const open = async (page: string): Promise<void> => {
    const { status } = await admin.step(site.auth + page);
    if (status !== 200) throw new Error(`${page} answers ${status}`);
  };
  const proxied = async (): Promise<void> => {
    if ((await other.status(`${site.origin}/public`)) !== 200) throw new Error("a proxied request failed");
  };
  const longestWait = async (page: string): Promise<number> => {
    let [longest, isOpen] = [0, false];
    const opening = open(page).finally(() => (isOpen = true));
    for (; !isOpen; await delay(1)) longest = Math.max(longest, await milliseconds(proxied));
    return opening.then(() => longest);
  };
  return {
    "console page": await medians(PAGES.map((page) => [page, () => milliseconds(() => open(page))])),
    "proxied request meanwhile": await medians(PAGES.map((page) => [page, () => longestWait(page)])),
  };
}

/** By the flags of `jwtd-ctl audit`, what it asks before it prints: a thousand events, or a day's counts. */
function auditQueries(store: Reader): Record<string, () => Promise<unknown>> {
  const [since, page] = [store.now - 30 * DAY, { cursor: 0, order: "asc", limit: 1000 }] as const;
  return {
    "": () => listEvents(store, page),
    "--user user7": () => listEvents(store, { ...page, user: "user7" }),
    "--user root --since 30d": () => listEvents(store, { ...page, user: "root", since }),
    "--since 30d": () => listEvents(store, { ...page, since }),
    "--access --since 30d": () => visitsSince(store, since).next(),
    "--access --user user7": () => visitsSince(store, 0, "user7").next(),
  };
}

async function timeAll(backend: Backend, store: string): Promise<Record<string, Record<string, number>>> {
  const site = await startOwnSite(backend, "jwtd", { store, users: MANY_USERS, fill });
  const queries = Object.entries(auditQueries(site.opened));
  const command = (): Promise<number> => milliseconds(() => site.ctl("audit", "--user", "user7"));
  return {
    ...(await timePages(site)),
    "`audit` query": await medians(queries.map(([flags, ask]) => [`audit ${flags}`, () => milliseconds(ask)])),
    "whole `audit --user` command": await medians([["jwtd-ctl", command]]),
  };
}

export async function consolePages(backend: Backend): Promise<Measurement[]> {
  const details: Measurement[] = [];
  const slowest: Record<string, Record<string, number[]>> = {};
  for (const [database, newStore] of Object.entries(await startDatabases())) {
    const times: Awaited<ReturnType<typeof timeAll>> = await scoped(async () => timeAll(backend, await newStore()));
    for (const [what, byName] of Object.entries(times)) {
      const sorted = Object.entries(byName).sort(([, a], [, b]) => b - a);
      const rounds = Object.fromEntries(sorted.map(([name, time]) => [name, [time]]));
      details.push({ table: "detail", title: `${what}, ${database}`, rounds });
      (slowest[what] ??= {})[database] = [sorted[0]![1]];
    }
  }
  return [
    ...details,
    ...Object.entries(slowest).map(([title, rounds]): Measurement => ({ table: "store", title, rounds })),
  ];
}
