import { existsSync, readdirSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { expect } from "chai";
import { DAY, script, startStandIn } from "../support/acme.ts";
import { clock, onCleanup, skipTime } from "../support/cleanup.ts";
import { clientFor } from "../support/client.ts";
import { need, run } from "../support/programs.ts";
import { PUBLIC, startProxy, TLS } from "../support/proxy.ts";
import { startBackend } from "../support/servers.ts";
import { until } from "../support/wait.ts";
import { createLog } from "../../src/base/log.ts";
import { FolderState } from "../../src/state/folder-state.ts";
import { Renewals } from "../../src/tls/acme/renewals.ts";

const [MINUTE, HOUR] = [60_000, 3_600_000];
const windowAt = (start, end) => ({ start: new Date(start).toISOString(), end: new Date(end).toISOString() });

/** A proxy with api.test on files and these hosts on ACME. Renewals run only within `tick`, as after a restart. */
async function site(ca, { names = ["shop.test"], acme = {}, hookTimeout }: any = {}) {
  const { url: backend } = await startBackend();
  const hosts = Object.fromEntries(names.map((name) => [name, { backend, tls: "acme", routes: PUBLIC }]));
  const table = {
    listen: "127.0.0.1:0",
    acme: { ...ca.acme, ...acme },
    hosts: { ...hosts, "api.test": { backend, tls: TLS, routes: PUBLIC } },
  };
  const proxy = await startProxy(table);
  const lines = [];
  const log = createLog({ write: (line) => lines.push(JSON.parse(line)) });
  const folder = join(proxy.folder, "state");
  const state = new FolderState(folder, log, clock);
  onCleanup(() => state.close());
  const start = async () => {
    const renewals = new Renewals({ state, log, hasHttpPort: true, clock, hookTimeout });
    onCleanup(() => renewals.close());
    renewals.use((await proxy.load()).acme);
    return renewals;
  };
  /** Moves the clock on, does what is due, and returns the number of orders so far. */
  const tick = async (milliseconds = 0) => {
    skipTime(milliseconds);
    const renewals = await start();
    await renewals.catchUp();
    result.statuses = renewals.statuses;
    await renewals.close();
    return ca.orders.length;
  };
  const serial = async () =>
    (await clientFor(proxy.port, { name: names[0] }).connect({ rejectUnauthorized: false })).getPeerCertificate()
      .serialNumber;
  const fileOf = (kind) => join(folder, `acme-${kind}`, readdirSync(join(folder, `acme-${kind}`))[0]);
  const complaints = () => lines.filter(({ level }) => level !== "info").map(({ level, msg }) => `${level}: ${msg}`);
  const result = { proxy, table, start, tick, serial, fileOf, complaints, statuses: [] };
  return result;
}

describe("ACME renewal, against a stand-in CA", () => {
  it("asks again for an order and a certificate that the CA once answers with 500", async () => {
    const seen = [];
    const refuse = (path) => {
      const fails = seen.includes("/finalize/1") && !seen.slice(seen.indexOf("/finalize/1")).includes(path);
      seen.push(path);
      return fails && { status: 500, type: "serverInternal" };
    };
    const { tick, complaints } = await site(await startStandIn({ refuse }));
    expect([await tick(), complaints()]).to.deep.equal([1, []]);
    expect(seen.slice(-4)).to.deep.equal(["/order/1", "/order/1", "/cert/1", "/cert/1"]);
  });
  for (const days of [90, 6]) {
    it(`renews a certificate of ${days} days with a third left, and not at any restart before`, async () => {
      const { tick, serial } = await site(await startStandIn({ days }));
      expect(await serial().catch(() => "none")).to.equal("none");
      for (let restart = 0; restart < 7; restart++) expect(await tick(8 * MINUTE)).to.equal(1);
      expect(await serial()).to.equal("8701");
      expect(await tick((days * DAY * 2) / 3 - HOUR)).to.equal(1);
      expect(await tick(HOUR)).to.equal(2);
      expect(await serial()).to.equal("8702");
    });
  }

  it("renews by its own timer", async () => {
    const ca = await startStandIn();
    const shop = await site(ca);
    await shop.tick();
    skipTime(shop.statuses[0].expiry - 30 * DAY - 1000 - clock());
    await shop.start();
    await until(() => ca.orders.length === 2);
  });

  it("places one order when several machines start together", async () => {
    const ca = await startStandIn();
    const { start } = await site(ca, { names: ["a.test", "b.test"] });
    await Promise.all((await Promise.all([start(), start(), start()])).map((each) => each.catchUp()));
    expect(ca.orders.map(({ identifiers }) => identifiers[0].value)).to.have.members(["a.test", "b.test"]);
    expect(ca.accounts).to.equal(1);
  });

  it("follows the CA's window, later or earlier than a third, and names the certificate that it replaces", async () => {
    let window = windowAt(clock() + 80 * DAY, clock() + 81 * DAY);
    const ca = await startStandIn({ window: () => window });
    const { tick } = await site(ca);
    expect([await tick(), await tick(), await tick(30 * MINUTE)]).to.deep.equal([1, 1, 1]);
    // The serial number 0x8701, with the zero that DER puts before it.
    expect(ca.asked).to.have.length(1);
    expect(ca.asked[0]).to.match(/^[\w-]{27}\.AIcB$/);
    expect(await tick(79 * DAY)).to.equal(1);
    expect(await tick(2 * DAY)).to.equal(2);
    expect(ca.orders.map(({ replaces }) => replaces)).to.deep.equal([undefined, ca.asked[0]]);

    // As before a revocation. A CA that says so of every certificate gets one order an hour.
    window = windowAt(clock() - 2 * HOUR, clock() - HOUR);
    expect([await tick(2 * HOUR), await tick(), await tick(50 * MINUTE)]).to.deep.equal([3, 3, 3]);
  });

  it("orders again without `replaces` if the CA refuses it", async () => {
    const refuse = (_path, payload) => payload?.replaces && { status: 409, type: "alreadyReplaced" };
    const ca = await startStandIn({ refuse, window: () => windowAt(clock() - 2 * HOUR, clock() - HOUR) });
    const { tick, serial, complaints } = await site(ca);
    await tick();
    await tick(2 * HOUR);
    expect(ca.orders.map((order) => "replaces" in order)).to.deep.equal([false, true, false]);
    expect([await serial(), complaints()]).to.deep.equal(["8703", []]);
  });

  for (const [name, window] of Object.entries({
    "is not one": { start: "soon" },
    "begins after the expiry": windowAt(Date.now() + 200 * DAY, Date.now() + 201 * DAY),
  })) {
    it(`keeps to a third if the CA's window ${name}`, async () => {
      const { tick, complaints } = await site(await startStandIn({ window: () => window }));
      expect([await tick(), await tick(59 * DAY), await tick(2 * DAY)]).to.deep.equal([1, 1, 2]);
      expect(complaints()[0]).to.include("the CA gave no renewal information");
    });
  }

  it("serves on while renewal fails, says so at once, and waits twice as long each time", async () => {
    const ca = await startStandIn();
    const shop = await site(ca);
    await shop.tick();
    ca.refuse = (path) => path === "/new" && { status: 500, type: "serverInternal" };
    expect(await shop.tick(61 * DAY)).to.equal(2);
    expect(shop.complaints()).to.deep.equal([
      "warn: renewal failed, and the current certificate serves on: the CA says serverInternal: not now",
    ]);
    const orders = [];
    for (const minutes of [1, 1, 3, 1, 7, 1]) orders.push(await shop.tick(minutes * MINUTE));
    expect(orders).to.deep.equal([2, 3, 3, 4, 4, 5]);
    expect([await shop.serial(), shop.statuses[0].failures]).to.deep.equal(["8701", 4]);
    ca.refuse = () => undefined;
    await shop.tick(16 * MINUTE);
    expect([await shop.serial(), shop.statuses[0].failures]).to.deep.equal(["8706", 0]);
  });

  for (const [form, value] of Object.entries({
    seconds: () => "86400",
    "a date": () => new Date(clock() + DAY).toUTCString(),
  })) {
    it(`waits out a 429 whose Retry-After is ${form}, through restarts, new settings and \`certs renew\``, async () => {
      const problem = { status: 429, type: "rateLimited", headers: { "retry-after": value() } };
      const ca = await startStandIn({ refuse: (path) => path === "/new" && ca.orders.length === 1 && problem });
      const { tick, proxy, table, serial } = await site(ca);
      await tick();
      proxy.write("routes.yaml", { ...table, acme: { ...table.acme, email: "new@example.com" } });
      const forced = await run("jwtd-proxy", ["certs", "renew", "shop.test", "--config", proxy.file]);
      expect(forced.stderr).to.match(/shop.test was not renewed: wait until .*rateLimited/);
      expect([forced.code, await tick(23 * HOUR), await tick(HOUR)]).to.deep.equal([1, 1, 2]);
      expect(await serial()).to.equal("8702");
    });
  }

  it("holds back the other hosts after a rate limit", async () => {
    const ca = await startStandIn({ refuse: (path) => path === "/new" && { status: 429, type: "rateLimited" } });
    const names = Array.from({ length: 12 }, (_, n) => `h${n}.test`);
    expect(await (await site(ca, { names })).tick()).to.be.within(1, 4);
  });

  it("tries again at once after a rejected nonce, and registers again with a CA that has lost the account", async () => {
    const problems = ["badNonce", "badNonce", "accountDoesNotExist"];
    const ca = await startStandIn({ refuse: (path) => path === "/new" && problems[0] && { type: problems.shift() } });
    const { tick, complaints } = await site(ca);
    expect([await tick(), ca.accounts, complaints()]).to.deep.equal([4, 2, []]);
  });

  it("keeps an account and certificates for each directory", async () => {
    const [staging, production] = [await startStandIn({ days: 30 }), await startStandIn()];
    const shop = await site(staging);
    const days = [];
    for (const { acme } of [staging, production, staging, production]) {
      shop.proxy.write("routes.yaml", { ...shop.table, acme });
      await shop.tick();
      days.push(Math.round((shop.statuses[0].expiry - clock()) / DAY));
    }
    expect(days).to.deep.equal([30, 90, 30, 90]);
    for (const ca of [staging, production]) expect([ca.accounts, ca.orders.length]).to.deep.equal([1, 1]);
  });

  const record = (value) => JSON.stringify({ version: 1, value: JSON.stringify(value) });
  for (const damage of ["", "\0\0{", record(null), record({ version: 1, key: 7, failures: "many" })]) {
    it(`serves on and rebuilds a lock, a schedule and an account that hold ${JSON.stringify(damage)}`, async () => {
      const { tick, serial, fileOf, complaints } = await site(await startStandIn());
      await tick();
      const schedule = fileOf("schedules");
      for (const file of [schedule, fileOf("accounts"), schedule.replace(/json$/, "lock")]) writeFileSync(file, damage);
      expect([await tick(), await serial()]).to.deep.equal([1, "8701"]);
      expect(complaints()[0]).to.match(/acme-schedules.* is damaged/);
      expect(readFileSync(schedule, "utf8")).to.include("retryAt");
      expect([await tick(61 * DAY), await serial()]).to.deep.equal([2, "8702"]);
    });
  }

  for (const [what, spoil] of Object.entries({
    "is cut short": (text) => text.slice(0, 300),
    "has a damaged chain": (text) =>
      text.replace("-----END CERTIFICATE-----", "$&\\\\n-----BEGIN CERTIFICATE-----\\\\nAAAA\\\\n$&"),
  })) {
    it(`replaces a stored certificate that ${what}, and shows it until then`, async () => {
      const { tick, serial, fileOf, complaints } = await site(await startStandIn());
      await tick();
      await serial();
      writeFileSync(fileOf("certificates"), spoil(readFileSync(fileOf("certificates"), "utf8")));
      skipTime(2 * MINUTE);
      expect(await serial()).to.equal("8701");
      expect([await tick(2 * MINUTE), await serial()]).to.deep.equal([2, "8702"]);
      expect(complaints()[0]).to.match(/acme-certificates.* is damaged/);
    });
  }

  it("leaves alone what a later version stored", async () => {
    const { tick, fileOf, complaints } = await site(await startStandIn());
    await tick();
    writeFileSync(fileOf("certificates"), record({ version: 2 }));
    expect(await tick(DAY)).to.equal(1);
    expect(complaints().join()).to.include("has format version 2, and this jwtd reads 1");
  });

  it("says that the CA cannot be reached, and serves the other hosts", async () => {
    const ca = await startStandIn();
    ca.server.prependListener("connection", (socket) => socket.destroy());
    const { tick, proxy, complaints } = await site(ca);
    await tick();
    expect(complaints().join()).to.include(`error: cannot get a certificate: ${ca.acme.directory}: `);
    expect((await proxy.request("/")).status).to.equal(200);
  });

  it("points to ca when the directory's certificate is not trusted", async () => {
    const { tick, complaints } = await site(await startStandIn(), { acme: { ca: undefined } });
    await tick();
    expect(complaints().join()).to.include('name that certificate as "ca"');
  });

  it("says why a hook failed, and still has it clean up", async function () {
    need(this, "touch");
    const dnsHook = script('[ "$1" = cleanup ] && exec touch "$0.cleaned"; echo no such zone >&2; exit 3');
    const { tick, complaints } = await site(await startStandIn({ wantsDns: true }), { acme: { dnsHook } });
    await tick();
    expect(complaints()).to.deep.equal([
      `error: cannot get a certificate: the DNS hook "${dnsHook} present" ended with status 3: no such zone`,
    ]);
    expect(existsSync(`${dnsHook}.cleaned`)).to.equal(true);
  });

  const HANGS = '[ "$1" = cleanup ] && exit; sleep 60 & echo $! > "$0.pid"; wait';

  it("gives up on a hook that hangs", async function () {
    need(this, "sleep");
    const options = { acme: { dnsHook: script(HANGS) }, hookTimeout: 200 };
    const { tick, complaints } = await site(await startStandIn({ wantsDns: true }), options);
    await tick();
    expect(complaints().join()).to.include('present" did not end within 0.2 s');
  });

  it("serves while a hook runs, ends it and its children at shutdown, and counts that as no failure", async function () {
    need(this, "sleep");
    const ps = need(this, "ps");
    const dnsHook = script(HANGS);
    const ca = await startStandIn({ wantsDns: true });
    const { start, tick, proxy, complaints } = await site(ca, { acme: { dnsHook } });
    const renewals = await start();
    const pid = await until(() => Number(readFileSync(`${dnsHook}.pid`, "utf8")));
    expect((await proxy.request("/")).status).to.equal(200);
    await renewals.close();
    await until(async () => /^Z?$/.test((await run(ps, ["-o", "state=", "-p", pid])).stdout.trim()));
    ca.wantsDns = false;
    expect([await tick(), complaints()]).to.deep.equal([2, []]);
  });
});
