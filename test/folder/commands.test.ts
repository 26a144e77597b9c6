import { run } from "../support/programs.ts";
import { readdirSync, statSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { expect } from "chai";
import { parse } from "yaml";
import { tableText } from "../../src/cli/folder/table-text.ts";
import { parseConfig } from "../../src/config/load.ts";
import { checkPassword } from "../../src/issuer/credentials/passwords.ts";
import { readUser } from "../../src/issuer/directory/read.ts";
import { openStore } from "../../src/issuer/store/open.ts";
import { startPebble } from "../support/acme.ts";
import { clientFor, verdict } from "../support/client.ts";
import { emptyFolder, newFolder } from "../support/folder.ts";
import { bearer, CA } from "../support/keys.ts";
import { childrenOf, need } from "../support/programs.ts";
import { startBackend } from "../support/servers.ts";
import { until } from "../support/wait.ts";

const BACKEND = "http://127.0.0.1:3000";
const FORM = { "content-type": "application/x-www-form-urlencoded" };

describe("jwtd-ctl new", function () {
  this.timeout(90_000);

  it("prints a random password that no file holds, and writes a table without warnings or secrets", async () => {
    const folder = emptyFolder();
    const { password } = await folder.ctl("new", "--backend", BACKEND);
    expect(password).to.match(/^[0-9a-f]{32}$/);
    const store = await openStore(join(folder.cwd, "jwtd.db"), {});
    expect(await checkPassword(password, (await readUser(store, "admin")).passwordHash)).to.equal(true);
    await store.close();
    expect(folder.read("routes.yaml") + folder.read("jwtd.db"))
      .to.not.include(password)
      .and.not.include(folder.read("jwtd.db.secret").trim());
    for (const name of ["jwtd.db", "jwtd.db.secret", "certs/ca.key"]) {
      expect(statSync(join(folder.cwd, name)).mode & 0o077).to.equal(0);
    }
    folder.edit((text) => text.replace(/# (- \{ path: \/\w)/g, "$1"));
    const checked = await folder.check();
    expect(checked.code, checked.stdout).to.equal(0);

    const files = () => ["routes.yaml", "jwtd.db", "certs/ca.key"].map(folder.read);
    const before = files();
    expect((await folder.attempt("new", "--backend", BACKEND)).stderr).to.include("already has routes.yaml");
    expect(files()).to.deep.equal(before);
  });

  it("refuses flags that cannot work, and leaves nothing behind", async () => {
    const folder = emptyFolder();
    const cases: [string[], string][] = [
      [["--backend", "ftp://x"], "no valid table"],
      [["--backend", "http://localhost:8443"], "another with --port"],
      [["--host", "https://app.test"], "no scheme or port"],
      [["--host", "127.1"], "Browsers read this as 127.0.0.1"],
      [["--issuer-host", "[0:0:0:0:0:0:0:1]"], "Browsers read this as [::1]"],
      [["--host", "1.2.3.4.5"], "Expected a host name"],
      [["--host", "0.0.0.0"], "the name or address that people open"],
      [["--host", "jwtd"], "the issuer's admin rights"],
      [["--issuer-host", "ca"], "certs/ca.key"],
      [["--host", "10.0.0.1"], "--issuer-host"],
      [["--backend", "https://localhost", "--port", "443"], "another with --port"],
      [["--port", "0"], "from 1 to 65535"],
      [["--password", "short"], "8 characters or more"],
      [["--acme", "ops@example.com"], "no public CA certifies localhost"],
      [["--acme", "ops", "--host", "app.test"], "an address such as"],
      [["--config", "other.yml"], "a store of its own"],
    ];
    for (const [flags, message] of cases) {
      expect((await folder.attempt("new", "--backend", BACKEND, ...flags)).stderr).to.include(message);
      expect(readdirSync(folder.cwd)).to.deep.equal([]);
    }
  });

  it("lets nobody else write its files under any umask", async () => {
    const folder = emptyFolder();
    const umask = process.umask(0);
    const made = folder.attempt("new", "--backend", BACKEND);
    process.umask(umask);
    await made;
    const modes = readdirSync(folder.cwd).map((name) => [name, statSync(join(folder.cwd, name)).mode & 0o777]);
    expect(Object.fromEntries(modes)).to.deep.equal({
      ".gitignore": 0o644,
      certs: 0o700,
      "jwtd.db": 0o600,
      "jwtd.db.secret": 0o600,
      "routes.yaml": 0o644,
    });
  });

  it("writes any host and backend as text", () => {
    for (const host of ["[::1]", "127.0.0.1", "10.0.0.1", "true", "app.example.com"]) {
      const text = tableText({ backend: BACKEND, host, port: 8443, issuerHost: "auth.test" });
      const { config, problems } = parseConfig("routes.yaml", text, {});
      expect([problems, [...config.table.hosts.keys()]]).to.deep.equal([[], [host, "auth.test"]]);
    }
    const { hosts } = parse(tableText({ backend: "unix:///a #b\nc: ${D}", host: "localhost", port: 1 }));
    expect(hosts.localhost.backend).to.equal("unix:///a #b\nc: $${D}");
  });

  it("with --acme, waits for the terms to be accepted, then serves the host and the issuer", async function () {
    const pebble = await startPebble(this, { rejectedNonces: 0 });
    const folder = emptyFolder();
    const flags = ["--host", "app.test", "--port", pebble.tlsPort, "--acme", "ops@example.com"];
    const { stderr } = await folder.attempt("new", "--backend", (await startBackend()).url, ...flags);
    expect(stderr).to.include('set "agreeToTerms: true"');
    writeFileSync(join(folder.cwd, "ca.crt"), CA.cert);
    const local = `acme:\n  directory: ${pebble.acme.directory}\n  ca: ca.crt\n`;
    folder.edit((text) => text.replace("\nacme:\n", `\n${local}`).replace("listen: :", "listen: 127.0.0.1:"));
    expect(parse(folder.read("routes.yaml")).acme.directory).to.equal(pebble.acme.directory);
    expect((await folder.attempt("up")).stderr).to.include("agreeToTerms");

    folder.edit((text) => text.replace("agreeToTerms: false", "agreeToTerms: true"));
    expect((await folder.check()).code).to.equal(0);
    await (await folder.up()).says(({ msg }) => msg?.includes("got a certificate"));
    const site = clientFor(pebble.tlsPort, { name: "app.test", ca: pebble.root });
    const host = `app.test:${pebble.tlsPort}`;
    const { headers } = await until(() => site.request("/", { host, headers: { accept: "text/html" } }));
    const { pathname, search, hostname } = new URL(headers.location);
    expect([hostname, stderr.includes("app.test and auth.app.test")]).to.deep.equal(["auth.app.test", true]);
    const signIn = await until(() =>
      clientFor(pebble.tlsPort, { name: hostname, ca: pebble.root }).request(pathname + search),
    );
    expect(signIn.text).to.include('name="password"');
  });
});

describe("jwtd-ctl up", function () {
  this.timeout(90_000);

  it("takes keys in both forms, hides the admin calls, runs beside another folder and names a busy port", async () => {
    const backend = await startBackend();
    const [one, two] = await Promise.all([newFolder(backend.url), newFolder(backend.url)]);
    const { key } = await one.ctl("key", "add", "admin", "--service", "localhost");
    two.edit((text) => `log: { level: error }\n${text}`);
    await Promise.all([one.up(), two.up()]);
    for (const authorization of [`Bearer ${key}`, `Basic ${btoa(`any:${key}`)}`]) {
      const { headers } = (await one.client().request("/", { headers: { authorization, "x-user": "root" } })).json;
      expect([headers["x-user"], headers.authorization]).to.deep.equal(["admin", undefined]);
    }
    expect((await two.client().request("/", { headers: bearer(key) })).status).to.equal(401);
    for (const path of ["user", "token", "api/v1/login", "oauth/../user"]) {
      expect(verdict(await one.client().request(`/.auth/${path}`))).to.equal("404 no_route");
    }
    const again = await one.attempt("up");
    expect(again.code).to.equal(1);
    expect(again.stderr).to.include(`127.0.0.1:${one.port}: another program is using that port`);
    expect(again.stdout).to.not.include("Open ");
  });

  it("counts failed sign-ins by the address that the table believes", async () => {
    const folder = await newFolder(BACKEND);
    folder.edit(
      (text) =>
        `trustedProxies: [127.0.0.1, 10.0.0.0/8]\n${text.replace("store: jwtd.db", "$&\n    ignore: [shared_origin]")}`,
    );
    const { says } = await folder.up();
    const page = await folder.client().request("/.auth/account");
    const [cookie] = page.headers["set-cookie"][0].split(";");
    const [, csrf] = /name="csrf" value="([^"]*)"/.exec(page.text);
    const signInFrom = async (address, password) => {
      const headers = { ...FORM, cookie, "x-forwarded-for": `${address}, 10.0.0.1` };
      const body = String(new URLSearchParams({ csrf, username: "admin", password }));
      return (await folder.client().request("/.auth/account", { method: "POST", headers, body })).status;
    };
    await until(async () => (await signInFrom("192.0.2.1", "wrong")) === 429);
    await says(({ client, error }) => client === "192.0.2.1" && error === "rate_limited");
  });

  it("is one process with one port, which says nothing that needs no doing", async function () {
    const folder = await newFolder(BACKEND);
    const { child, stop, logs } = await folder.up();
    const listening = await run(need(this, "ss"), ["-Hltnp"]);
    expect(listening.stdout.split("\n").filter((line) => line.includes(`pid=${child.pid},`))).to.have.length(1);
    expect(await childrenOf(child.pid, this)).to.deep.equal([]);
    expect((await stop("SIGINT")).code).to.equal(0);
    expect(
      logs.items.filter(({ level, msg }) => level && (level !== "info" || msg.includes("register"))),
    ).to.deep.equal([]);
  });

  it("says what is wrong with the folder", async () => {
    expect((await emptyFolder().attempt("up")).stderr).to.include('run "jwtd-ctl new');
    const folder = await newFolder(BACKEND);
    folder.edit((text) => text.replace(/(listen: .*):\d+/, "$1:9"));
    expect((await folder.attempt("up")).stderr).to.include("put that port in the issuer's URL");
  });
});
