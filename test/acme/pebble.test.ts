import { randomBytes } from "node:crypto";
import { readdirSync, readFileSync, statSync } from "node:fs";
import { join } from "node:path";
import { expect } from "chai";
import { startPebble } from "../support/acme.ts";
import { clientFor } from "../support/client.ts";
import { startRedis } from "../support/databases.ts";
import { CA } from "../support/keys.ts";
import { launchServer, run } from "../support/programs.ts";
import { launchProxy, PUBLIC } from "../support/proxy.ts";
import { startBackend } from "../support/servers.ts";
import { until } from "../support/wait.ts";
import { issueCertificate } from "../../src/tls/development-ca.ts";

const outcome = (proxy, name) =>
  proxy.says(({ host, msg }) => host === name && /^(?:got a|cannot get a) certificate/.test(msg));
const obtains = async (proxy, name) => expect((await outcome(proxy, name)).msg).to.equal("got a certificate");
const serialAt = async (client) => (await client.connect()).getPeerCertificate().serialNumber;
const command = ({ file }, ...args) => run("jwtd-proxy", [...args, "--config", file]);

async function tableFor(pebble, hosts, top = {}) {
  const { url } = await startBackend();
  const entries = Object.entries(hosts).map(([name, tls]) => [
    name,
    { backend: url, tls, routes: PUBLIC, ignore: "shared_backend" },
  ]);
  return { listen: "127.0.0.1:0", acme: pebble.acme, hosts: Object.fromEntries(entries), ...top };
}

/** Forces a renewal, and waits until the running proxy shows the new certificate. */
async function renews(proxy, client, name) {
  const before = await serialAt(client);
  const { code, stdout, stderr } = await command(proxy, "certs", "renew", name);
  expect([code, stderr]).to.deep.equal([0, ""]);
  expect(stdout).to.include(`${name} has a new certificate`);
  await until(async () => (await serialAt(client)) !== before);
}

describe("ACME against Pebble, which rejects 30% of nonces", function () {
  this.timeout(90_000);

  it("gets and renews by HTTP-01 on two workers, with no lost connection and no order after a restart", async function () {
    const pebble = await startPebble(this);
    const top = { workers: 2, admin: "127.0.0.1:0", redirectHttp: `127.0.0.1:${pebble.httpPort}` };
    const proxy = await launchProxy(await tableFor(pebble, { "shop.test": "acme" }, top));
    await obtains(proxy, "shop.test");
    expect((await proxy.says(({ challenge }) => challenge)).challenge).to.equal("http-01");
    const client = clientFor(proxy.port, { ca: pebble.root, name: "shop.test" });
    for (const servername of ["unknown.test", ""]) {
      expect(await client.connect({ servername, rejectUnauthorized: false }).catch(() => "none")).to.equal("none");
    }
    const on = client.session();
    expect((await client.request2("/", { on })).status).to.equal(200);
    const expiry = Date.parse((await client.connect()).getPeerCertificate().valid_to);
    const line = `jwtd_certificate_expiry_timestamp_seconds{host="shop.test"} ${expiry / 1000}`;
    await until(async () => (await (await proxy.report("/metrics")).text()).includes(line));
    const [listed] = JSON.parse((await command(proxy, "certs", "--json")).stdout);
    expect([listed.host, listed.source, Date.parse(listed.expires)]).to.deep.equal(["shop.test", "acme", expiry]);

    await renews(proxy, client, "shop.test");
    expect((await client.request2("/", { on })).status).to.equal(200);
    const state = join(proxy.folder, "state");
    const files = readdirSync(state, { recursive: true, encoding: "utf8" }).filter((name) => name.endsWith(".json"));
    expect(files.map((name) => statSync(join(state, name)).mode & 0o777)).to.deep.equal([0o600, 0o600, 0o600]);

    await proxy.stop("SIGTERM");
    const again = await launchServer("jwtd-proxy", ["--config", proxy.file]);
    expect((await clientFor(again.port, { ca: pebble.root, name: "shop.test" }).request("/")).status).to.equal(200);
    await until(async () => /expiry_timestamp_seconds\{/.test(await (await again.report("/metrics")).text()));
    await again.stop("SIGTERM");
    expect(pebble.orders()).to.equal(2);
    expect(proxy.output.stdout).not.to.include("PRIVATE KEY");
  });

  it("gets and renews by TLS-ALPN-01 with an external account, beside an RSA host and with client certificates", async function () {
    const key = randomBytes(32).toString("base64url");
    const config = { externalAccountBindingRequired: true, externalAccountMACKeys: { ours: key } };
    const pebble = await startPebble(this, { config });
    const rsa = await issueCertificate(CA, ["api.test"], "rsa");
    const hosts = { "shop.test": "acme", "api.test": { cert: "rsa.crt", key: "rsa.key" } };
    const table: any = await tableFor(
      pebble,
      { ...hosts, "staff.test": { acme: true, clientCa: "ca.crt" } },
      { listen: `127.0.0.1:${pebble.tlsPort}`, admin: "127.0.0.1:0" },
    );
    const proxy = await launchProxy(table, { "rsa.crt": rsa.cert, "rsa.key": rsa.key });
    for (const name of ["shop.test", "staff.test"]) expect((await outcome(proxy, name)).msg).to.include('add "eab');
    await until(async () =>
      (await (await proxy.report("/metrics")).text()).includes('jwtd_acme_failures{host="shop.test"} 1'),
    );
    expect((await proxy.request("/")).status).to.equal(200);

    proxy.write("routes.yaml", { ...table, acme: { ...table.acme, eab: { kid: "ours", key } } });
    for (const name of ["shop.test", "staff.test"]) {
      await proxy.says(({ host, msg }) => host === name && msg === "got a certificate");
    }
    const [shop, staff] = ["shop.test", "staff.test"].map((name) => clientFor(proxy.port, { ca: pebble.root, name }));
    for (const maxVersion of ["TLSv1.2", "TLSv1.3"]) {
      expect((await shop.request("/", { maxVersion })).status).to.equal(200);
    }
    expect((await staff.request("/", await issueCertificate(CA, ["alice"]))).status).to.equal(200);
    expect(await staff.request("/").catch(() => "refused")).to.equal("refused");
    const probe = shop.connect({ ALPNProtocols: ["acme-tls/1"], rejectUnauthorized: false });
    expect(await probe.catch(() => "no challenge")).to.equal("no challenge");
    await renews(proxy, shop, "shop.test");
    expect(proxy.output.stdout).not.to.include(key);
  });

  it("gets a wildcard and its domain through the DNS hook, and renews the wildcard", async function () {
    const pebble = await startPebble(this);
    const top = { acme: { ...pebble.acme, dnsHook: pebble.hook } };
    const proxy = await launchProxy(await tableFor(pebble, { "*.shop.test": "acme", "shop.test": "acme" }, top));
    for (const name of ["*.shop.test", "shop.test"]) await obtains(proxy, name);
    const client = clientFor(proxy.port, { ca: pebble.root, name: "any.shop.test" });
    expect((await client.request("/")).status).to.equal(200);
    expect(readFileSync(`${pebble.hook}.calls`, "utf8")).to.equal(
      "present _acme-challenge.shop.test.\ncleanup _acme-challenge.shop.test.\n".repeat(2),
    );
    await renews(proxy, client, "*.shop.test");
    const stranger = await command(proxy, "certs", "renew", "any.shop.test");
    expect([stranger.code, pebble.orders()]).to.deep.equal([1, 3]);
    expect(stranger.stderr).to.include('has no host "any.shop.test" with "tls: acme"');
  });

  it("places one order for two proxies that share Redis, and lets either answer the challenge", async function () {
    const [pebble, redis] = await Promise.all([startPebble(this), startRedis(this)]);
    const table = await tableFor(pebble, { "shop.test": "acme" }, { redis: redis.url, stateSecret: "s".repeat(32) });
    const reachable = await launchProxy({ ...table, redirectHttp: `127.0.0.1:${pebble.httpPort}` });
    const hidden = await launchProxy({ ...table, redirectHttp: "127.0.0.1:0" });
    const clients = [reachable, hidden].map(({ port }) => clientFor(port, { ca: pebble.root, name: "shop.test" }));
    const serials = await Promise.all(clients.map((client) => until(() => serialAt(client))));
    expect([serials[1], pebble.orders()]).to.deep.equal([serials[0], 1]);

    const more = { ...table.hosts, "new.test": table.hosts["shop.test"] };
    reachable.write("routes.yaml", { ...table, hosts: more, redirectHttp: `127.0.0.1:${pebble.httpPort}` });
    await renews(hidden, clients[0], "shop.test");
    await obtains(reachable, "new.test");
    expect(readdirSync(hidden.folder)).not.to.include("state");

    await redis.stop();
    for (const client of clients) expect((await client.request("/")).status).to.equal(200);
  });

  it("says why a validation failed", async function () {
    const pebble = await startPebble(this);
    const proxy = await launchProxy(await tableFor(pebble, { "shop.test": "acme" }, { redirectHttp: "127.0.0.1:0" }));
    const { level, msg } = await outcome(proxy, "shop.test");
    expect(level).to.equal("error");
    expect(msg).to.include("the CA says connection").and.include(`:${pebble.httpPort}`);
    await until(async () =>
      /none yet, next order .*, the last failed: the CA/.test((await command(proxy, "certs")).stdout),
    );
  });
});
