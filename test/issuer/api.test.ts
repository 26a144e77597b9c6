import { appendFileSync, readFileSync, writeFileSync } from "node:fs";
import bcrypt from "bcrypt";
import { expect } from "chai";
import { createLocalJWKSet, jwtVerify } from "jose";
import { PasswordGate } from "../../src/issuer/credentials/password-gate.ts";
import { openStore } from "../../src/issuer/store/open.ts";
import { cleanUp, onCleanup } from "../support/cleanup.ts";
import { verdict } from "../support/client.ts";
import { claimsOf, issuerFolder, launchIssuer } from "../support/issuer.ts";
import { ISSUER, keyPair } from "../support/keys.ts";
import { save } from "../support/store.ts";

describe("the issuer", () => {
  let issuer, admin;
  before(async () => {
    issuer = await launchIssuer(issuerFolder(), "--trusted-proxies", "127.0.0.1");
    admin = await issuer.asAdmin();
  });
  after(cleanUp);

  it("opens the Go store whole, and every password in it works", async () => {
    expect((await admin("GET /user")).json.map(({ name }) => name)).to.deep.equal([
      "admin",
      "clerk",
      "twice",
      "odd",
      "nogroup",
    ]);
    expect((await admin("GET /group")).json).to.have.length(5);
    await admin("POST /group", { name: "default", rights: { "shop.test": { "*": "x" } } });
    for (const [user, labels, password = user] of [
      ["clerk", { scope: "orders", action: "any" }, "pässwörd 1"],
      ["twice", { scope: "orders" }],
      ["odd", { beta: "yes", tenant: "007", version: "1.10" }],
      ["nogroup", { any: "x" }],
    ]) {
      expect(claimsOf((await issuer.login(user, "shop.test", labels, { password })).text).labels).to.deep.equal(labels);
    }
  });

  it("refuses a wrong user, password and right alike", async () => {
    const answers = [
      await issuer.login("nobody", "shop.test"),
      await issuer.login("twice", "shop.test", {}, { password: "hunter2" }),
      await issuer.login("twice", "shop.test", { scope: "orders", role: "admin" }),
      await issuer.login("twice", "other.test"),
    ];
    expect(new Set(answers.map(({ status, text }) => `${status} ${text}`)).size).to.equal(1);
    expect(answers[0].status).to.equal(401);
    await issuer.logs.find(({ cause }) => cause === 'no right on "other.test"');
    expect(issuer.output.stdout).to.not.match(/hunter2|nobody|eyJ/);
  });

  it("writes the claims, in the form asked for", async () => {
    const body = { Username: "twice", password: "twice", service: "shop.test", lifetime: "1h30m10s", project: "x" };
    const { token } = (await issuer.call("GET /token", body, undefined, { accept: "application/json" })).json;
    const { jti, iat, ...claims } = claimsOf(token);
    expect(jti).to.be.a("string");
    expect(claims).to.deep.equal({
      user: "twice",
      sub: "twice",
      service: "shop.test",
      aud: "shop.test",
      labels: {},
      iss: "jwtd",
      nbf: iat,
      exp: iat + 5410,
    });
  });

  for (const [name, route, body, expected] of [
    ["broken JSON", "POST /token", '{"password": hunter2}', "400 bad_request"],
    [
      "a lifetime past the most",
      "POST /token",
      { username: "a", password: "a", service: "a", lifetime: "25h" },
      "400 bad_request",
    ],
    [
      "labels that are no text",
      "POST /token",
      { username: "a", password: "a", service: "a", labels: { a: 1 } },
      "400 bad_request",
    ],
    ["a large body", "POST /token", "x".repeat(70_000), "413 body_too_large"],
    ["a password of 73 bytes", "POST /user", { username: "long", password: `${"ä".repeat(36)}x` }, "400 bad_request"],
    ["a patch of nothing", "PATCH /user/odd", { group: [] }, "400 bad_request"],
    ["a missing name", "PATCH /user/__proto__", { groups: [] }, "404 not_found"],
    ["an invalid schema", "PUT /api/v1/schema/x", { type: "nonsense" }, "400 bad_request"],
  ] as any) {
    it(`answers ${expected} to ${name}`, async () => {
      const answer = await admin(route, body);
      expect(verdict(answer)).to.equal(expected);
      expect(answer.text).to.not.contain("hunter2");
    });
  }

  it("guards its admin calls", async () => {
    const tokens = [
      undefined,
      (await issuer.login("twice", "shop.test")).text,
      (await issuer.login("admin", "jwtd")).text,
    ];
    for (const route of ["GET /user", "DELETE /project/x/group/shop", "GET /api/v1/user/", "PUT /api/v1/schema/x"]) {
      const answers = await Promise.all(tokens.map((token) => issuer.call(route, {}, token)));
      expect(answers.map(verdict)).to.deep.equal(["401 token_missing", "401 wrong_audience", "403 insufficient_scope"]);
    }
  });

  it("slows one address behind a trusted proxy, and not the others", async () => {
    const from = (address, password) =>
      issuer.call("POST /token", { username: "odd", password, service: "shop.test" }, undefined, {
        "x-forwarded-for": address,
      });
    await Promise.all(Array.from({ length: 10 }, () => from("192.0.2.1", "wrong")));
    const slowed = await from("192.0.2.1", "odd");
    expect(verdict(slowed)).to.equal("429 rate_limited");
    expect(Number(slowed.headers["retry-after"])).to.be.within(1, 5);
    expect((await from("192.0.2.2", "odd")).status).to.equal(200);
  });

  it("keeps authy users and schemas", async () => {
    const made = await admin("POST /api/v1/user/", { password: "x" });
    expect(made.status).to.equal(201);
    expect((await admin("GET /api/v1/user/")).json).to.include(made.text);
    const user = { id: "dee", authschema: "s", age: 7, note: "007", tags: [true, null, { "<<": "a\nb" }], empty: {} };
    expect(await admin("POST /api/v1/user/", { ...user, password: "dee" })).to.include({ status: 200, text: "dee" });
    expect((await admin("POST /api/v1/user/", user)).status).to.equal(400);
    expect((await admin("PATCH /api/v1/user/dee", { age: "8" })).json).to.deep.equal({ ...user, age: "8" });
    await admin("PUT /api/v1/user/dee", { authschema: "s" });
    expect((await admin("GET /api/v1/user/dee")).json).to.deep.equal({ id: "dee", authschema: "s" });
    await admin("PUT /api/v1/schema/s", { properties: { role: { pattern: "^admin$" } } });
    expect((await admin("PATCH /api/v1/schema/s", { required: ["role"] })).json).to.have.keys("properties", "required");
    const login = async (claims) =>
      (await issuer.call("POST /api/v1/login", { id: "dee", password: "dee", claims })).status;
    expect([await login({ role: "admin" }), await login({ role: "root" }), await login({})]).to.deep.equal([
      200, 401, 401,
    ]);
    expect((await admin("DELETE /api/v1/schema/s")).status).to.equal(200);
    expect([await login({ role: "admin" }), (await admin("GET /api/v1/schema/s")).status]).to.deep.equal([401, 404]);
    expect((await issuer.call("POST /api/v1/verify", "a.b.c")).status).to.equal(400);
  });

  it("lets no open schema forge authority", async () => {
    await admin("PUT /api/v1/schema/open", { additionalProperties: true });
    await admin("PUT /api/v1/user/eve", { password: "eve", authschema: "open", groups: ["shop"] });
    const login = async (claims) =>
      (await issuer.call("POST /api/v1/login", { id: "eve", password: "eve", claims })).status;
    for (const claims of [
      { service: "jwtd", labels: { scope: "admin" } },
      { service: "shop.test", aud: ["shop.test", "jwtd"] },
      { labels: { scope: "orders" } },
      { aud: "shop.test", "labels.scope": "admin" },
      { sub: "admin" },
      { exp: 9e9 },
    ]) {
      expect(await login(claims), JSON.stringify(claims)).to.equal(401);
    }
    expect(await login({ aud: "shop.test", labels: { scope: "orders" }, any: 1 })).to.equal(200);
  });

  for (const kind of ["rsa", "P-521", "ed25519"]) {
    it(`rotates to a ${kind} key and breaks no token`, async () => {
      const old = (await issuer.login("admin", "jwtd", { scope: "admin" })).text;
      const place = issuerFolder(keyPair(kind));
      writeFileSync(`${place.folder}/old.pem`, ISSUER.pem);
      const next = await launchIssuer(place, "--retired-key", `${place.folder}/old.pem`, "--token-format", "json");
      const jwks = await next.call("GET /.well-known/jwks.json");
      expect(jwks.text).to.not.contain('"d"');
      for (const token of [old, (await next.login("admin", "jwtd")).json.token]) {
        await jwtVerify(token, createLocalJWKSet(jwks.json));
      }
      expect((await next.call("GET /user", undefined, old)).status).to.equal(200);
    });
  }

  it("warns under --open-admin", async () => {
    const open = await launchIssuer(issuerFolder(), "-open-admin");
    expect(open.logs.items[0].level).to.equal("warn");
    expect((await open.call("GET /group")).status).to.equal(200);
  });

  it("takes a $2y$ hash added by hand, and never overwrites a broken edit", async () => {
    const own = await launchIssuer();
    const manage = await own.asAdmin();
    const hash = bcrypt.hashSync("web", 5).replace("$2b$", "$2y$");
    writeFileSync(
      own.store,
      readFileSync(own.store, "utf8").replace(
        "users:\n",
        `users:\n- {name: web, passwordhash: ${hash}, groups: shop}\n`,
      ),
    );
    await own.logs.find(({ msg }) => msg === "reloaded");
    expect((await own.login("web", "shop.test")).status).to.equal(200);
    appendFileSync(own.store, "- name: [\n");
    const broken = readFileSync(own.store, "utf8");
    await own.logs.find(({ msg }) => /store.yml:4\d:\d+: error/.test(msg));
    expect((await own.login("web", "shop.test")).status).to.equal(200);
    expect(verdict(await manage("POST /group", { name: "new" }))).to.equal("503 store_unavailable");
    expect((await own.ctl("group", "add", "new")).code).to.equal(1);
    expect(readFileSync(own.store, "utf8")).to.equal(broken);
  });

  it("hashes as much for an unknown user as for a wrong password of any cost", async () => {
    const store = await openStore(issuerFolder().store);
    onCleanup(() => store.close());
    for (const cost of [4, 11]) {
      await save(store, "user", { name: `c${cost}`, groups: [], passwordHash: bcrypt.hashSync("x", cost) });
    }
    const gate = new PasswordGate(store);
    const here = { client: "127.0.0.1", left: new AbortController().signal, isLocal: true, isForwarded: false };
    let rounds;
    for (const name of ["hash", "compare"]) {
      const real = bcrypt[name];
      bcrypt[name] = (text, salt, done) => (
        (rounds += done ? 0 : 2 ** Number(salt.slice(4, 6))),
        real(text, salt, done)
      );
      onCleanup(() => (bcrypt[name] = real));
    }
    for (const user of ["nobody", "admin", "c4", "c11"]) {
      rounds = 0;
      await gate.checkUser(here, { name: user, password: Buffer.from("wrong") }).catch(() => {});
      expect(rounds, user).to.equal(2 ** 11);
    }
  });
});
