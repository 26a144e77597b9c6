import { cpSync, mkdirSync, readdirSync, readFileSync, statSync, utimesSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { setTimeout as delay } from "node:timers/promises";
import { createClient } from "@redis/client";
import { expect } from "chai";
import { createLocalJWKSet, jwtVerify } from "jose";
import { createLog } from "../../src/base/log.ts";
import { FolderState } from "../../src/state/folder-state.ts";
import { RedisState } from "../../src/state/redis-state.ts";
import { cleanUp, clock, onCleanup, skipTime, stopTimeAt, tempFolder } from "../support/cleanup.ts";
import { verdict } from "../support/client.ts";
import { startRedis } from "../support/databases.ts";
import { ROOT } from "../support/programs.ts";
import { PRIVATE, launchProxy, PUBLIC, startProxy, tableOf } from "../support/proxy.ts";
import { startBackend } from "../support/servers.ts";
import { until } from "../support/wait.ts";

const failure = (promise) => promise.then(() => "no error", String);

describe("shared state", () => {
  let warnings;
  const log = createLog({ write: (line) => warnings.push(JSON.parse(line).msg) });
  const closing = (state) => (onCleanup(() => state.close()), state);
  beforeEach(() => void (warnings = []));

  /** `open` gives another process's view of the same state. */
  function behavesAsSharedState(open, damage) {
    it("gives back what another stored, under any name, until it is deleted", async () => {
      const [one, other] = [await open(), await open()];
      const keys = ["k/a", "k/../a", "k/..", "k/.", "k/%2E", "k/*.example.com", "k/a.json", "k/ü\n", "j/a"];
      for (const key of keys) await one.set(key, `"${key}" 😀`);
      for (const key of keys) expect(await other.get(key)).to.equal(`"${key}" 😀`);
      await one.set("k/a", "");
      expect(await other.get("k/a")).to.equal("");
      await Promise.all([one.delete("k/a"), one.delete("never/stored")]);
      expect(await other.get("k/a")).to.equal(undefined);
    });

    it("forgets a value after the lifetime that it was last given", async () => {
      const state = await open();
      await state.set("k/renewed", "x", 50);
      await state.set("k/renewed", "x");
      await state.set("k/long", "x", 60_000.5);
      await state.set("k/over", "x", -1);
      await state.set("k/short", "x", 50);
      await until(async () => (await state.get("k/short")) === undefined);
      const left = await Promise.all(["renewed", "long", "over"].map((name) => state.get(`k/${name}`)));
      expect(left).to.deep.equal(["x", "x", undefined]);
    });

    it("lets one holder at a time have a lock, and frees it when the work fails", async () => {
      const states = [await open(), await open()];
      const add = (state) =>
        state.lock("k/n", async () => state.set("k/n", String(Number((await state.get("k/n")) ?? 0) + 1)));
      await Promise.all(Array(5).fill(states).flat().map(add));
      expect(await states[0].get("k/n")).to.equal("10");
      expect(await failure(states[0].lock("k/n", () => Promise.reject(new Error("mine"))))).to.equal("Error: mine");
      expect(await states[1].lock("k/n", () => states[0].lock("k/another", async () => "both"))).to.equal("both");
    });

    it("counts a damaged value as absent, says so, and can replace it", async () => {
      const state = await open();
      for (const spoil of [(text) => text.slice(0, -5), () => "", () => "null", () => '{"version":1}']) {
        await state.set("k/a", "value");
        expect(await state.get("k/a")).to.equal("value");
        await damage("k/a", spoil);
        expect(await state.get("k/a")).to.equal(undefined);
        expect(warnings.pop()).to.match(/k\/a.* is damaged/);
      }
    });
  }

  describe("in a folder", () => {
    let folder;
    beforeEach(() => void (folder = tempFolder()));
    const open = () => closing(new FolderState(folder, log, clock));
    const path = (key) => join(folder, `${key}.json`);
    behavesAsSharedState(open, (key, spoil) => writeFileSync(path(key), spoil(readFileSync(path(key), "utf8"))));

    it("keeps its files to their owner, and inside their folder", async () => {
      await open().set("k/../a", "x");
      expect(readdirSync(folder)).to.deep.equal(["k"]);
      const [name] = readdirSync(join(folder, "k"));
      expect(["k", `k/${name}`].map((each) => statSync(join(folder, each)).mode & 0o777)).to.deep.equal([0o700, 0o600]);
    });

    it("refuses a value in a newer format", async () => {
      mkdirSync(join(folder, "k"));
      writeFileSync(path("k/a"), '{"version":2,"other":"shape"}');
      expect(await failure(open().get("k/a"))).to.contain("a.json has format version 2, and this jwtd reads 1");
    });

    it("renews a lock for as long as it is held", async () => {
      const age = () => statSync(join(folder, "k/a.lock")).mtimeMs;
      await open().lock("k/a", async () => {
        const first = age();
        await until(() => age() !== first);
      });
      expect([readdirSync(join(folder, "k")), warnings]).to.deep.equal([[], []]);
    });

    it("gives a crashed holder's lock to one waiter at a time", async () => {
      mkdirSync(join(folder, "k"));
      let most = 0;
      const contend = async (_item, round) => {
        mkdirSync(join(folder, `k/${round}.lock`));
        utimesSync(join(folder, `k/${round}.lock`), 1, 1);
        let holders = 0;
        const hold = async () => {
          most = Math.max(most, ++holders);
          await delay(20);
          holders--;
        };
        // They come a little apart, so that one still takes the lock for abandoned when another has it.
        await Promise.all([0, 1, 2, 3, 4, 5].map((at) => delay(at).then(() => open().lock(`k/${round}`, hold))));
      };
      await Promise.all(Array.from({ length: 30 }, contend));
      expect([most, readdirSync(join(folder, "k"))]).to.deep.equal([1, []]);
    });

    it("takes a lock that has a file in its place", async () => {
      mkdirSync(join(folder, "k"));
      writeFileSync(join(folder, "k/a.lock"), "");
      expect(await open().lock("k/a", async () => "held")).to.equal("held");
    });

    it("sweeps away expired values and what a crash left, and nothing else", async () => {
      const state = open();
      await state.set("k/expired", "x", 1000);
      await state.set("k/live", "x", 3_600_000);
      await state.set("k/lasting", "x");
      mkdirSync(join(folder, "k/crashed.lock"));
      const files = {
        "k/crashed.0b0e7c1e-5b0c-4c57-9d0a-3f6f1c2a9e11.tmp": "{",
        "k/newer.json": '{"version":2,"expires":1}',
        "k/foreign.json": '{"expires":1}',
        "notes.txt": "",
      };
      for (const [name, text] of Object.entries(files)) writeFileSync(join(folder, name), text);
      await state.sweep();
      expect(readdirSync(join(folder, "k"))).to.have.length(7);
      skipTime(120_000);
      await Promise.all([state.sweep(), open().sweep()]);
      expect(readdirSync(join(folder, "k"))).to.have.members([
        "live.json",
        "lasting.json",
        "newer.json",
        "foreign.json",
      ]);
      expect(readdirSync(folder)).to.have.members(["k", "notes.txt"]);
    });
  });

  describe("in Redis", () => {
    let server, redis;
    before(async function () {
      server = await startRedis(this);
      redis = await createClient({ url: server.url }).connect();
      onCleanup(() => redis.destroy());
    });
    beforeEach(() => redis.flushAll());
    after(cleanUp);
    const open = async (secret = "s".repeat(32)) => closing(await RedisState.open(server.url, secret, log));
    const nameOf = async (key) => (await redis.keys(`*:${key}`))[0];
    behavesAsSharedState(open, async (key, spoil) => {
      const name = await nameOf(key);
      await redis.set(name, spoil(await redis.get(name)));
    });

    it("opens no value that was moved to another name, or stored with another secret", async () => {
      const [state, stranger] = [await open(), await open("t".repeat(32))];
      await stranger.set("k/a", "theirs");
      const theirs = await redis.get(await nameOf("k/a"));
      expect(await state.get("k/a")).to.equal(undefined);
      await redis.flushAll();
      for (const key of ["k/a", "k/b"]) await state.set(key, "ours");
      await redis.set(await nameOf("k/b"), await redis.get(await nameOf("k/a")));
      await redis.set(await nameOf("k/a"), theirs);
      expect([await state.get("k/a"), await state.get("k/b")]).to.deep.equal([undefined, undefined]);
    });

    it("neither reads nor replaces a value in a newer format", async () => {
      const state = await open();
      await state.set("k/a", "x");
      const name = await nameOf("k/a");
      const newer = name.replace("jwtd:state:1:", "jwtd:state:2:");
      await redis.rename(name, newer);
      const value = await redis.get(newer);
      expect(await state.get("k/a")).to.equal(undefined);
      await state.set("k/a", "y");
      expect(await redis.get(newer)).to.equal(value);
    });

    it("renews a lock for as long as it is held, and does not release the next holder's", async () => {
      const name = await (
        await open()
      ).lock("k/a", async () => {
        const held = await nameOf("lock:k/a");
        await redis.pExpire(held, 60_000);
        await until(async () => (await redis.pTTL(held)) <= 5000);
        await redis.set(held, "next");
        return held;
      });
      expect(await redis.get(name)).to.equal("next");
    });
  });
});

describe("stateDir", () => {
  it("is an error at the start if it cannot be written, but only for a table that needs it", async () => {
    const start = (host) =>
      failure(launchProxy(tableOf("http://127.0.0.1:1", PUBLIC, host, { stateDir: "ca.crt/state" })));
    expect(await start({ assertion: true })).to.match(/routes.yaml:\d+.*cannot write to the state folder.*"stateDir"/);
    expect(await start({})).to.equal("no error");
  });

  it("opens in format version 1, with its sessions, sign-outs and keys", async () => {
    const fixture = join(ROOT, "test/fixtures/state-v1");
    const { time, issuer, cookies, jwks } = JSON.parse(readFileSync(join(fixture, "expected.json"), "utf8"));
    const stateDir = tempFolder();
    cpSync(join(fixture, "folder"), stateDir, { recursive: true });
    stopTimeAt(time);
    const provider = await startBackend((_request, response) => response.writeHead(503).end());
    const issuers = { corp: { issuer, internalOrigin: provider.url, client: { id: "wiki", secret: "secret" } } };
    const host = { login: "corp", identity: { "X-User": "email" }, assertion: { claims: ["groups"] } };
    const top = { issuers, stateDir, cert: undefined, publicPort: 443 };
    const proxy = await startProxy(tableOf(await startBackend(), PRIVATE, host, top));
    const ask = (cookie) => proxy.request("/", { headers: { cookie } });

    const { headers } = (await ask(cookies.ann)).json;
    expect(headers["x-user"]).to.equal("ann@Example.com");
    const { payload } = await jwtVerify(headers["x-jwtd-assertion"], createLocalJWKSet(jwks), {
      currentDate: new Date(time),
    });
    expect(payload).to.deep.include({ sub: "ann", groups: ["admins"] });
    expect(verdict(await ask(cookies.signedOutAtProvider))).to.equal("401 token_expired");
  });
});
