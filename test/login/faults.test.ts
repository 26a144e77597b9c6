import { mkdirSync, readdirSync, renameSync, rmSync, utimesSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { createClient } from "@redis/client";
import { expect } from "chai";
import { SignJWT } from "jose";
import { createLog } from "../../src/base/log.ts";
import { FolderState } from "../../src/state/folder-state.ts";
import { clock, onCleanup, skipTime, tempFolder } from "../support/cleanup.ts";
import { verdict } from "../support/client.ts";
import { startRedis } from "../support/databases.ts";
import { seconds } from "../support/keys.ts";
import { loginSite } from "../support/login-site.ts";
import { authorizeAt, CLIENT, startLoginProvider, visitorOf } from "../support/login.ts";
import { childrenOf, launch, need, run } from "../support/programs.ts";
import { launchProxy, PRIVATE, PUBLIC, siteFolder, startProxy, tableOf } from "../support/proxy.ts";
import { freePort, startBackend } from "../support/servers.ts";
import { closed, until } from "../support/wait.ts";

const MINUTE = 60_000;
const statusOf = async (visitor) => verdict(await visitor.request("/"));
const withCookie = async (proxy, cookie) => verdict(await proxy.request("/", { headers: { cookie } }));
const signOut = (visitor) => visitor.request("/.jwtd/logout", { method: "POST" });
const answering =
  (status, body, headers = {}) =>
  (response) =>
    response.writeHead(status, { "Content-Type": "application/json", ...headers }).end(JSON.stringify(body));

async function redisSite(test) {
  const server = await startRedis(test);
  const redis = await createClient({ url: server.url })
    .on("error", () => {})
    .connect();
  onCleanup(() => redis.destroy());
  return { server, redis, ...(await loginSite({ top: { redis: server.url, stateSecret: "s".repeat(32) } })) };
}

/** From here on no file of this process can grow, as on a full disk. Returns what lifts that. */
async function fillDisk(test, { child }) {
  const limit = (size) => run(need(test, "prlimit"), ["--pid", child.pid, `--fsize=${size}:`]);
  await limit(0);
  return () => limit("unlimited");
}

describe("a session, when its store fails", () => {
  it("ends by either kind of logout while Redis is full", async function () {
    const { redis, proxy, signedIn, logOut } = await redisSite(this);
    const [ann, bob] = [await signedIn("ann"), await signedIn("bob")];
    const cookie = ann.cookie();
    await redis.configSet("maxmemory", "1");
    expect([(await signOut(ann)).status, await logOut({ sub: "bob" })]).to.deep.equal([303, 200]);
    expect([await withCookie(proxy, cookie), await statusOf(bob)]).to.deep.equal([
      "401 token_expired",
      "401 token_expired",
    ]);
  });

  it("does not come back when Redis evicts the record of its logout, and is not served once it is evicted itself", async function () {
    const { redis, signedIn, logOut } = await redisSite(this);
    const [ann, bob] = [await signedIn("ann"), await signedIn("bob")];
    await logOut({ sub: "ann" });
    await redis.del(await redis.keys("*:logouts/*"));
    await signedIn("ann");
    expect([await statusOf(ann), await statusOf(bob)]).to.deep.equal(["401 token_expired", "200"]);
    await redis.del(await redis.keys("*:sessions/*"));
    await until(async () => (await statusOf(bob)) === "401 token_expired");
  });

  it("is not served while Redis could not take its sign-out", async function () {
    const { redis, signedIn } = await redisSite(this);
    const ann = await signedIn();
    await redis.configSet("min-replicas-to-write", "1");
    await until(async () => (await statusOf(ann)) === "503 sessions_unavailable");
    await redis.configSet("min-replicas-to-write", "0");
    await until(async () => (await statusOf(ann)) === "200");
  });

  it("ends by a sign-out while the store is out of reach", async () => {
    const { proxy, signedIn } = await loginSite();
    const ann = await signedIn();
    const [cookie, state] = [ann.cookie(), join(proxy.folder, "state")];
    renameSync(state, `${state}.away`);
    writeFileSync(state, "");
    expect([(await signOut(ann)).status, ann.jar.has("__Host-jwtd")]).to.deep.equal([303, false]);
    rmSync(state);
    renameSync(`${state}.away`, state);
    expect(await withCookie(proxy, cookie)).to.equal("401 token_expired");
    await until(() => readdirSync(join(state, "sessions")).length === 0);
  });

  it("waits out a full disk without spending its refresh token, and can be signed out meanwhile", async function () {
    const { proxy, provider, signedIn, logOut } = await loginSite({
      start: launchProxy,
      top: { sessions: { refresh: "1s" } },
    });
    const visitors = [await signedIn(), await signedIn(), await signedIn(), await signedIn("bob")];
    const lift = await fillDisk(this, proxy);
    await until(async () =>
      (await Promise.all(visitors.map(statusOf))).every((each) => each === "503 sessions_unavailable"),
    );
    expect([(await signOut(visitors[2])).status, await logOut({ sub: "bob" })]).to.deep.equal([303, 200]);
    await lift();
    await until(
      async () => (await Promise.all(visitors.map(statusOf))).join() === "200,200,401 token_missing,401 token_expired",
    );
    expect(provider.grants).not.to.include("error");
    await proxy.stop("SIGTERM");
    expect(readdirSync(join(proxy.folder, "state"), { recursive: true }).join()).not.to.contain(".tmp");
  });

  it("is all that suffers: a worker is replaced, and an edit is served", async function () {
    const { proxy, table } = await loginSite({ start: launchProxy, top: { workers: 2 } });
    rmSync(join(proxy.folder, "state"), { recursive: true });
    proxy.write("state", "");
    process.kill((await childrenOf(proxy.child.pid, this))[0], "SIGKILL");
    await proxy.says(({ msg }) => msg === "a worker was replaced");
    table.hosts["api.test"].routes = PUBLIC;
    proxy.write("routes.yaml", table);
    await proxy.says(({ msg }) => msg === "reloaded");
    expect((await proxy.request("/")).status).to.equal(200);
  });

  it("is cleaned up by one process, past what cannot be read", async () => {
    const folder = tempFolder();
    const [one, two] = [1, 2].map(() => new FolderState(folder, createLog({ write() {} }), clock));
    onCleanup(() => [one.close(), two.close()]);
    const expired = async (key) => {
      await one.set(key, "", -1);
      utimesSync(join(folder, `${key}.json`), 0, 0);
    };
    mkdirSync(join(folder, "a/b.json"), { recursive: true });
    await Promise.all(["a/a", "a/z", "z/a"].map(expired));
    await one.sweepIfDue();
    await expired("z/b");
    await two.sweepIfDue();
    expect(["a", "z"].map((kind) => readdirSync(join(folder, kind)))).to.deep.equal([["b.json"], ["b.json"]]);
  });

  it("does not start on a Redis that cannot keep it", async function () {
    const [port, cwd] = [await freePort(), tempFolder()];
    writeFileSync(join(cwd, "sentinel.conf"), "");
    const sentinel = launch(
      need(this, "redis-server"),
      ["sentinel.conf", "--sentinel", "--bind", "127.0.0.1", "--port", port],
      { cwd },
    );
    await sentinel.says(({ line }) => /Sentinel ID/.test(line));
    for (const [redis, cause] of [
      [(await startRedis(this, "--cluster-enabled", "yes")).url, "Redis Cluster"],
      [(await startRedis(this, ..."--user default on nopass ~* +@all -eval".split(" "))).url, "EVAL"],
      [`redis://127.0.0.1:${port}`, "Sentinel"],
    ]) {
      const { code, stderr } = await run("jwtd-proxy", [
        "-c",
        siteFolder(tableOf("http://127.0.0.1:1", PUBLIC, {}, { redis })).file,
      ]);
      expect([code, stderr.includes(cause)], stderr).to.deep.equal([1, true]);
    }
  });
});

describe("a back-channel logout", () => {
  it("ends the sessions before it, and no later one, wherever the clock is set", async () => {
    const { signedIn, logOut } = await loginSite();
    const first = await signedIn();
    skipTime(-20_000);
    await logOut({ sub: "ann" });
    skipTime(-5000);
    expect([await statusOf(first), await statusOf(await signedIn())]).to.deep.equal(["401 token_expired", "200"]);
  });

  it("is taken hundreds at a time", async () => {
    const { logOut } = await loginSite();
    expect(new Set(await Promise.all(Array.from({ length: 200 }, (_, n) => logOut({ sid: `s${n}` }))))).to.deep.equal(
      new Set([200]),
    );
  });

  it("ends a download, also after its session has run out", async () => {
    const { proxy, signedIn, logOut } = await loginSite({
      refresh: false,
      handler: (_request, response) => response.writeHead(200, { "Content-Length": 2 }).write("a"),
    });
    const download = await proxy.stream("/", { headers: { cookie: (await signedIn()).cookie() } });
    skipTime(16 * MINUTE);
    expect(await logOut({ sub: "ann", iat: seconds(16 * 60), exp: seconds(20 * 60) })).to.equal(200);
    await closed(download.on("error", () => {}).resume());
    expect(download.complete).to.equal(false);
  });
});

describe("a refresh", () => {
  for (const [what, answer, outcome] of [
    [
      "GitLab's refusal",
      answering(400, { error: "invalid_grant" }, { "WWW-Authenticate": 'Bearer error="invalid_grant"' }),
      "401 token_expired",
    ],
    ["Dex's refusal", answering(400, { error: "invalid_request" }), "401 token_expired"],
    ["a gateway's 404", answering(404, { error: "no_route" }), "200"],
    ["a gateway's 401", answering(401, { error: "unauthorized" }), "200"],
    ["a gateway's 200", answering(200, { status: "maintenance" }), "200"],
  ] as any) {
    it(`that gets ${what} leaves ${outcome} once the provider is back`, async () => {
      const { provider, signedIn } = await loginSite({ ttl: 3600 });
      const ann = await signedIn();
      provider.state.beforeToken = answer;
      skipTime(16 * MINUTE);
      await statusOf(ann);
      provider.state.beforeToken = () => {};
      skipTime(2 * MINUTE);
      expect([await statusOf(ann), provider.grants.includes("refresh_token")]).to.deep.equal([
        outcome,
        outcome === "200",
      ]);
    });
  }

  for (const refresh of [true, false]) {
    it(`takes a removed person's access within 15 minutes, ${refresh ? "with" : "without"} a refresh token`, async () => {
      const { provider, signedIn } = await loginSite({ ttl: 36_000, refresh });
      const ann = await signedIn();
      delete provider.people.ann;
      skipTime(13 * MINUTE);
      expect(await statusOf(ann)).to.equal("200");
      skipTime(2 * MINUTE);
      expect(await statusOf(ann)).to.equal("401 token_expired");
    });
  }

  it("that keeps failing takes access within an hour, however long the tokens last", async () => {
    const { provider, signedIn } = await loginSite({ ttl: 86_000 });
    const ann = await signedIn();
    provider.state.beforeToken = answering(403, { error: "unauthorized", error_description: "user is blocked" });
    skipTime(55 * MINUTE);
    expect(await statusOf(ann)).to.equal("200");
    skipTime(6 * MINUTE);
    expect(await statusOf(ann)).to.equal("503 login_unavailable");
  });

  it("that keeps failing is no use of the session", async () => {
    const { provider, signedIn } = await loginSite({ top: { sessions: { idle: "1h" } } });
    const ann = await signedIn();
    provider.state.beforeToken = answering(500, {});
    const outcomes = [];
    for (let n = 0; n < 3; n++) {
      skipTime(25 * MINUTE);
      outcomes.push(await statusOf(ann));
    }
    expect(outcomes).to.deep.equal(["503 login_unavailable", "503 login_unavailable", "401 token_expired"]);
  });
});

describe("a provider's habits", () => {
  /** Changes the answers of the token endpoint. */
  const changing = (change) => (response) => {
    const end = response.end.bind(response);
    response.end = async (body) => {
      response.removeHeader("Content-Length");
      end(JSON.stringify(await change(JSON.parse(body))));
    };
  };

  it("show in the session's end, as Keycloak's idle time does", async () => {
    const { provider, signedIn } = await loginSite();
    provider.state.beforeToken = changing((tokens) => ({ ...tokens, refresh_expires_in: 1800 }));
    expect((await (await signedIn()).request("/.jwtd/me")).json.expires).to.be.closeTo(Date.now() / 1000 + 1800, 60);
  });

  it("are named in the log, as an ID token in HS256 is", async () => {
    const { provider, proxy, visitor } = await loginSite();
    const id_token = await new SignJWT({}).setProtectedHeader({ alg: "HS256" }).sign(Buffer.alloc(32));
    provider.state.beforeToken = changing((tokens) => ({ ...tokens, id_token }));
    expect((await proxy.logOf(await visitor.signIn("ann"))).cause).to.contain("choose a Signing Key");
  });

  it("can be met by logoutUrl, as Cognito's sign-out can", async () => {
    const logoutUrl = "https://auth.test/logout?logout_uri=https%3A%2F%2Fapi.test%2F";
    const { signedIn } = await loginSite({ issuer: { client: { ...CLIENT, logoutUrl } } });
    expect((await signOut(await signedIn())).headers.location).to.contain(`${logoutUrl}&client_id=wiki`);
  });

  it("let no provider have the code of one that sends no iss", async () => {
    const quiet = { client: { redirect_uris: ["https://api.test/.jwtd/callback/b"] } };
    const [a, b] = [await startLoginProvider(["https://api.test"]), await startLoginProvider([], quiet)];
    b.state.sendsIss = false;
    const issuers = { a: { issuer: a.issuer, client: CLIENT }, b: { issuer: b.issuer, client: CLIENT } };
    const top = { issuers, cert: undefined, publicPort: 443 };
    const visitor = visitorOf(await startProxy(tableOf(await startBackend(), PRIVATE, { login: ["a", "b"] }, top)));
    const begin = async (name) => new URL((await visitor.open(`/.jwtd/login?issuer=${name}`)).headers.location);
    const [atA, atB] = [await begin("a"), await begin("b")];
    const callback = (await authorizeAt(atB.href, "ann")).replace(/&iss=[^&]*/, "");
    const stolen = callback.replace(/state=[^&]*/, `state=${atA.searchParams.get("state")}`);
    expect([(await visitor.open(stolen)).status, a.grants]).to.deep.equal([400, []]);
    expect([(await visitor.open(callback)).status, await statusOf(visitor)]).to.deep.equal([302, "200"]);
  });
});
