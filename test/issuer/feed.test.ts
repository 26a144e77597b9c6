import { once } from "node:events";
import { connect } from "node:net";
import { expect } from "chai";
import { Revocations } from "../../src/auth/jwt/revocations.ts";
import { steadyClock } from "../../src/base/steady-clock.ts";
import { insertAll } from "../../src/issuer/db/database.ts";
import { readUser } from "../../src/issuer/directory/read.ts";
import { openStore } from "../../src/issuer/store/open.ts";
import { RevocationFeed, revocationsIn } from "../../src/issuer/tokens/feed.ts";
import { Issuance } from "../../src/issuer/tokens/issuance.ts";
import { TokenQuota } from "../../src/issuer/tokens/quota.ts";
import { keysInFiles, Signer } from "../../src/issuer/tokens/signer.ts";
import { clock, onCleanup, skipTime } from "../support/cleanup.ts";
import { clientFor } from "../support/client.ts";
import { claimsOf, issuerFolder, launchIssuer } from "../support/issuer.ts";
import { startBackend } from "../support/servers.ts";
import { change } from "../support/store.ts";
import { Arrivals, until } from "../support/wait.ts";

const [MINUTE, HOUR] = [60_000, 3_600_000];

const entries = (count, prefix = "r", first = 1) => {
  const expires = Date.now() + 10 * MINUTE;
  return Array.from({ length: count }, (_, n) => ({ name: `${prefix}${n}`, expires, serial: first + n }));
};
const feedOf = (state, now?) =>
  new RevocationFeed(async (after, limit) => state.entries.filter(({ serial }) => serial > after).slice(0, limit), now);
const pageOf = (feed, query = {}) => feed.page({ after: 0, wait: 0, leeway: 0, ...query }, () => true);

/** A feed of two entries to a page. `state.fails` picks the requests that get 503. */
async function serveFeed(state) {
  const [feed, asked] = [feedOf(state), new Arrivals()];
  const { port } = await startBackend(async (request, response) => {
    const query = new URL(request.url, "http://feed.test").searchParams;
    const after = Number(query.get("after"));
    asked.add(after);
    if (state.fails?.(after)) return response.writeHead(503).end();
    const paging = { limit: 2, mark: query.get("mark") };
    response.end(JSON.stringify(await pageOf(feed, { after, ...paging })));
  });
  const polls = async (count) => {
    while (count--) await asked.next(() => true);
  };
  return { url: `http://127.0.0.1:${port}/revocations`, asked, polls };
}

async function follow(url, now?) {
  const address = { url, maxStale: 5 * MINUTE, leeway: 0, ca: undefined, bearerFile: undefined, allowHttp: false };
  const revocations = new Revocations(address, () => {}, now);
  onCleanup(() => revocations.close());
  await revocations.starting;
  return revocations;
}

async function openTokens(now = clock, quota?) {
  const place = issuerFolder();
  const store = await openStore(place.store, { clock: now });
  onCleanup(() => store.close());
  const tokens = new Issuance(store, new Signer("jwtd", keysInFiles(place.keyFile)), Infinity, quota);
  const login = async (user) =>
    tokens.issue(await readUser(store, user), { user, claims: {}, bySchema: false, lifetime: 10 * MINUTE }, 24 * HOUR);
  return { store, tokens, login };
}

describe("a clock that jumps", () => {
  it("is believed backwards at once, and forwards only when it stays there", () => {
    let [offset, elapsed] = [1000 * HOUR, 0];
    const clock = steadyClock(
      () => offset + elapsed,
      () => elapsed,
    );
    const read = (jump, hours) => ((offset += jump * HOUR), (elapsed += hours * HOUR), (clock() - elapsed) / HOUR);
    const readings = [read(5, 1), read(-5, 1), read(5, 23), read(0, 23), read(0, 2), read(-9, 0)];
    expect(readings).to.deep.equal([1000, 1000, 1000, 1000, 1005, 996]);
  });

  for (const jump of [HOUR, 100_000 * HOUR]) {
    it(`${jump / HOUR} h ahead and back makes no proxy forget a revocation`, async () => {
      const [state, clock] = [{ entries: entries(1) }, { ahead: 0 }];
      const { url, polls } = await serveFeed(state);
      const revocations = await follow(url, () => Date.now() + clock.ahead);
      clock.ahead = jump;
      state.entries = entries(2);
      await polls(3);
      clock.ahead = 0;
      expect([revocations.has("r0"), revocations.has("r1"), revocations.isStale]).to.deep.equal([true, true, false]);
    });
  }

  it("back from a time that a proxy believed makes it refuse until it has read the feed again", async () => {
    const { url } = await serveFeed({ entries: entries(1) });
    let ahead = 2 * HOUR;
    const revocations = await follow(url, () => Date.now() + ahead);
    const elapsed = performance.now.bind(performance);
    performance.now = () => elapsed() + 2 * MINUTE;
    onCleanup(() => delete (performance as any).now);
    ahead += 2 * MINUTE;
    await until(() => !revocations.has("r0"));
    ahead = 0;
    expect(revocations.isStale).to.equal(true);
    await until(() => !revocations.isStale);
    expect(revocations.has("r0")).to.equal(true);
  });

  it("makes the issuer leave nothing out of its feed, its store or a login's record", async () => {
    const { store, tokens, login } = await openTokens();
    const feed = new RevocationFeed(revocationsIn(store), clock);
    const [before, during, refreshed] = [await login("odd"), await login("odd"), await login("odd")];
    await tokens.revoke(before.token);
    skipTime(HOUR);
    await store.prune();
    await tokens.revoke(during.token);
    const last = await tokens.refresh(refreshed.refresh_token);
    await tokens.revoke(last.refresh_token);
    expect((await pageOf(feed)).revoked.map(({ id }) => id)).to.deep.equal(
      [before, during, refreshed, last].map(({ token }) => claimsOf(token).jti),
    );
  });
});

describe("a long revocation feed", () => {
  it("is read to its end, in pages, before a proxy trusts it", async () => {
    const place = issuerFolder();
    const store = await openStore(place.store);
    await change(store, (tx) => insertAll(tx.db, "revocations", entries(10_001)));
    await store.close();
    const issuer = await launchIssuer(place);
    const { revoked, cursor, more, mark } = (await issuer.call("GET /revocations?limit=10000")).json;
    expect([revoked.length, cursor, more]).to.deep.equal([10_000, 10_000, true]);
    const next = async (mark) => (await issuer.call(`GET /revocations?limit=1&after=${cursor}&mark=${mark}`)).json;
    expect([(await next(mark)).revoked[0].id, (await next("other")).revoked[0].id]).to.deep.equal(["r10000", "r0"]);
    const revocations = await follow(`${issuer.url}/revocations`);
    await until(() => !revocations.isStale);
    expect(revocations.has("r10000")).to.equal(true);
  });

  it("goes on from its cursor after an error, and is stale until the end", async () => {
    const state = { entries: entries(5), fails: (after) => after === 4 };
    const { url, asked } = await serveFeed(state);
    const revocations = await follow(url);
    expect([revocations.has("r3"), revocations.isStale]).to.deep.equal([true, true]);
    state.fails = undefined;
    await until(() => !revocations.isStale);
    expect([revocations.has("r4"), asked.items.slice(0, 4)]).to.deep.equal([true, [0, 2, 4, 4]]);
  });

  for (const [what, change] of Object.entries({
    "an earlier store": { entries: entries(3, "new") },
    "a store with the same serials": { entries: entries(3, "new", 101) },
    "a later store": { entries: entries(9, "new", 100) },
  })) {
    it(`is read afresh from ${what}, and what was known is kept`, async () => {
      const state = { entries: entries(3, "old", 101) };
      const revocations = await follow((await serveFeed(state)).url);
      Object.assign(state, change);
      await until(() => change.entries.every(({ name }) => revocations.has(name)));
      expect(revocations.has("old0")).to.equal(true);
    });
  }

  it("is refused when something on the way gives the first page again and again", async () => {
    const page = JSON.stringify({ cursor: 1, revoked: [], more: true, mark: "m" });
    const { port } = await startBackend((_request, response) => response.end(page));
    const revocations = await follow(`http://127.0.0.1:${port}/`);
    expect([revocations.isStale, revocations.problem.includes("the same page")]).to.deep.equal([true, true]);
  });

  it("gives a caller that states no limit all that fits in 32 MiB, and then the rest", async () => {
    const feed = feedOf({ entries: entries(3500, "x".repeat(10_000)) });
    const first = await pageOf(feed);
    const second = await pageOf(feed, { after: first.cursor });
    expect(JSON.stringify(first).length).to.be.within(2 ** 25 - 11_000, 2 ** 25);
    expect(first.revoked.length + second.revoked.length).to.equal(3500);
    expect(second).to.have.all.keys("cursor", "revoked", "mark");
  });

  it("gives short pages when there is no memory for long ones", async () => {
    const feed = feedOf({ entries: entries(1500) });
    const page = (query) =>
      feed.page(
        { after: 0, wait: 0, leeway: 0, ...query },
        () => true,
        () => false,
      );
    expect(await page({ limit: 10_000 })).to.include({ cursor: 1000, more: true });
    expect((await page({ after: 1000 })).revoked).to.have.length(500);
  });

  it("gives short pages to an address that leaves its long answers unread, and to no other, until it hangs up", async () => {
    const place = issuerFolder();
    const store = await openStore(place.store);
    await change(store, (tx) => insertAll(tx.db, "revocations", entries(40_000)));
    await store.close();
    const issuer = await launchIssuer(place);
    const localAddress = "127.0.0.2";
    const size = async (options = {}) =>
      (await clientFor(issuer.port, { plain: true }).request("/revocations", options)).json.revoked.length;
    const sockets = [1, 2, 3].map(() =>
      connect({ port: issuer.port, host: "127.0.0.1", localAddress }).on("error", () => {}),
    );
    for (const socket of sockets) socket.write("GET /revocations HTTP/1.1\r\nHost: a\r\n\r\n".repeat(32));
    await Promise.all(sockets.map((socket) => once(socket, "readable")));
    expect(await size()).to.equal(40_000);
    const isShort = (socket) =>
      new Promise((resolve) => socket.on("data", (data) => data.includes('"more":true') && resolve(true)));
    await Promise.race(sockets.map(isShort));
    for (const socket of sockets) socket.destroy();
    await until(async () => (await size({ localAddress })) === 40_000);
  });

  it("cannot be filled by one user, who can still revoke, and gets tokens again when theirs are off it", async () => {
    let ahead = 0;
    const { tokens, login } = await openTokens(() => Date.now() + ahead, new TokenQuota(3));
    const statusOf = (answer) =>
      answer.then(
        () => 200,
        ({ status }) => status,
      );
    await tokens.revoke((await login("odd")).refresh_token);
    const last = await tokens.refresh((await login("odd")).refresh_token);
    const answers = [login("odd"), tokens.refresh(last.refresh_token), tokens.revoke(last.token), login("twice")];
    expect(await Promise.all(answers.map(statusOf))).to.deep.equal([429, 429, 200, 200]);
    ahead = 82 * MINUTE;
    expect(await statusOf(tokens.refresh(last.refresh_token))).to.equal(200);
  });
});
