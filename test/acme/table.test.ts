import { cpSync, existsSync, readFileSync, writeFileSync } from "node:fs";
import { once } from "node:events";
import { connect, createServer } from "node:net";
import { join } from "node:path";
import { text } from "node:stream/consumers";
import { expect } from "chai";
import { startStandIn } from "../support/acme.ts";
import { tempFolder } from "../support/cleanup.ts";
import { clientFor, verdict } from "../support/client.ts";
import { filesLoadedBy } from "../support/loaded.ts";
import { launchServer, need, ROOT, run } from "../support/programs.ts";
import { PUBLIC, siteFolder, startProxy, tableOf } from "../support/proxy.ts";
import { freePort, serve, startBackend } from "../support/servers.ts";
import { configOf, problemsOf } from "../support/table.ts";
import { createLog } from "../../src/base/log.ts";
import { FolderState } from "../../src/state/folder-state.ts";
import { sortHello } from "../../src/tls/acme/hello.ts";
import { AcmeStore } from "../../src/tls/acme/store.ts";

/** Only tests that place no order name it. */
const UNUSED = { directory: "https://127.0.0.1:14000/dir", agreeToTerms: true };
const withAcme = (top = {}, name = "shop.test", tls: any = "acme") => ({
  listen: "127.0.0.1:0",
  acme: UNUSED,
  hosts: { [name]: { backend: "http://127.0.0.1:1", tls, routes: PUBLIC } },
  ...top,
});
const blocksOf = (page, language) =>
  [...readFileSync(join(ROOT, "docs", page), "utf8").matchAll(new RegExp(`\`\`\`${language}\n(.*?)\`\`\``, "gs"))].map(
    ([, block]) => block,
  );

describe("ACME in the table", () => {
  const mistakes: [object, string][] = [
    [withAcme({ acme: { directory: UNUSED.directory } }), 'write "acme: {agreeToTerms: true}"'],
    [withAcme({}, "*.shop.test"), 'add "dnsHook"'],
    [withAcme({}, "127.0.0.1"), "needs a DNS name"],
    [withAcme({}, "my_shop.test"), 'a name with "_"'],
    [withAcme({ listen: "http://:8080" }), "needs TLS"],
    [withAcme({ redis: "redis://127.0.0.1" }), 'add "stateSecret'],
    [withAcme({}, "shop.test", false), 'write "listen: http://:8080"'],
    [withAcme({}, "shop.test", "auto"), "expected {cert: FILE, key: FILE}, or acme"],
    [withAcme({}, "shop.test", { acme: true, cert: "a.crt" }), 'remove "cert"'],
    [withAcme({}, "shop.test", { acme: false, cert: "a.crt" }), '"key" is missing'],
    [withAcme({ acme: { ...UNUSED, directory: "http://ca.test/dir" } }), "the https URL"],
    [withAcme({ acme: { ...UNUSED, email: "a@b.test, c@d.test" } }), "an address such as"],
    [withAcme({ acme: { ...UNUSED, eab: { kid: "a", key: "hunter2!" } } }), "in base64url"],
    [withAcme({ egressProxy: "user:hunter2@proxy.test" }), "expected env, or a URL"],
  ];
  for (const [table, message] of mistakes) {
    it(`says: ${message}`, () => {
      const problems = problemsOf(JSON.stringify(table));
      expect(problems).to.have.length(1);
      expect(problems[0]).to.include(message).and.not.include("hunter2");
    });
  }

  it("is checked with no word to the CA and nothing stored, and a hook that cannot run is an error", async () => {
    const ca = await startStandIn();
    const { file, folder, write } = siteFolder(withAcme({ acme: ca.acme }));
    expect((await run("jwtd-proxy", ["check", "--strict", "--config", file])).code).to.equal(0);
    write("routes.yaml", withAcme({ acme: { ...ca.acme, dnsHook: "ca.crt" } }));
    expect((await run("jwtd-proxy", ["check", "--config", file])).stdout).to.include("an executable file");
    expect([ca.sockets.items.length, existsSync(join(folder, "state"))]).to.deep.equal([0, false]);
  });

  it("loads its code only for a table that uses it", async () => {
    const loadsAcme = async (table) => (await filesLoadedBy(table)).some((file) => file.includes("/src/tls/acme/"));
    const plain = tableOf(await startBackend(), PUBLIC, {}, { redirectHttp: "127.0.0.1:0" });
    const { acme } = await startStandIn();
    const both = { ...plain, acme, hosts: { ...plain.hosts, ...withAcme().hosts } };
    expect(await Promise.all([loadsAcme(plain), loadsAcme(both)])).to.deep.equal([false, true]);
  });

  it("opens what format 1 stored", async () => {
    const { url: backend } = await startBackend();
    const hosts = { "shop.test": { backend, tls: "acme", routes: PUBLIC } };
    const { file, folder } = siteFolder(withAcme({ hosts }));
    const fixture = join(ROOT, "test/fixtures/acme-v1");
    cpSync(join(fixture, "state"), join(folder, "state"), { recursive: true });
    const [listed] = JSON.parse((await run("jwtd-proxy", ["certs", "--json", "--config", file])).stdout);
    expect(listed).to.include({ nextOrder: "2100-01-01T00:00:00Z", failures: 1, error: "the CA says no" });
    const log = createLog({ write: expect.fail });
    const state = new FolderState(join(folder, "state"), log);
    const account = await new AcmeStore(state, UNUSED.directory, log).account().finally(() => state.close());
    expect(account).to.include({ url: "https://127.0.0.1:14000/my-account/1", email: "ops@example.com" });
    const { port } = await launchServer("jwtd-proxy", ["--config", file]);
    const client = clientFor(port, { name: "shop.test", ca: readFileSync(join(fixture, "ca.crt"), "utf8") });
    expect((await client.request("/")).status).to.equal(200);
  });

  it("knows a validation whose hello comes a byte at a time, and hangs up on half a hello", async () => {
    const record = Buffer.from("\x16\x03\x01\x00\x13..\x00\x10\x00\x0d\x00\x0b\x0aacme-tls/1", "latin1");
    const { port } = await serve(
      createServer((socket) =>
        sortHello(socket, 1000, (isValidation) => socket.end(`${isValidation} ${socket.read().length}`)),
      ),
    );
    const send = async (bytes) => {
      const socket = connect({ port, host: "127.0.0.1", noDelay: true });
      await once(socket, "connect");
      for (const byte of bytes) await new Promise((done) => socket.write(Buffer.of(byte), () => setImmediate(done)));
      return text(socket);
    };
    const answers = await Promise.all([record, Buffer.from(record).fill("x", 20), record.subarray(0, 9)].map(send));
    expect(answers).to.deep.equal(["true 24", "false 24", ""]);
  });
});

describe("redirectHttp", () => {
  const start = async (top = {}) => {
    const [backend, port] = [await startBackend(), await freePort()];
    const table = tableOf(backend, [{ path: "/a", require: {} }], {}, { redirectHttp: `127.0.0.1:${port}`, ...top });
    table.hosts["*.api.test"] = table.hosts["api.test"];
    const raw = (bytes) => {
      const socket = connect(port, "127.0.0.1");
      socket.write(bytes, "latin1");
      return text(socket);
    };
    return { backend, raw, proxy: await startProxy(table), plain: clientFor(port, { plain: true }) };
  };

  it("sends any request for a known host to its origin, and none to a backend", async () => {
    const { backend, proxy, plain } = await start();
    for (const path of ["/a?b=%2F&c", "//evil.test/x", "/\\evil.test", "/.well-known/acme-challenge/abc"]) {
      const answer = await plain.request(path, { host: "API.test:80", method: "POST", body: "x" });
      expect([answer.status, answer.headers.location]).to.deep.equal([308, `https://api.test:${proxy.port}${path}`]);
      expect(await proxy.logOf(answer)).to.include({ host: "api.test", status: 308 });
    }
    expect(verdict(await plain.request("/a", { host: "evil.test" }))).to.equal("404 unknown_host");
    expect(verdict(await plain.request("*", { method: "OPTIONS" }))).to.equal("400 bad_request");
    expect(backend.requests.items).to.have.length(0);
  });

  it("uses publicPort, and the request's own name under a wildcard", async () => {
    const { plain } = await start({ publicPort: 443 });
    expect((await plain.request("/", { host: "a.api.test" })).headers.location).to.equal("https://a.api.test/");
  });

  it("reads a balancer's PROXY header, as the main port does", async () => {
    const { raw, proxy } = await start({ proxyProtocol: true, trustedProxies: ["127.0.0.1"] });
    const request = "GET / HTTP/1.1\r\nHost: api.test\r\nConnection: close\r\n\r\n";
    expect(await raw(`PROXY TCP4 192.0.2.7 192.0.2.1 1234 80\r\n${request}`)).to.match(/^HTTP\/1.1 308/);
    expect((await proxy.logs.find(({ status }) => status === 308)).client).to.equal("192.0.2.7");
  });
});

describe("the docs on HTTPS", () => {
  it("have a table that loads, and settings that fit it", () => {
    const [table, ...settings] = blocksOf("https.md", "yaml");
    const env = { CLIENT_SECRET: "secret", EAB_KEY: "c2VjcmV0" };
    expect(problemsOf(table, env)).to.deep.equal([]);
    expect(configOf(table, env).table.hosts.get("wiki.example.com").login).to.have.length(1);
    expect(settings).to.have.length(2);
    for (const each of settings) expect(problemsOf(table.replace(/^acme:\n(?: .*\n)+/m, each), env)).to.deep.equal([]);
  });

  for (const page of ["deployment.md"]) {
    it(`have systemd units in ${page} that systemd-analyze accepts`, async function () {
      const analyze = need(this, "systemd-analyze");
      const units = blocksOf(page, "ini");
      expect(units).not.to.have.length(0);
      const file = join(tempFolder(), "jwtd-proxy.service");
      const verify = async (unit) => {
        writeFileSync(file, unit.replaceAll(/\/usr\/local\/bin\/([\w-]+)/g, join(ROOT, "dist/cli/$1.js")));
        const { code, stderr } = await run(analyze, ["verify", file]);
        return [code, stderr.split("\n").filter((line) => line.includes("jwtd-proxy.service"))];
      };
      for (const unit of units) expect(await verify(unit)).to.deep.equal([0, []]);
      expect((await verify(units[0].replace("Restart=", "Restrat=")))[1]).to.have.length(1);
    });
  }
});
