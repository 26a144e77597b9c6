import { copyFileSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { expect } from "chai";
import { cleanUp, tempFolder } from "../support/cleanup.ts";
import { verdict } from "../support/client.ts";
import { startPostgres } from "../support/databases.ts";
import { issuerFolder, launchIssuer } from "../support/issuer.ts";
import { newBrowser, oauthAt, providerFolder, startProvider } from "../support/oauth.ts";
import { ROOT } from "../support/programs.ts";
import { freePort } from "../support/servers.ts";
import { ENGINES } from "../support/store.ts";

const fixture = (name) => join(ROOT, "test/fixtures/version-2", name);
const FLAGS = ["--oauth", "--issuer", "http://127.0.0.1", "--open-registration", "https://api.test/mcp"];

async function launchProvider(place, ...flags) {
  const issuer = await launchIssuer(place, ...FLAGS, ...flags);
  return { ...issuer, ...oauthAt(issuer.url) };
}

describe("the provider's stores", () => {
  let postgres;
  after(cleanUp);

  for (const engine of ENGINES) {
    describe(`in ${engine}`, () => {
      before(async function () {
        if (engine === "PostgreSQL") postgres = await startPostgres(this);
      });
      const database = async () =>
        ({ PostgreSQL: () => postgres.newDatabase(), SQLite: () => join(tempFolder(), "jwtd.db") })[engine]?.();

      it("open a store of version 2 whole", async () => {
        const given = JSON.parse(readFileSync(fixture("tokens.json"), "utf8"));
        const place = issuerFolder();
        if (engine === "PostgreSQL") place.store = await postgres.restore(fixture("store.sql"));
        else for (const name of ["store.yml", "store.yml.state"]) copyFileSync(fixture(name), join(place.folder, name));
        if (engine === "SQLite") {
          await place.ctl("store", "copy", place.store, `${place.store}.db`);
          place.store += ".db";
        }
        const issuer = await launchProvider(place);
        const browser = newBrowser();
        browser.jar.set("issuer-session", given.cookie);
        const registered = { client_id: given.registered, redirect_uri: undefined, resource: "https://api.test/mcp" };
        expect((await browser.open(issuer.authorizeUrl(registered))).text).to.contain("An agent");
        const redeem = async (code) => verdict(await issuer.redeem(code, { code_verifier: given.verifier }));
        expect([await redeem(given.code), await redeem(given.spent)]).to.deep.equal(["200", "400 invalid_grant"]);
        expect((await issuer.refresh(given.refresh)).json.scope).to.equal("openid read");
        expect(await issuer.introspect(given.key)).to.deep.include({
          active: true,
          sub: "ann",
          labels: { scope: "push" },
        });
        expect((await (await issuer.asAdmin())("GET /user/bob")).json.disabled).to.equal(true);
      });

      it("end all that a disabled user has, and keep them disabled through every update", async () => {
        const issuer = await startProvider({ database: await database() });
        const [admin, browser] = [await issuer.asAdmin(), newBrowser()];
        const tokens = await issuer.tokensOf(browser);
        const { code } = (await browser.pass(issuer.authorizeUrl())).query;
        const { key } = (await admin("POST /key", { user: "ann", service: "api.test" })).json;
        await admin("POST /user/ann/disable");
        for (const route of ["PATCH /user/ann", "PUT /api/v1/user/ann", "PATCH /api/v1/user/ann"]) {
          expect((await admin(route, { groups: ["staff"], disabled: false })).status).to.equal(200);
          expect((await admin("GET /user/ann")).json.disabled, route).to.equal(true);
        }
        expect((await issuer.login("ann", "api.test")).status).to.equal(401);
        await admin("POST /user/ann/enable");
        expect((await issuer.login("ann", "api.test")).status).to.equal(200);
        for (const token of [tokens.access_token, tokens.refresh_token, key]) {
          expect(await issuer.introspect(token)).to.deep.equal({ active: false });
        }
        expect(verdict(await issuer.redeem(code))).to.equal("400 invalid_grant");
        expect((await browser.open(issuer.authorizeUrl({ prompt: "none" }))).query.error).to.equal("login_required");
      });

      it("narrow a key, and end a client's token, with the right, the secret or the client that it depends on", async () => {
        const issuer = await startProvider({ database: await database() });
        const admin = await issuer.asAdmin();
        const active = (...tokens) => Promise.all(tokens.map(async (token) => (await issuer.introspect(token)).active));
        const keyFor = async (scope) =>
          (await admin("POST /key", { user: "ann", service: "api.test", labels: { scope } })).json;
        const asRobot = { grant_type: "client_credentials", client_id: "robot", resource: "https://api.test" };
        const own = async (scope) => (await issuer.post("token", { ...asRobot, scope })).json.access_token;
        const [read, write] = [await keyFor("read"), await keyFor("write")];
        const [reader, writer] = [await own("read"), await own("write")];
        expect(await issuer.introspect(read.key)).to.deep.include({
          token_type: "Bearer",
          aud: "api.test",
          sub: "ann",
          labels: { scope: "read" },
          exp: Date.parse(read.expires) / 1000,
        });
        expect([
          (await keyFor("admin")).error,
          verdict(await issuer.call("GET /key", undefined, read.key)),
        ]).to.deep.equal(["bad_request", "401 token_invalid"]);

        await admin("PATCH /group/staff", { rights: { "api.test": { scope: ["read"] } } });
        expect(await active(read.key, write.key, reader, writer)).to.deep.equal([true, true, true, false]);
        expect((await issuer.introspect(write.key)).labels).to.deep.equal({});

        const { secret } = (await admin("POST /client/robot/rotate")).json;
        expect([await own("read"), ...(await active(reader))]).to.deep.equal([undefined, false]);
        const renewed = (await issuer.post("token", { ...asRobot, client_secret: secret })).json.access_token;
        expect(await active(renewed)).to.deep.equal([true]);
        await admin("DELETE /group/staff");
        expect(await active(renewed, read.key)).to.deep.equal([false, false]);
        expect((await admin("GET /client/robot")).json.groups).to.deep.equal([]);

        const local = { client_id: "local", redirect_uri: undefined };
        const { code } = (await newBrowser().pass(issuer.authorizeUrl(local))).query;
        const { access_token } = (await issuer.redeem(code, local)).json;
        const verify = async () => (await issuer.call("POST /api/v1/verify", access_token)).status;
        expect([await verify(), (await admin("DELETE /client/local")).status, await verify()]).to.deep.equal([
          200, 200, 400,
        ]);
      });

      it("lose nothing acknowledged when the issuer is killed, and let no code work twice", async () => {
        const [place, port] = [await providerFolder(await database()), await freePort()];
        const start = () => launchProvider(place, "--listen", `127.0.0.1:${port}`);
        const issuer = await start();
        const done = { browsers: [], codes: new Set(), spent: [], doubtful: new Set(), idle: [], tokens: [] };
        const work = async () => {
          for (;;) {
            const browser = newBrowser();
            const [kept, code] = [
              await browser.pass(issuer.authorizeUrl()),
              await browser.pass(issuer.authorizeUrl()),
            ].map(({ query }) => query.code);
            done.browsers.push(browser);
            done.codes.add(kept);
            done.doubtful.add(code);
            const first = (await issuer.redeem(code)).json;
            done.doubtful.delete(code);
            done.spent.push(code);
            done.tokens.push(first.access_token);
            done.idle.push((await issuer.refresh(first.refresh_token)).json.refresh_token);
            if (done.idle.length === 6) void issuer.stop("SIGKILL");
          }
        };
        const ends = await Promise.allSettled([work(), work(), work(), work()]);
        expect(ends.map((end: any) => end.reason.message)).to.satisfy((all) =>
          all.every((text) => /fetch failed|terminated/.test(text)),
        );
        await issuer.exited;
        await start();

        for (const token of done.tokens) expect((await issuer.introspect(token)).active).to.equal(true);
        for (const token of done.idle) expect((await issuer.refresh(token)).status).to.equal(200);
        for (const browser of done.browsers) {
          expect((await browser.open(`${issuer.url}/account`)).text).to.contain("Your account");
        }
        for (const code of done.codes) expect((await issuer.redeem(code)).status).to.equal(200);
        for (const code of done.doubtful) await issuer.redeem(code);
        for (const code of [...done.spent, ...done.doubtful]) expect((await issuer.redeem(code)).status).to.equal(400);
      });

      it("share sign-ins and codes between two issuers, and only one of them spends a code", async () => {
        const place = await providerFolder(await database());
        const [one, two] = await Promise.all([launchProvider(place), launchProvider(place)]);
        const [browser, proof] = [newBrowser(), { code_verifier: two.verifier }];
        await browser.pass(one.authorizeUrl());
        const codeFromTwo = async () => (await browser.open(two.authorizeUrl())).query.code;
        const { refresh_token } = (await one.redeem(await codeFromTwo(), proof)).json;
        expect((await two.refresh(refresh_token)).status).to.equal(200);
        for (let round = 0; round < 3; round++) {
          const code = await codeFromTwo();
          const answers = await Promise.all([one, two, one, two].map((issuer) => issuer.redeem(code, proof)));
          expect(answers.map(({ status }) => status).sort((a, b) => a - b)).to.deep.equal([200, 400, 400, 400]);
        }
      });
    });
  }
});
