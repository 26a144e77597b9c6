import { readFileSync } from "node:fs";
import { expect } from "chai";
import { insertItems, removeItem } from "../../src/issuer/directory/write.ts";
import { parseIssuerUrl } from "../../src/issuer/http/issuer-url.ts";
import { partsOf } from "../../src/issuer/oauth/provider.ts";
import { register } from "../../src/issuer/oauth/registrations.ts";
import { keysInFiles, Signer } from "../../src/issuer/tokens/signer.ts";
import { cleanUp, clock, skipTime } from "../support/cleanup.ts";
import { verdict } from "../support/client.ts";
import { claimsOf, launchIssuer } from "../support/issuer.ts";
import { CALLBACK, newBrowser, oauthAt, SECRET, startProvider } from "../support/oauth.ts";
import { run } from "../support/programs.ts";
import { change, names } from "../support/store.ts";

const MCP = "https://api.test/mcp";
const CLI = { client_id: "cli", client_secret: undefined, redirect_uri: "http://127.0.0.1:4711/cb" };

describe("the issuer as a provider", () => {
  let issuer, ann;
  before(async () => {
    issuer = await startProvider({ openResources: [MCP] });
    ann = newBrowser();
    await ann.pass(issuer.authorizeUrl());
  });
  after(cleanUp);
  const ask = (more) => ann.pass(issuer.authorizeUrl(more));
  const codeFor = async (more = {}) => (await ask(more)).query.code;
  const register = (body) => issuer.call("POST /oauth/register", body);

  it("gives an access token for the redirect's host, and an ID token that opens nothing", async () => {
    const { query } = await ask({ state: "a b&c", nonce: "n" });
    expect(query).to.include({ state: "a b&c", iss: issuer.url });
    const { json } = await issuer.redeem(query.code);
    const granted = {
      labels: { scope: ["read", "write"], role: "editor" },
      scope: "read write role=editor",
      sub: "ann",
    };
    expect(json).to.include({ token_type: "Bearer", expires_in: 600, scope: "openid read write role=editor" });
    expect(claimsOf(json.access_token)).to.deep.include({ ...granted, aud: "api.test", service: "api.test" });
    const person = { groups: ["staff", "local"], preferred_username: "ann", token_use: "jwtd_id" };
    expect(claimsOf(json.id_token))
      .to.deep.include({ ...granted, ...person, aud: "wiki", nonce: "n" })
      .and.not.have.property("service");
    expect([
      verdict(await issuer.call("POST /api/v1/verify", json.id_token)),
      verdict(await issuer.call("GET /user", undefined, json.id_token)),
      verdict(await issuer.call("GET /oauth/userinfo", undefined, json.id_token)),
      await issuer.introspect(json.id_token),
    ]).to.deep.equal(["400 token_invalid", "401 token_invalid", "401 invalid_token", { active: false }]);
  });

  for (const [scope, labels] of [
    ["read admin role=boss", { scope: "read" }],
    ["openid offline_access team=red team=blue", { team: ["red", "blue"] }],
    ["scope=write role=editor team=*", { scope: "write", role: "editor" }],
  ]) {
    it(`grants what is held of the scope "${scope as string}"`, async () => {
      expect(claimsOf((await issuer.tokensOf(ann, { scope })).access_token).labels).to.deep.equal(labels);
    });
  }

  it("gives a resource with a path a token for that URL alone", async () => {
    const claims = claimsOf((await issuer.tokensOf(ann, { resource: "https://git.test/mcp" })).access_token);
    expect(claims).to.include({ aud: "https://git.test/mcp", scope: "push" }).and.not.have.property("service");
  });

  for (const [more, error] of [
    [{ code_challenge: undefined }, "invalid_request"],
    [{ code_challenge_method: "plain" }, "invalid_request"],
    [{ response_type: "token" }, "unsupported_response_type"],
    [{ resource: "https://git.test" }, "invalid_target"],
    [{ resource: "https://git.test/mcp/../admin" }, "invalid_target"],
    [{ resource: "api.test" }, "invalid_target"],
    [{ ...CLI, resource: "https://api.test", prompt: "none" }, "consent_required"],
    [{ prompt: "none", max_age: "0" }, "login_required"],
  ] as const) {
    it(`sends ${error} back for ${JSON.stringify(more)}`, async () => {
      const { query } = await ask({ ...more, state: "s" });
      expect(query).to.include({ error, state: "s", iss: issuer.url }).and.not.have.property("code");
    });
  }

  it("denies someone with no right on the service", async () => {
    expect((await newBrowser().pass(issuer.authorizeUrl(), "bob")).query.error).to.equal("access_denied");
  });

  it("redirects to no URL but the client's own", async () => {
    const others = [
      `${CALLBACK}/`,
      `${CALLBACK}?x`,
      `${CALLBACK}#x`,
      "https://api.test:444/.jwtd/callback",
      "javascript:1",
    ];
    const local = ["http://localhost/cb", "http://127.0.0.1:1@evil.test/cb", "http://127.0.0.1:1/cb/x"];
    for (const more of [
      { client_id: "<b>" },
      ...others.map((redirect_uri) => ({ redirect_uri })),
      ...local.map((redirect_uri) => ({ client_id: "cli", redirect_uri })),
    ]) {
      const { location, status, text } = await ask(more);
      expect([location, status >= 400, text.includes("<b>")], JSON.stringify(more)).to.deep.equal([
        undefined,
        true,
        false,
      ]);
    }
  });

  it("binds a code to its client, verifier, redirect and resource, and ends its login if it comes again", async () => {
    const code = await codeFor();
    const wrong = [
      { client_id: "robot" },
      { code_verifier: "x".repeat(43) },
      { code_verifier: undefined },
      { redirect_uri: `${CALLBACK}2` },
    ];
    for (const more of wrong) expect(verdict(await issuer.redeem(code, more))).to.equal("400 invalid_grant");
    expect(verdict(await issuer.redeem(code, { resource: MCP }))).to.equal("400 invalid_target");
    expect(verdict(await issuer.redeem(code, { client_secret: "guess" }))).to.equal("401 invalid_client");
    expect(verdict(await issuer.redeem(code, { client_secret: undefined }))).to.equal("401 invalid_client");
    const { json } = await issuer.redeem(code);
    expect(await issuer.introspect(json.access_token)).to.include({ active: true, client_id: "wiki" });
    expect(verdict(await issuer.redeem(code))).to.equal("400 invalid_grant");
    expect(await issuer.introspect(json.access_token)).to.deep.equal({ active: false });
    expect(verdict(await issuer.refresh(json.refresh_token))).to.equal("400 invalid_grant");
  });

  it("lets a code expire in a minute, and a sign-in in a week", async () => {
    const code = await codeFor();
    skipTime(60_000);
    expect(verdict(await issuer.redeem(code))).to.equal("400 invalid_grant");
    skipTime(7 * 86_400_000);
    expect((await ann.open(issuer.authorizeUrl({ prompt: "none" }))).query.error).to.equal("login_required");
  });

  it("binds a refresh token to its client and resource, and never widens it", async () => {
    const { refresh_token } = await issuer.tokensOf(ann, { scope: "read role=editor" });
    const legacy = (await issuer.login("ann", "api.test", {}, { refresh: true })).json.refresh_token;
    expect([
      verdict(await issuer.call("POST /refresh", { refresh_token })),
      verdict(await issuer.refresh(legacy)),
      verdict(await issuer.refresh(refresh_token, { client_id: "robot" })),
      verdict(await issuer.refresh(refresh_token, { resource: "https://git.test/mcp" })),
      verdict(await issuer.refresh(refresh_token, { scope: "write" })),
    ]).to.deep.equal([
      "401 login_refused",
      "400 invalid_grant",
      "400 invalid_grant",
      "400 invalid_target",
      "400 invalid_scope",
    ]);
    const narrow = (await issuer.refresh(refresh_token, { scope: "read write" })).json;
    const whole = (await issuer.refresh(narrow.refresh_token)).json;
    expect([narrow.scope, whole.scope]).to.deep.equal(["read", "read role=editor"]);
    expect(await issuer.introspect(narrow.refresh_token)).to.deep.equal({ active: false });
    expect(await issuer.introspect(whole.refresh_token)).to.include({ active: true, token_type: "refresh_token" });
  });

  it("shows a token only to a confidential client of its service, and lets only its own client revoke it", async () => {
    const { access_token, refresh_token } = await issuer.tokensOf(ann);
    expect(await issuer.introspect(access_token, { client_id: "robot" })).to.deep.equal({ active: false });
    expect((await issuer.introspect(access_token, CLI)).error).to.equal("invalid_client");
    expect(verdict(await issuer.post("revoke", { token: refresh_token, ...CLI }))).to.equal("400 unauthorized_client");
    expect((await issuer.introspect(access_token)).active).to.equal(true);
    expect((await issuer.post("revoke", { token: refresh_token })).status).to.equal(200);
    expect((await issuer.introspect(access_token)).active).to.equal(false);
    expect((await issuer.post("revoke", { token: "unknown" })).status).to.equal(200);
  });

  it("shows a refresh token to its own client alone, so that no service takes it for an access token", async () => {
    const tokens = (await issuer.redeem(await codeFor({ ...CLI, resource: "https://api.test" }), CLI)).json;
    const byPassword = (await issuer.login("ann", "api.test", {}, { refresh: true })).json;
    expect((await issuer.introspect(tokens.access_token)).active).to.equal(true);
    for (const { refresh_token } of [tokens, byPassword]) {
      expect(await issuer.introspect(refresh_token)).to.deep.equal({ active: false });
    }
  });

  it("gives a client its own token by its groups, with the secret in either form of Basic", async () => {
    const asked = { grant_type: "client_credentials", client_id: undefined, client_secret: undefined };
    const own = (secret, more) =>
      issuer.post("token", { ...asked, ...more }, { authorization: `Basic ${btoa(`robot:${secret}`)}` });
    for (const secret of [SECRET, encodeURIComponent(SECRET)]) {
      const { json } = await own(secret, { resource: "https://git.test" });
      expect(claimsOf(json.access_token)).to.include({ sub: "client:robot", aud: "git.test", scope: "push" });
      expect(json).to.not.have.any.keys("refresh_token", "id_token");
    }
    expect([
      verdict(await own(SECRET, {})),
      verdict(await own(SECRET, { resource: "https://elsewhere.test" })),
      verdict(await issuer.post("token", { ...asked, ...CLI, resource: "https://api.test" })),
      verdict(await issuer.post("token", { grant_type: "password" })),
    ]).to.deep.equal([
      "400 invalid_target",
      "400 access_denied",
      "400 unauthorized_client",
      "400 unsupported_grant_type",
    ]);
  });

  it("asks about a public client every time, and shows where it redirects", async () => {
    const url = issuer.authorizeUrl({ ...CLI, resource: "https://api.test" });
    const { query } = await ann.pass(url);
    expect((await issuer.redeem(query.code, CLI)).status).to.equal(200);
    const page = await ann.open(url);
    expect(page.text).to.contain(CLI.redirect_uri);
    expect((await ann.submit(page, { decision: "deny" })).query.error).to.equal("access_denied");
  });

  it("keeps a client that registered itself to the open resources, and sends nobody to it unasked", async () => {
    const redirect_uri = "https://git.test/cb";
    const { status, json } = await register({ redirect_uris: [redirect_uri], client_name: "<i>Tool\u202e" });
    expect([status, json.token_endpoint_auth_method, json.client_secret]).to.deep.equal([201, "none", undefined]);
    const own = { client_id: json.client_id, redirect_uri };
    for (const resource of [undefined, "https://api.test", `${MCP}2`]) {
      const page = await ask({ ...own, resource });
      expect([page.status, page.location, page.text.includes("invalid_target")]).to.deep.equal([400, undefined, true]);
    }
    expect((await ann.open(issuer.authorizeUrl({ ...own, resource: MCP }))).text).to.contain("&lt;i&gt;Tool<");
    const secretless = { ...own, client_secret: undefined };
    const tokens = (await issuer.redeem(await codeFor({ ...own, resource: MCP }), secretless)).json;
    expect(claimsOf(tokens.access_token).aud).to.equal(MCP);

    const unused = (await register({ redirect_uris: [redirect_uri] })).json.client_id;
    skipTime(86_400_000);
    expect((await ask({ client_id: unused, redirect_uri, resource: MCP })).text).to.contain("There is no client");
    const next = (await issuer.refresh(tokens.refresh_token, secretless)).json;
    expect((await issuer.introspect(next.access_token)).active).to.equal(true);
    await change(issuer.opened, (tx) => removeItem(tx, "client", json.client_id));
    expect((await issuer.introspect(next.access_token)).active).to.equal(false);
  });

  it("refuses to register a redirect URL that is neither HTTPS nor loopback", async () => {
    for (const redirect_uris of [
      ["http://a.test/cb"],
      ["app://cb"],
      ["https://a.test/#x"],
      [],
      "https://a.test",
      undefined,
    ]) {
      expect(verdict(await register({ redirect_uris }))).to.equal("400 invalid_redirect_uri");
    }
  });

  it("lets no authy login choose a provider's claims, and gives all labels at /token", async () => {
    const admin = await issuer.asAdmin();
    await admin("PUT /api/v1/schema/any", { additionalProperties: true });
    await admin("PUT /api/v1/user/bot", { password: "bot", authschema: "any" });
    const login = async (name) =>
      (await issuer.call("POST /api/v1/login", { id: "bot", password: "bot", claims: { [name]: "x" } })).status;
    expect(await login("role")).to.equal(200);
    for (const name of "scope groups client_id azp nonce sid token_use preferred_username scp Scope groupſ".split(
      " ",
    )) {
      expect(await login(name), name).to.equal(401);
    }
    const { labels } = claimsOf((await issuer.login("ann", "api.test", "all")).text);
    expect(labels).to.deep.equal({ scope: ["read", "write"], role: "editor" });
  });

  it("keeps no code, cookie, secret or refresh token in its log or its files", async () => {
    const code = await codeFor();
    const { json } = await issuer.redeem(code);
    const kept =
      issuer.lines.join("") + readFileSync(issuer.store, "utf8") + readFileSync(`${issuer.store}.state`, "utf8");
    for (const secret of [code, json.refresh_token, json.access_token, SECRET, ...ann.jar.values()]) {
      expect(kept.includes(secret)).to.equal(false);
    }
  });

  it("gives a key a wildcard right only for a value that is named", async () => {
    const admin = await issuer.asAdmin();
    const add = (team) => admin("POST /key", { user: "ann", service: "api.test", labels: { team } });
    expect((await add("red")).json.labels).to.deep.equal({ team: "red" });
    expect(verdict(await add(["red", "*"]))).to.equal("400 bad_request");
  });

  it("repeats no key or token that is given in place of an id", async () => {
    const admin = await issuer.asAdmin();
    const { key } = (await admin("POST /key", { user: "ann", service: "api.test" })).json;
    const { refresh_token } = await issuer.tokensOf(ann);
    const answers = [
      await issuer.call(`DELETE /key/${key}`),
      await admin(`DELETE /key/%20${key}`),
      await admin(`DELETE /login/${key}`),
      await admin(`DELETE /login/${refresh_token}`),
      await admin(`DELETE /key/${key}`),
    ];
    expect(answers.map(({ status }) => status)).to.deep.equal([401, 404, 404, 404, 200]);
    const said = issuer.lines.join("") + answers.map(({ text }) => text).join("");
    expect([key, refresh_token].filter((secret) => said.includes(secret.slice(0, 20)))).to.deep.equal([]);
  });

  it("refuses a disabled user's token that is on no record, so that they cannot enable themselves", async () => {
    const admin = await issuer.asAdmin();
    await admin("POST /user", { username: "cy", password: "cy", groups: ["admin"] });
    const claims = { aud: ["jwtd", "api.test"], labels: { scope: "admin" } };
    const asked = { user: "cy", claims, bySchema: false, lifetime: 60_000 };
    const { token } = await new Signer(issuer.url, keysInFiles(issuer.keyFile)).mint(asked, clock());
    expect((await issuer.introspect(token)).active).to.equal(true);
    await admin("POST /user/cy/disable");
    expect([
      await issuer.introspect(token),
      verdict(await issuer.call("POST /api/v1/verify", token)),
      verdict(await issuer.call("POST /user/cy/enable", undefined, token)),
    ]).to.deep.equal([{ active: false }, "400 token_invalid", "401 token_revoked"]);
  });
});

describe("the provider's forms", () => {
  it("answer alike for a wrong password, an unknown user and a disabled one, and share /token's throttle", async () => {
    const issuer = await startProvider();
    await (
      await issuer.asAdmin()
    )("POST /user/bob/disable");
    const browser = newBrowser();
    const page = await browser.open(issuer.authorizeUrl());
    const attempt = async (username) => {
      const { status, text } = await browser.submit(page, { username, password: "bob" });
      return `${status} ${text.replace(`value="${username}"`, "").replace(/name="csrf" value="[^"]*"|data-passkey="[^"]*"/g, "")}`;
    };
    const answers = new Set(await Promise.all(["ann", "eve", "bob"].map(attempt)));
    expect([...answers].map((answer) => answer.slice(0, 3))).to.deep.equal(["403"]);
    await Promise.all(Array.from({ length: 9 }, () => attempt("ann")));
    expect((await issuer.login("ann", "api.test")).status).to.equal(429);
  });

  it("cannot be framed, or sent from another site", async () => {
    const issuer = await startProvider();
    const [browser, other] = [newBrowser(), newBrowser()];
    const foreign = /name="csrf" value="([^"]+)"/.exec((await other.open(issuer.authorizeUrl())).text)[1];
    for (const [url, fields] of [
      [issuer.authorizeUrl(), { username: "ann", password: "ann" }],
      [issuer.authorizeUrl(CLI), { decision: "allow" }],
      [`${issuer.url}/account`, { task: "add-key", service: "api.test", expires: "7d" }],
      [`${issuer.url}/oauth/logout`, {}],
    ] as const) {
      const page = await browser.open(url);
      expect(page.headers.get("content-security-policy")).to.contain("frame-ancestors 'none'");
      const forged = [
        await browser.submit(page, { ...fields, csrf: foreign }),
        await browser.submit(page, { ...fields, csrf: "" }),
        await browser.submit(page, fields, { origin: "https://evil.test" }),
        await browser.submit(page, fields, { origin: "null" }),
        await browser.submit(page, fields, { "sec-fetch-site": "same-site" }),
      ];
      expect(forged.map(({ status }) => status)).to.deep.equal([403, 403, 403, 403, 403]);
      expect((await browser.submit(page, fields)).status).to.be.oneOf([200, 303]);
    }
  });

  it("sign out at once only for a client of that sign-in, and end every login that came of it", async () => {
    const issuer = await startProvider();
    const [here, there] = [newBrowser(), newBrowser()];
    const [first, elsewhere] = [await issuer.tokensOf(here), await issuer.tokensOf(there)];
    const second = await issuer.tokensOf(here, { prompt: "login" });
    const pending = (await here.pass(issuer.authorizeUrl())).query.code;
    const logout = (query) => here.open(`${issuer.url}/oauth/logout?${new URLSearchParams(query).toString()}`);
    for (const id_token_hint of ["", elsewhere.id_token, first.access_token]) {
      expect((await logout({ id_token_hint })).text).to.contain("Sign out?");
    }
    const { location } = await logout({
      id_token_hint: second.id_token,
      post_logout_redirect_uri: CALLBACK,
      state: "s",
    });
    expect(location.href).to.equal(`${CALLBACK}?state=s`);
    const active = async ({ access_token }) => (await issuer.introspect(access_token)).active;
    expect(await Promise.all([first, second, elsewhere].map(active))).to.deep.equal([false, false, true]);
    expect(verdict(await issuer.redeem(pending))).to.equal("400 invalid_grant");
    const stray = await logout({ client_id: "wiki", post_logout_redirect_uri: "https://evil.test/" });
    expect([stray.status, stray.location]).to.deep.equal([200, undefined]);
  });

  it("let no client that registered itself sign a person out unasked", async () => {
    const [issuer, browser] = [await startProvider({ openResources: [MCP] }), newBrowser()];
    const wiki = await issuer.tokensOf(browser);
    const { client_id } = (await issuer.call("POST /oauth/register", { redirect_uris: [CLI.redirect_uri] })).json;
    const { query } = await browser.pass(issuer.authorizeUrl({ ...CLI, client_id, resource: MCP }));
    const { id_token } = (await issuer.redeem(query.code, { ...CLI, client_id })).json;
    const url = `${issuer.url}/oauth/logout?id_token_hint=${id_token}`;
    await newBrowser().open(url);
    expect((await browser.open(url)).text).to.contain("Sign out?");
    expect((await issuer.introspect(wiki.access_token)).active).to.equal(true);
  });

  it("let nobody end another's key, or change a password without the old one", async () => {
    const issuer = await startProvider();
    const { id, key } = (await (await issuer.asAdmin())("POST /key", { user: "ann", service: "api.test" })).json;
    const bob = newBrowser();
    const page = await bob.open((await bob.pass(`${issuer.url}/account`, "bob")).location);
    const change = { task: "password", password: "wrong", new_password: "long enough", again: "long enough" };
    expect([
      (await bob.submit(page, { task: "end-grant", item: id })).status,
      (await bob.submit(page, { task: "add-key", service: "api.test", expires: "7d" })).status,
      (await bob.submit(page, change)).status,
      (await bob.submit(page, { ...change, password: "bob", again: "another one" })).status,
    ]).to.deep.equal([400, 400, 403, 400]);
    expect((await issuer.introspect(key)).active).to.equal(true);
    const byKey = await bob.open(`${issuer.url}/account`, { headers: { cookie: "", authorization: `Bearer ${key}` } });
    expect(byKey.text).to.contain("<h1>Sign in</h1>");
  });
});

describe("the provider's settings and limits", () => {
  it("serves under its URL's path, with discovery where both standards put it, and keeps its cookie to that path", async () => {
    const issuer = await startProvider({ path: "/auth", name: "https://api.test/auth" });
    for (const path of [
      "/auth/.well-known/openid-configuration",
      "/.well-known/openid-configuration",
      "/.well-known/oauth-authorization-server/auth",
    ]) {
      expect((await issuer.call(`GET ${path}`)).json)
        .to.deep.include({
          issuer: "https://api.test/auth",
          token_endpoint: "https://api.test/auth/oauth/token",
          code_challenge_methods_supported: ["S256"],
          authorization_response_iss_parameter_supported: true,
        })
        .and.not.have.property("registration_endpoint");
    }
    expect((await issuer.call("POST /auth/oauth/register", {})).status).to.equal(404);
    const { headers, query } = await newBrowser().pass(issuer.authorizeUrl());
    expect(headers.get("set-cookie")).to.match(
      /^__Secure-issuer-session=.*; Path=\/auth; HttpOnly; Secure; SameSite=Lax$/,
    );
    expect((await oauthAt(issuer.url).redeem(query.code, { code_verifier: issuer.verifier })).status).to.equal(200);
  });

  it("is off without --oauth, which needs a URL", async () => {
    const issuer = await launchIssuer();
    for (const route of ["GET /.well-known/openid-configuration", "POST /oauth/token", "GET /account"]) {
      expect((await issuer.call(route)).status).to.equal(404);
    }
    const starts = [["--oauth"], ["--oauth", "--issuer", "http://auth.test"], ["--open-registration", MCP]];
    for (const { code, stderr } of await Promise.all(starts.map((flags) => run("jwtd", flags)))) {
      expect([code, /needs --(issuer|oauth)/.test(stderr)]).to.deep.equal([2, true]);
    }
  });

  it("slows guesses at a client's secret, even once the right one is known", async () => {
    const issuer = await startProvider();
    await issuer.introspect("x");
    for (let count = 0; count < 10; count++) await issuer.introspect("x", { client_secret: `guess ${count}` });
    expect(verdict(await issuer.post("introspect", { token: "x" }))).to.equal("429 temporarily_unavailable");
  });

  it("bounds registrations in rate and number, and drops only unused ones", async () => {
    const { opened } = await startProvider();
    const kept = {
      name: "kept",
      redirects: [],
      resources: [],
      groups: [],
      registered: { expires: clock() + 1e9, used: true },
    };
    await change(opened, (tx) => insertItems(tx, "client", [kept] as any));
    const parts = await partsOf({ store: opened, url: parseIssuerUrl("https://a.test") } as any);
    const add = (address, max) =>
      register(parts, { redirect_uris: [CALLBACK] }, address, max).catch(({ error }) => error);
    const made = [];
    for (let count = 0; count < 30; count++) made.push((await add("10.0.0.1", 3)).client_id);
    expect(await add("10.0.0.1", 3)).to.equal("rate_limited");
    expect((await names(opened, "client")).slice(4)).to.deep.equal(["kept", ...made.slice(-2)]);
    for (const name of made.slice(-2)) await change(opened, (tx) => removeItem(tx, "client", name));
    expect(await add("10.0.0.2", 1)).to.equal("overloaded");
  });
});
