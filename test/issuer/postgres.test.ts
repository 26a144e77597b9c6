import { expect } from "chai";
import { readItems, readUsers } from "../../src/issuer/directory/read.ts";
import { openStore } from "../../src/issuer/store/open.ts";
import { cleanUp } from "../support/cleanup.ts";
import { verdict } from "../support/client.ts";
import { sql, startPostgres } from "../support/databases.ts";
import { claimsOf, issuerFolder, launchIssuer } from "../support/issuer.ts";
import { dump, open } from "../support/store.ts";

describe("issuers on PostgreSQL", () => {
  let postgres;
  before(async function () {
    postgres = await startPostgres(this);
  });
  after(cleanUp);

  const twoIssuers = async (server = postgres) => {
    const [place, store] = [issuerFolder(), await server.newDatabase()];
    await place.ctl("store", "copy", place.store, store);
    return Promise.all([launchIssuer({ ...place, store }), launchIssuer({ ...place, store })]);
  };
  const pairFrom = async (issuer) => (await issuer.login("twice", "shop.test", {}, { refresh: true })).json;

  it("give out one new pair when they race on a refresh token", async () => {
    const issuers = await twoIssuers();
    for (let round = 0; round < 10; round++) {
      const pair = await pairFrom(issuers[0]);
      const answers = await Promise.all(issuers.map((issuer) => issuer.call("POST /refresh", pair)));
      expect(answers.map(({ status }) => status)).to.have.members([200, 401]);
    }
  });

  it("put each other's revocations on their feeds", async () => {
    const [one, other] = await twoIssuers();
    const { token } = await pairFrom(one);
    const page = other.call("GET /revocations?wait=10");
    await (
      await one.asAdmin()
    )("DELETE /user/twice");
    expect((await page).json.revoked.map(({ id }) => id)).to.deep.equal([claimsOf(token).jti]);
    expect(verdict(await other.login("a\0'b", "shop.test"))).to.equal("401 login_refused");
  });

  it("answer 503 while it is down, recover, and never log its password", async function () {
    const postgres = await startPostgres(this);
    const [issuer] = await twoIssuers(postgres);
    await postgres.stop();
    const answers = [
      await issuer.login("twice", "shop.test"),
      await issuer.call("GET /revocations"),
      await issuer.call("GET /.well-known/jwks.json"),
    ];
    expect(answers.map(verdict)).to.deep.equal(["503 store_unavailable", "503 store_unavailable", "200"]);
    await postgres.start();
    expect((await issuer.login("twice", "shop.test")).status).to.equal(200);
    expect(issuer.output.stdout).to.not.contain("hunter2");
  });

  it("copy a store there and back, whole, and only into an empty one", async () => {
    const issuer = await launchIssuer();
    const admin = await issuer.asAdmin();
    await admin("PUT /api/v1/schema/s", { properties: { z: {}, a: { const: "\0" } } });
    await admin("PATCH /api/v1/user/odd", { authschema: "s", age: 7 });
    await issuer.call("POST /revoke", await pairFrom(issuer));
    const [database, back] = [await postgres.newDatabase(), `${issuer.folder}/back.yml`];
    const copy = async (from, to) => (await issuer.ctl("store", "copy", from, to)).code;
    expect([await copy(issuer.store, database), await copy(database, back), await copy(back, database)]).to.deep.equal([
      0, 0, 1,
    ]);
    const all = async (location) => {
      const store = await open(location);
      return [
        await readUsers(store),
        await readItems(store, "group"),
        await readItems(store, "schema"),
        ...(await dump(store, "grants", "families", "revocations")),
      ];
    };
    const original = await all(issuer.store);
    expect(original.map(({ length }) => length)).to.deep.equal([5, 5, 1, 2, 1, 1]);
    expect([await all(database), await all(back)]).to.deep.equal([original, original]);
  });

  it("migrate once when they start together, and refuse tables of a later version", async () => {
    const url = await postgres.newDatabase();
    await Promise.all([1, 2, 3].map(async () => (await openStore(url, { create: true })).close()));
    await sql(url, "insert into jwtd_migrations values (99)");
    expect((await openStore(url).catch((error) => error)).detail).to.contain("from a later jwtd");
  });
});
