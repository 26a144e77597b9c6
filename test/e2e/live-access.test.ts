import { existsSync, readdirSync, readFileSync, rmSync, statSync } from "node:fs";
import { join } from "node:path";
import { expect } from "chai";
import { problemsAtLoad } from "../../src/analysis/check/check.ts";
import { parseConfig } from "../../src/config/load.ts";
import { skipTime } from "../support/cleanup.ts";
import { clientFor } from "../support/client.ts";
import { startPostgres } from "../support/databases.ts";
import { claimsOf, issuerApi } from "../support/issuer.ts";
import { bearer, CA } from "../support/keys.ts";
import { filesLoadedBy } from "../support/loaded.ts";
import { codeOf, localFetch, newVisitor, oauthCall, ownFolder, ownSite, PASS, ROUTES } from "../support/own.ts";
import { launch, launchServer, run } from "../support/programs.ts";
import { PRIVATE, tableOf, TLS } from "../support/proxy.ts";
import { freePort, startBackend } from "../support/servers.ts";
import { DATABASES, storesIn } from "../support/store.ts";
import { until } from "../support/wait.ts";

const MINUTE = 60_000;

for (const engine of DATABASES) {
  describe(`a table's own issuer on ${engine}`, () => {
    const newLocation = storesIn(engine);
    const start = async (options = {}) => ownSite({ store: await newLocation(), ...options });

    it("signs in once for two hosts, and follows groups and labels with no new sign-in", async () => {
      const [site, ann] = [await start(), newVisitor()];
      expect((await ann.signIn(`${site.wiki}/a?b=c`, " ANN@example.com ")).json).to.deep.include({ url: "/a?b=c" });
      expect((await ann.go(site.app)).json.headers)
        .to.include({ "x-user": "ann" })
        .and.not.have.any.keys("cookie", "authorization");
      const seen = () =>
        Promise.all(
          [`${site.wiki}/`, `${site.app}/payroll`, `${site.wiki}/tenants/acme`, `${site.app}/tenants/acme`].map((url) =>
            ann.status(url),
          ),
        );
      expect(await seen()).to.deep.equal([200, 403, 403, 403]);
      await site.regroup("ann", ["hr", "acme"]);
      expect(await seen()).to.deep.equal([403, 200, 200, 403]);
      await site.ctl("user", "update", "ann", "-g", "members");
      await until(async () => (await seen()).join() === "200,403,403,403");
      expect((await ann.go(`${site.wiki}/.jwtd/me`)).json.claims).to.deep.include({
        sub: "ann",
        preferred_username: "ann",
        groups: ["members"],
        email: "Ann@example.com",
        amr: ["pwd"],
      });
    });

    it("takes a key in each scheme, narrows it, and lets it reach no backend", async () => {
      const [site, client] = [await start(), newVisitor()];
      const [whole, limited] = [await site.keyOf("root"), await site.keyOf("root", { groups: ["admin"] })];
      for (const authorization of [
        `Bearer ${whole}`,
        `token ${whole}`,
        `Basic ${btoa(`x:${whole}`)}`,
        `Basic\t${btoa(`x:${whole}`)}`,
      ]) {
        for (const path of ["/", "/health"]) {
          expect((await client.go(site.wiki + path, { headers: { authorization } })).json.headers).to.not.have.property(
            "authorization",
          );
        }
      }
      const statuses = (...asked) => Promise.all(asked.map(([url, key]) => client.status(url, bearer(key))));
      expect(
        await statuses(
          [site.app, whole],
          [`${site.wiki}/admin`, whole],
          [site.wiki, limited],
          [site.wiki, `${whole}0`],
        ),
      ).to.deep.equal([401, 403, 403, 401]);
      await site.regroup("root", ["admin"]);
      expect(await statuses([site.wiki, whole])).to.deep.equal([403]);
      await site.regroup("root", ["admin", "members"]);
      expect(await statuses([site.wiki, whole])).to.deep.equal([200]);
      const own = { authorization: `Basic ${btoa("app:its own password")}` };
      expect((await client.go(`${site.wiki}/health`, { headers: own })).json.headers).to.include(own);
      const [{ id }] = await site.ctl("key", "list");
      await site.logs.find(({ credential, issuer }) => credential === `key:${id}` && issuer === "own");
      expect(JSON.stringify(site.logs.items)).to.not.contain(whole);
    });

    it("ends a membership and a user at their time, also on an open stream", async () => {
      const backend = await startBackend((request, response) =>
        request.url.endsWith("events")
          ? response.writeHead(200, { "content-type": "text/event-stream" }).write(": hi\n\n")
          : response.end(),
      );
      const [site, ann] = [await start({ backend }), newVisitor()];
      await site.ctl("group", "add-member", "hr", "ann", "--expires", "10m");
      await site.ctl("user", "update", "ann", "--expires", "20m");
      const key = await site.keyOf("ann");
      await ann.signIn(site.wiki);
      const stream = await localFetch()(`${site.wiki}/payroll/events`, { headers: bearer(key) });
      expect([stream.status, await ann.status(`${site.wiki}/payroll`)]).to.deep.equal([200, 200]);
      skipTime(11 * MINUTE);
      await stream.text();
      expect([await ann.status(`${site.wiki}/payroll`), await ann.status(site.wiki)]).to.deep.equal([403, 200]);
      skipTime(10 * MINUTE);
      expect([await ann.status(site.wiki), await newVisitor().status(site.wiki, bearer(key))]).to.deep.equal([
        401, 401,
      ]);
      await until(async () =>
        (await site.ctl("audit", "-u", "ann")).some(
          ({ action, actor }) => action === "user.disable" && actor === "jwtd",
        ),
      );
    });

    it("ends all of a browser's sessions at a sign-out anywhere, and no other browser's", async () => {
      const [site, ann, phone] = [await start(), newVisitor(), newVisitor()];
      await phone.signIn(site.wiki);
      for (const hasSession of [true, false]) {
        await ann.signIn(site.wiki);
        if (hasSession) await ann.go(site.app);
        expect((await ann.send(await ann.go(`${site.app}/.jwtd/logout`), "Sign out")).title).to.equal(
          "You are signed out",
        );
        expect([await ann.status(site.wiki), await phone.status(site.wiki)]).to.deep.equal([401, 200]);
      }
    });

    it("gives a backend a token only with forwardToken, and follows the signing keys", async () => {
      const routes = [{ path: "/token", authenticated: true, forwardToken: true }, ...ROUTES];
      const [site, ann, client] = [await start({ routes }), newVisitor(), newVisitor()];
      const { authorization } = (await ann.signIn(`${site.wiki}/token`)).json.headers;
      expect(claimsOf(authorization)).to.deep.include({ sub: "ann", aud: "wiki.test", groups: ["members"] });
      const passed = async (path) =>
        (await client.go(site.wiki + path, { headers: { authorization } })).json.headers.authorization;
      expect([await passed("/token"), await passed("/"), await passed("/health")]).to.deep.equal([
        authorization,
        undefined,
        undefined,
      ]);
      const kids = async () => (await client.go(`${site.auth}/.well-known/jwks.json`)).json.keys.map(({ kid }) => kid);
      await site.ctl("store", "rotate-key");
      await until(async () => (await kids()).length === 2);
      expect(await client.status(site.wiki, { authorization })).to.equal(200);
      await site.ctl("store", "rotate-key", "--revoke");
      await until(async () => (await client.status(site.wiki, { authorization })) === 401);
      const [current] = await until(async () => ((all) => all.length === 1 && all)(await kids()));
      skipTime(84 * 1440 * MINUTE);
      const [signing, next] = await until(async () => ((all) => all.length === 2 && all)(await kids()));
      expect(signing).to.equal(current);
      skipTime(8 * 1440 * MINUTE);
      await until(async () => (await kids())[0] === next);
    });

    it("signs a terminal in, prints fresh tokens side by side, and signs it out", async () => {
      const port = await freePort();
      const host = `localhost:${port}`;
      const store = await newLocation();
      const place = await ownFolder({ store, port, issuer: { issuer: `https://${host}/.auth` } });
      place.write("routes.yaml", {
        ...place.table,
        hosts: { localhost: { ...place.table.hosts["wiki.test"], tls: undefined } },
      });
      await place.serve();
      const [ca, url] = [join(place.folder, "certs/ca.crt"), `https://${host}`];
      const login = launch("jwtd-ctl", ["login", url, "--ca", ca], { env: { XDG_CONFIG_HOME: place.folder } });
      const [, page, code] = await until(() => /open (\S+)\n.*code (\S+)/.exec(login.output.stderr));
      const ann = newVisitor(readFileSync(ca, "utf8"));
      const question = await ann.send(await ann.signIn(page), "user_code", { user_code: code.toLowerCase() });
      expect(question.words).to.contain("localhost").and.contain("127.0.0.1");
      await ann.send(question, "decision", { decision: "allow" });
      expect((await login.exited).code).to.equal(0);
      const [file] = readdirSync(join(place.folder, "jwtd")).filter((name) => name.endsWith(".json"));
      expect(statSync(join(place.folder, "jwtd", file)).mode & 0o077).to.equal(0);
      const printed = await Promise.all([1, 2, 3, 4].map(() => place.attempt("token", "print", url)));
      const client = newVisitor(readFileSync(ca, "utf8"));
      for (const { stdout } of printed) expect(await client.status(url, bearer(stdout.trim()))).to.equal(200);
      await place.ctl("logout", url);
      await until(async () => (await client.status(url, bearer(printed[3].stdout.trim()))) === 401);
      expect((await place.attempt("token", "print", url)).stderr).to.contain("jwtd-ctl login");
    });

    it("lets a link, a code and a device code work once, when two processes get them at the same instant", async () => {
      const store = await newLocation();
      const site = await ownFolder({ store });
      const other = await ownFolder({ store, port: site.port, top: { listen: "127.0.0.1:0", publicPort: site.port } });
      const servers = [await site.serve(), await other.serve()];
      const atEach = () => servers.map(({ port }) => newVisitor(CA.cert, { port }));
      const race = async (visitors, pages, marker, fields) =>
        (await Promise.all(visitors.map((each, at) => each.step(...each.formOn(pages[at], marker, fields))))).map(
          ({ status }) => status,
        );

      const [invited, { link }] = [atEach(), await site.ctl("user", "invite", "ann")];
      const statuses = await race(invited, await Promise.all(invited.map((each) => each.go(link))), "set-password", {
        new_password: PASS,
        again: PASS,
      });
      expect(statuses).to.have.members([303, 404]);

      const ann = invited[statuses.indexOf(303)];
      const { secret, recovery } = await ann.enrol(await ann.go(`${site.auth}/account/totp`));
      for (const code of [codeOf(secret, Date.now() + 30_000), recovery[0]]) {
        const two = atEach();
        expect(
          await race(two, await Promise.all(two.map((each) => each.signIn(site.auth))), 'name="code"', { code }),
        ).to.have.members([303, 403]);
      }

      const client_id = "jwtd:terminal";
      const { user_code, device_code } = (await oauthCall(site, "device", { client_id, resource: site.wiki })).json;
      await ann.send(
        await ann.send(await ann.go(`${site.auth}/oauth/device`), "user_code", { user_code }),
        "decision",
        { decision: "allow" },
      );
      const grant_type = "urn:ietf:params:oauth:grant-type:device_code";
      const answers = await Promise.all(
        servers.map(({ port }) => oauthCall(site, "token", { client_id, grant_type, device_code }, { port })),
      );
      expect(answers.map(({ status }) => status)).to.have.members([200, 400]);
      expect(claimsOf(answers.find(({ json }) => json.access_token).json.access_token)).to.not.have.property("amr");
    });
  });
}

describe("a table's own issuer", () => {
  it("serves what it knows while PostgreSQL is down, then 503, and signs no one out", async function () {
    const postgres = await startPostgres(this);
    const [site, ann] = [
      await ownSite({ store: await postgres.newDatabase(), issuer: { maxStale: "2s" } }),
      newVisitor(),
    ];
    await ann.signIn(site.wiki);
    await postgres.stop();
    expect([await ann.status(site.wiki), await ann.status(`${site.wiki}/health`)]).to.deep.equal([200, 200]);
    await until(async () => (await ann.status(site.wiki)) === 503);
    await postgres.start();
    await until(async () => (await ann.status(site.wiki)) === 200);
    expect(JSON.stringify(site.logs.items)).to.not.contain("hunter2");
  });

  it("lets a written token list decide, and keeps keys and its tokens out of forward-auth's answer", async () => {
    const site = await ownSite({ top: { forwardAuth: "127.0.0.1:0" } });
    const key = await site.keyOf("ann");
    const described = {
      "x-forwarded-method": "GET",
      "x-forwarded-host": "wiki.test",
      "x-forwarded-uri": "/",
      authorization: `Basic ${btoa(`x:${key}`)}`,
    };
    const ask = () => clientFor(site.addresses.forwardAuth.port, { plain: true }).request("/", { headers: described });
    expect((await ask()).headers).to.include({ authorization: "", "x-user": "ann" });
    site.table.hosts["wiki.test"].token = ["session"];
    await site.reload(site.table);
    expect([(await ask()).status, await newVisitor().status(site.wiki, bearer(key))]).to.deep.equal([401, 401]);
  });

  it("has everyone set up a second factor once the table requires one, and binds the program jwtd", async () => {
    const [site, ann] = [await ownSite(), newVisitor()];
    await ann.signIn(site.wiki);
    site.table.issuers.own.secondFactor = "required";
    await site.reload(site.table);
    expect(await ann.status(site.wiki)).to.equal(401);
    const { shown } = await ann.enrol(await ann.go(`${site.wiki}/page`));
    expect((await ann.follow(shown, "Continue")).json.url).to.equal("/page");
    const apart = await launchServer("jwtd", ["-c", join(site.folder, "jwtd.db"), "--listen", "127.0.0.1:0"]);
    const { login, call } = issuerApi(clientFor(apart.port, { plain: true }));
    const answers = [
      await login("root", "jwtd", { scope: "admin" }, { password: PASS }),
      await call("POST /api/v1/login", { id: "root", password: PASS }),
    ];
    expect(answers.map(({ status }) => status)).to.deep.equal([401, 401]);
  });

  it("records each table that is loaded, with its gains and none of its secrets", async () => {
    const place = await ownFolder();
    const table = (routes) => ({
      ...place.table,
      hosts: { "auth.test": { tls: TLS }, "wiki.test": { backend: "${BACKEND}", tls: TLS, login: "own", routes } },
    });
    const serve = () =>
      launchServer("jwtd-proxy", [], {
        cwd: place.folder,
        env: { BACKEND: "http://127.0.0.1:1/s3cr3t" },
        stopWith: "SIGTERM",
      });
    const loaded = (server) => server.says(({ action, after }) => action === "table.load" && after.gains.length > 0);
    place.write("routes.yaml", table([{ path: "/", claims: { groups: "hr" } }]));
    const first = await serve();
    place.write("routes.yaml", table([{ path: "/", claims: { groups: ["hr", "members"] } }]));
    expect((await loaded(first)).after.gains[0]).to.contain("members");
    await first.stop();
    place.write("routes.yaml", table([{ path: "/", public: true }]));
    expect((await loaded(await serve())).after.gains[0]).to.contain("no token");
    expect(JSON.stringify(await place.ctl("audit"))).to.not.contain("s3cr3t");
  });

  it("is what who, reach, explain and report ask, and the report does without it", async () => {
    const place = await ownFolder();
    const ask = (...args) => run("jwtd-proxy", args, { cwd: place.folder });
    await place.ctl("user", "add", "ci", "--machine", "-g", "admin,members");
    const who = async (path) =>
      JSON.parse((await ask("who", "GET", place.wiki + path, "--json")).stdout).users.map(({ name }) => name);
    expect([await who("/"), await who("/admin")]).to.deep.equal([["ann", "ci", "root"], ["root"]]);
    expect((await ask("reach", "--user", "ann")).stdout)
      .to.contain("/safe")
      .and.not.contain("/payroll ");
    expect(await ask("explain", "GET", `${place.wiki}/payroll`, "--user", "ann")).to.satisfy(
      ({ code, stdout }) => code === 1 && stdout.includes('groups = "hr"'),
    );
    const { key } = await place.ctl("key", "add", "ci", "-s", "wiki.test");
    expect((await ask("explain", "GET", place.wiki, "--token", key)).code).to.equal(0);
    rmSync(join(place.folder, "jwtd.db"));
    expect(await ask("report", "--out", "r.html")).to.satisfy(
      ({ code, stderr }) => code === 0 && stderr.includes("no people"),
    );
    for (const { code, stderr } of [
      await ask("who", "GET", place.wiki),
      await ask(),
      await place.attempt("user", "add", "x", "--invite"),
    ]) {
      expect([code, /jwtd\.db is missing/.test(stderr)], stderr).to.deep.equal([1, true]);
    }
    expect(existsSync(join(place.folder, "jwtd.db"))).to.equal(false);
  });

  it("is loaded by no table without a store", async () => {
    const loadsIssuer = async (table) =>
      (await filesLoadedBy(table)).some((file) => /\/src\/issuer\/|kysely|sqlite/.test(file));
    const plain = tableOf("http://127.0.0.1:1", PRIVATE);
    const own = { issuer: "https://auth.test", store: join((await ownFolder()).folder, "jwtd.db") };
    const { cert: _cert, ...withOwn } = { ...plain, publicPort: 443, issuers: { own } };
    expect([await loadsIssuer(plain), await loadsIssuer(withOwn)]).to.deep.equal([false, true]);
  });

  for (const [issuer, message] of [
    [{ store: "users.yml" }, "store copy"],
    [{ store: "postgres://a:hunter2@b/c" }, "storeSecret"],
    [{ issuer: "auth.test" }, "the URL that browsers use"],
    [{ issuer: "https://auth.test:8443" }, "put that port"],
    [{ client: { id: "a" } }, '"client" has no use'],
    [{ issuer: "https://api.test/.auth" }, "[shared_origin]"],
    [{ issuer: "https://api.test" }, "takes every path"],
    [{ store: undefined, key: "a.pem", secondFactor: "required" }, 'add "store"'],
  ] as const) {
    it(`is refused with ${JSON.stringify(issuer)}`, () => {
      const table = {
        issuers: { own: { issuer: "https://auth.test", store: "a.db", ...issuer } },
        hosts: { "api.test": { backend: "http://127.0.0.1:1", routes: PRIVATE } },
      };
      const { config, problems } = parseConfig("t.yaml", JSON.stringify(table), {});
      const errors = (problems.length > 0 ? problems : problemsAtLoad(config)).map((each) => each.message).join();
      expect(errors).to.contain(message).and.not.contain("hunter2");
    });
  }
});
