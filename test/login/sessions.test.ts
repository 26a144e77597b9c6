import { randomUUID } from "node:crypto";
import { once } from "node:events";
import { readdirSync, readFileSync, renameSync, rmSync, statSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { expect } from "chai";
import { createLocalJWKSet, decodeJwt, jwtVerify } from "jose";
import { skipTime } from "../support/cleanup.ts";
import { clientFor, verdict } from "../support/client.ts";
import { loginSite as site } from "../support/login-site.ts";
import { authorizeAt, CLIENT, visitorOf } from "../support/login.ts";
import { echo } from "../support/servers.ts";
import { closed, until } from "../support/wait.ts";

const ORIGIN = "https://api.test";

const statusOf = async (visitor, path = "/", options = {}) => verdict(await visitor.request(path, options));
const filesIn = (folder) =>
  readdirSync(folder, { recursive: true, encoding: "utf8" })
    .map((name) => join(folder, name))
    .filter((path) => statSync(path).isFile());

describe("signing in", () => {
  it("comes back to exactly the first URL, with a small cookie that the backend neither sees nor sets", async () => {
    const handler = (request, response) =>
      echo(request, response.setHeader("Set-Cookie", ["__host-jwtd=x", "=__Host-jwtd=y", "app=1"]));
    const { provider, visitor } = await site({ handler });
    provider.people.ann.groups = Array.from({ length: 500 }, (_, at) => `a group with a long name ${at}`);
    const first = "/view?src=https://other.test/a%7C1";
    const { headers } = await visitor.signIn("ann", first);
    expect(headers.location).to.equal(ORIGIN + first);
    expect(headers["set-cookie"][0]).to.match(
      /^__Host-jwtd=[\w-]{43}; Max-Age=604800; Path=\/; Secure; HttpOnly; SameSite=Lax$/,
    );
    expect((await visitor.request("/")).headers["set-cookie"]).to.deep.equal(["app=1"]);
    for (const [path, user] of [
      ["/", "ann@Example.com"],
      ["/open", undefined],
    ]) {
      const seen = (await visitor.request(path, { headers: { authorization: "Basic YTpi" } })).json.headers;
      expect([seen.cookie, seen["x-user"], seen.authorization]).to.deep.equal(["app=1", user, "Basic YTpi"]);
    }
    expect((await visitor.request("/.jwtd/me")).json).to.nested.include({
      issuer: "corp",
      "claims.email_domain": "example.com",
    });
  });

  it("redirects only navigations, and lets two tabs finish in the other order", async () => {
    const { visitor } = await site();
    const tabs = [await visitor.open("/one"), await visitor.open("/two")];
    for (const headers of [{}, { "sec-fetch-mode": "no-cors", accept: "text/html" }]) {
      const answer = await visitor.request("/favicon.ico", { headers });
      expect([verdict(answer), answer.headers["set-cookie"]]).to.deep.equal(["401 token_missing", undefined]);
    }
    for (const [at, path] of [
      [1, "/two"],
      [0, "/one"],
    ]) {
      expect((await visitor.open(await authorizeAt(tabs[at].headers.location, "ann"))).headers.location).to.equal(
        ORIGIN + path,
      );
    }
    expect([await statusOf(visitor), [...visitor.jar.keys()]]).to.deep.equal(["200", ["__Host-jwtd"]]);
  });

  it("keeps few cookies and stores nothing for logins that never finish", async () => {
    const { visitor, proxy } = await site();
    for (let count = 0; count < 30; count++) await visitor.open(`/${"x".repeat(count % 3 ? 1 : 5000)}`);
    for (let count = 0; count < 5; count++) await visitor.open(`/?${"x".repeat(2500)}`);
    expect(visitor.jar.size).to.be.at.most(8);
    expect(visitor.cookie().length).to.be.below(6200);
    expect(readdirSync(proxy.folder)).not.to.include("state");
    expect((await visitor.signIn("ann")).status).to.equal(302);
  });

  it("never returns to another host", async () => {
    const { proxy } = await site();
    for (const wanted of [
      "//other.test",
      "/\\other.test",
      "/\t/other.test",
      "https://other.test",
      "@other.test",
      ".other.test",
    ]) {
      const { headers } = await visitorOf(proxy).signIn("ann", `/.jwtd/login?return=${encodeURIComponent(wanted)}`);
      expect(headers.location).to.equal(`${ORIGIN}/`);
    }
  });

  it("redeems a code once, and only for the browser and the host that began the login", async () => {
    const { proxy, provider, visitor } = await site();
    const callback = await authorizeAt((await visitor.open("/")).headers.location, "ann");
    const headers = { cookie: visitor.cookie() };
    expect((await visitorOf(proxy).open(callback)).status).to.equal(400);
    expect(verdict(await proxy.request(callback, { host: "other.test", headers }))).to.equal("400 login_failed");
    expect(verdict(await proxy.request(callback.replace("iss=http", "iss=https"), { headers }))).to.equal(
      "400 login_failed",
    );
    expect(provider.grants).to.deep.equal([]);
    const twice = await Promise.all(
      [visitor.open(callback), proxy.request(callback, { headers })].map(async (each) => (await each).status),
    );
    expect(twice).to.have.members([302, 400]);
    expect(provider.grants).to.deep.equal(["authorization_code"]);
  });

  it("passes only so many made-up codes from one address on to the provider", async () => {
    const { proxy, provider, visitor } = await site();
    const state = new URL((await visitor.open("/")).headers.location).searchParams.get("state");
    const send = (query) =>
      statusOf(proxy, `/.jwtd/callback?state=${state}&iss=${provider.issuer}&${query}`, {
        headers: { cookie: visitor.cookie() },
      });
    for (let sent = 1; sent < 300; sent++) await send("error=access_denied");
    expect([await send("code=a"), await send("code=b"), provider.grants]).to.deep.equal([
      "403 login_refused",
      "429 rate_limited",
      ["error"],
    ]);
  });

  it("clears a cookie that means nothing, and signs in afresh", async () => {
    const { visitor } = await site();
    for (const value of ["%%%", "a".repeat(43)]) {
      visitor.jar.set("__Host-jwtd", value);
      const { headers } = await visitor.open("/");
      expect(visitor.jar.has("__Host-jwtd")).to.equal(false);
      await visitor.open(await authorizeAt(headers.location, "ann"));
      expect(await statusOf(visitor)).to.equal("200");
    }
  });

  it("shows a page, and does not loop, when the person lacks a group or the provider says no", async () => {
    const { proxy, provider, signedIn, visitor } = await site();
    const refused = await visitor.signIn("eve");
    expect([refused.status, refused.text]).to.satisfy(
      ([status, text]) => status === 403 && text.includes("no &lt;b&gt;eve"),
    );
    delete provider.people.bob.groups;
    const lacking = await (await signedIn("bob")).open("/admin");
    expect(lacking.status).to.equal(403);
    for (const part of ["bob@example.com", "groups = &quot;admins", "/.jwtd/logout", lacking.headers["x-request-id"]]) {
      expect(lacking.text).to.contain(part);
    }
    expect((await proxy.logOf(lacking)).cause).to.contain("the session has no groups at all");
  });

  it("names a wrong secret and a clock that is off in the log, with no token", async () => {
    const wrong = await site({ issuer: { client: { ...CLIENT, secret: "not it" } } });
    expect((await wrong.proxy.logOf(await wrong.visitor.signIn("ann"))).cause).to.contain('"client.secret"');
    const { proxy, visitor } = await site();
    skipTime(3_600_000);
    expect((await proxy.logOf(await visitor.signIn("ann"))).cause).to.match(/issued 360\ds ago: this machine's clock/);
    expect(JSON.stringify([wrong.proxy.logs.items, proxy.logs.items])).not.to.match(/eyJ|s3cret|not it|code=/);
  });

  it("counts only a verified address, for sessions and for tokens", async () => {
    for (const [trustEmail, expected] of [
      [false, "403 insufficient_scope"],
      [true, "200"],
    ]) {
      const { proxy, provider, signedIn, token } = await site({ issuer: { trustEmail } });
      provider.people.ann.email_verified = false;
      expect(await statusOf(await signedIn())).to.equal(expected);
      const ask = async (claims) =>
        statusOf(proxy, "/", { headers: { authorization: `Bearer ${await token({ aud: "api.test", ...claims })}` } });
      expect(await ask({ email: "a@example.com" })).to.equal(expected);
      expect(await ask({ email: "a@example.com", email_verified: "true" })).to.equal("200");
      expect(await ask({ email_domain: "example.com", email_verified: true })).to.equal("403 insufficient_scope");
      expect(await ask({ aud: CLIENT.id, email: "a@example.com", email_verified: true })).to.equal(
        "401 wrong_audience",
      );
    }
  });
});

describe("a session", () => {
  it("counts on its own host alone, under its own client, and not for another site's request", async () => {
    const { proxy, table, signedIn } = await site();
    const ann = await signedIn();
    expect(await statusOf(ann, "/", { host: "other.test" })).to.equal("401 token_expired");
    expect(await statusOf(ann, "/", { method: "POST", headers: { "sec-fetch-site": "same-site" } })).to.equal(
      "403 origin_refused",
    );
    await proxy.reload();
    expect(await statusOf(ann)).to.equal("200");
    table.issuers.corp.client = { ...CLIENT, id: "another" };
    proxy.write("routes.yaml", table);
    await proxy.reload();
    expect(await statusOf(ann)).to.equal("401 token_expired");
  });

  it("is stored so that a copy gives no cookie, token or name", async () => {
    const { proxy, signedIn } = await site({ host: { forwardToken: true } });
    const ann = await signedIn();
    const accessToken = (await ann.request("/")).json.headers.authorization.replace(/^Bearer /, "");
    const folder = join(proxy.folder, "state");
    const copy = filesIn(folder)
      .map((path) => path + readFileSync(path, "utf8"))
      .join();
    expect(copy).to.contain("sessions/");
    for (const secret of [accessToken, ann.jar.get("__Host-jwtd"), "Example.com"]) expect(copy).not.to.contain(secret);
    expect(statSync(folder).mode & 0o777).to.equal(0o700);
  });

  it("is refreshed once for many requests, with its claims, and outlives the provider's outage but not its refusal", async () => {
    const { provider, signedIn } = await site({
      configuration: {
        ttl: { AccessToken: 60, IdToken: 3600, RefreshToken: 86_400, Grant: 86_400, Session: 86_400, Interaction: 600 },
      },
    });
    const ann = await signedIn();
    expect(await statusOf(ann, "/admin")).to.equal("200");
    provider.people.ann.groups = [];
    skipTime(61_000);
    const posts = await Promise.all(
      Array.from({ length: 20 }, () => ann.request("/", { method: "POST", body: "form" })),
    );
    expect(posts.map(({ json }) => `${json.method} ${json.body}`)).to.deep.equal(Array(20).fill("POST form"));
    expect(provider.grants).to.deep.equal(["authorization_code", "refresh_token"]);
    expect(await statusOf(ann, "/admin")).to.equal("403 insufficient_scope");

    provider.state.down = true;
    skipTime(61_000);
    expect(await statusOf(ann)).to.equal("503 login_unavailable");
    provider.state.down = false;
    skipTime(1000);
    expect(await statusOf(ann)).to.equal("200");
    delete provider.people.ann;
    skipTime(61_000);
    expect(await statusOf(ann)).to.equal("401 token_expired");
  });

  it("keeps its new refresh token if the store fails just as the provider gives it", async () => {
    const ttl = { AccessToken: 60, IdToken: 3600, RefreshToken: 3600, Grant: 3600, Session: 3600, Interaction: 600 };
    const { proxy, provider, signedIn } = await site({ configuration: { ttl } });
    const ann = await signedIn();
    const folder = join(proxy.folder, "state/sessions");
    provider.state.beforeToken = () => {
      provider.state.beforeToken = () => {};
      renameSync(folder, `${folder}-away`);
      writeFileSync(folder, "");
      provider.provider.once("grant.success", () =>
        setTimeout(() => (rmSync(folder), renameSync(`${folder}-away`, folder)), 200),
      );
    };
    skipTime(61_000);
    await until(async () => !(await statusOf(ann)).startsWith("503"));
    expect([await statusOf(ann), provider.grants]).to.deep.equal(["200", ["authorization_code", "refresh_token"]]);
  });

  it("ends when idle, at its maximum age, and with its ID token if it cannot be refreshed", async () => {
    const { signedIn } = await site({ top: { sessions: { idle: "60s", max: "130s" } } });
    const [busy, idle] = [await signedIn(), await signedIn()];
    const after = async (seconds, visitor) => (skipTime(seconds * 1000), statusOf(visitor));
    expect(await after(40, busy)).to.equal("200");
    await until(async () => (await busy.request("/.jwtd/me")).json.expires > Date.now() / 1000 + 90);
    expect([await after(40, busy), await statusOf(idle), await after(51, busy)]).to.deep.equal([
      "200",
      "401 token_expired",
      "401 token_expired",
    ]);
    const short = await (await site({ refresh: false })).signedIn();
    expect([await after(400, short), await after(70, short)]).to.deep.equal(["200", "401 token_expired"]);
  });

  it("ends on a same-origin POST, with its WebSocket, and the provider is told to ask again", async () => {
    const { proxy, provider, signedIn } = await site();
    const ann = await signedIn();
    const cookie = ann.cookie();
    const socket = proxy.webSocket("/", { cookie });
    await once(socket, "open");
    const signOut = (site) => ann.request("/.jwtd/logout", { method: "POST", headers: { "sec-fetch-site": site } });
    expect((await ann.open("/.jwtd/logout")).text).to.contain("ann@Example.com");
    expect([verdict(await signOut("cross-site")), await statusOf(ann)]).to.deep.equal(["403 origin_refused", "200"]);
    const ended = closed(socket);
    expect((await signOut("same-origin")).headers.location).to.contain(
      `${provider.issuer}/session/end?client_id=wiki&id_token_hint=`,
    );
    expect(await statusOf(proxy, "/", { headers: { cookie } })).to.equal("401 token_expired");
    await ended;
    expect((await ann.open("/")).headers.location).to.contain("prompt=login");
  });

  it("ends with its WebSocket while the provider is still busy with a refresh, whose answer revives nothing", async () => {
    const { proxy, provider, signedIn } = await site();
    const ann = await signedIn();
    const cookie = ann.cookie();
    const socket = proxy.webSocket("/", { cookie });
    await once(socket, "open");
    let answer;
    provider.state.beforeToken = () => new Promise((resolve) => (answer = resolve));
    skipTime(545_000);
    await until(() => answer);
    const ended = closed(socket);
    await ann.request("/.jwtd/logout", { method: "POST" });
    await ended;
    answer();
    await until(() => provider.grants.includes("refresh_token"));
    expect(await statusOf(proxy, "/", { headers: { cookie } })).to.equal("401 token_expired");
  });

  it("ends on a back-channel logout that comes while its code is being redeemed", async () => {
    const { proxy, provider, visitor, token } = await site();
    const events = { "http://schemas.openid.net/event/backchannel-logout": {} };
    const body = `logout_token=${await token({ aud: CLIENT.id, sub: "ann", jti: randomUUID(), events })}`;
    provider.state.beforeToken = () => proxy.request("/.jwtd/backchannel-logout", { method: "POST", body });
    expect((await visitor.signIn("ann")).status).to.equal(403);
    expect(await statusOf(visitor)).to.equal("401 token_missing");
  });

  it("has the provider ask again once the page says that one is signed out, though it ran out by itself", async () => {
    const { signedIn } = await site({ refresh: false });
    const ann = await signedIn();
    skipTime(601_000);
    expect((await ann.open("/.jwtd/logout")).text).to.contain("Sign out at corp");
    expect((await ann.open("/")).headers.location).to.contain("prompt=login");
  });

  it("keeps a WebSocket open across a refresh, until the new claims fail the rule", async () => {
    const { proxy, provider, signedIn } = await site();
    const socket = proxy.webSocket("/admin", { cookie: (await signedIn()).cookie() });
    await once(socket, "open");
    skipTime(545_000);
    await until(() => provider.grants.includes("refresh_token"));
    socket.send("still here");
    await once(socket, "message");
    provider.people.ann.groups = [];
    skipTime(45_000);
    await proxy.logs.find(({ path, error }) => path === "/admin" && error === "insufficient_scope");
  });

  it("ends on a valid back-channel logout, which cannot be replayed or used as a token", async () => {
    const { proxy, signedIn, token } = await site();
    const [ann, bob] = [await signedIn(), await signedIn("bob")];
    const claims = {
      aud: CLIENT.id,
      sub: "ann",
      jti: randomUUID(),
      events: { "http://schemas.openid.net/event/backchannel-logout": {} },
    };
    const send = async (logout) =>
      statusOf(proxy, "/.jwtd/backchannel-logout", { method: "POST", body: `logout_token=${await logout}` });
    for (const fault of [
      { aud: "other" },
      { iss: "http://other.test" },
      { events: undefined },
      { nonce: "n" },
      { sub: undefined },
    ]) {
      expect(await send(token({ ...claims, ...fault }, "logout+jwt"))).to.equal("400 bad_request");
    }
    expect(await statusOf(ann)).to.equal("200");
    const valid = token(claims, "logout+jwt");
    expect([await send(valid), await statusOf(ann), await statusOf(bob)]).to.deep.equal([
      "200",
      "401 token_expired",
      "200",
    ]);
    const again = await signedIn();
    expect([await send(valid), await statusOf(again)]).to.deep.equal(["200", "200"]);
  });
});

describe("what the backend is told", () => {
  it("gets an assertion that the published keys verify across a rotation, and that no client can send or use", async () => {
    const { proxy, signedIn } = await site({
      host: { assertion: { claims: ["groups"] } },
      top: { sessions: { idle: "90d", max: "90d" } },
      ttl: 90 * 86_400,
    });
    const ann = await signedIn();
    const keys = createLocalJWKSet((await proxy.request("/.jwtd/jwks.json")).json);
    const assertionAt = async (path) =>
      (await ann.request(path, { headers: { "x-jwtd-assertion": "mine", x_jwtd_assertion: "mine" } })).json.headers[
        "x-jwtd-assertion"
      ];
    const check = (assertion) =>
      jwtVerify(assertion, keys, {
        issuer: ORIGIN,
        audience: "api.test",
        typ: "jwtd-assertion+jwt",
        algorithms: ["ES256"],
      });
    const first = await assertionAt("/");
    const { payload, protectedHeader } = await check(first);
    expect(payload).to.deep.include({ sub: "ann", idp: "corp", groups: ["admins"], exp: payload.iat + 300 });
    expect(await assertionAt("/open")).to.equal(undefined);
    expect((await proxy.request("/", { headers: { authorization: `Bearer ${first}` } })).json.message).to.contain(
      "grants no access",
    );
    skipTime(30 * 86_400_000);
    expect((await check(await assertionAt("/"))).protectedHeader.kid).not.to.equal(protectedHeader.kid);
  });

  it("gets no token that was not judged beside a session, by either port", async () => {
    const top = { forwardAuth: "127.0.0.1:0" };
    const { proxy, signedIn } = await site({ top, host: { token: ["session", "header:Authorization"] } });
    const cookie = (await signedIn()).cookie();
    const forged = { cookie, authorization: "Bearer forged" };
    expect((await proxy.request("/", { headers: forged })).json.headers).not.to.have.property("authorization");
    const described = { "x-forwarded-method": "GET", "x-forwarded-host": "api.test", "x-forwarded-uri": "/" };
    const outer = clientFor(proxy.authPort, { plain: true });
    const ask = (headers) => statusOf(outer, "/", { headers: { ...described, ...headers } });
    expect([await ask({ cookie }), await ask(forged)]).to.deep.equal(["200", "400 bad_request"]);
  });

  it("gets the claims in lists that the assertion names", async () => {
    const { proxy, token } = await site({
      host: { assertion: { claims: ["orgs[].id", "roles.*"] } },
      routes: [{ path: "/", authenticated: true }],
    });
    const bearer = await token({ aud: "api.test", sub: "ann", orgs: [{ id: "a" }, { id: "b" }], roles: { admin: {} } });
    const { headers } = (await proxy.request("/", { headers: { authorization: `Bearer ${bearer}` } })).json;
    expect(decodeJwt(headers["x-jwtd-assertion"])).to.deep.include({ "orgs[].id": ["a", "b"], "roles.*": ["admin"] });
  });

  it("gets no token where forwardToken is false, lookalikes included", async () => {
    const routes = [
      { path: "/quiet", require: {}, forwardToken: false },
      { path: "/", authenticated: true },
    ];
    const { proxy, token } = await site({ routes, host: { token: ["header:Authorization", "cookie:jwt", "session"] } });
    const jwt = await token({ aud: "api.test" });
    const seen = async (path) => {
      const { authorization, cookie } = (
        await proxy.request(path, { headers: { authorization: `Bearer ${jwt}`, cookie: `jwt=${jwt}; a=1` } })
      ).json.headers;
      return [authorization, cookie];
    };
    expect(await seen("/loud")).to.deep.equal([`Bearer ${jwt}`, `jwt=${jwt}; a=1`]);
    for (const path of ["/quiet", "/QUIET"]) expect(await seen(path)).to.deep.equal([undefined, "a=1"]);
  });
});
