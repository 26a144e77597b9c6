import { join } from "node:path";
import { auth } from "@modelcontextprotocol/sdk/client/auth.js";
import { expect } from "chai";
import * as client from "openid-client";
import { chromium } from "playwright-core";
import { listGrants } from "../../src/issuer/tokens/grants.ts";
import { onCleanup, skipTime } from "../support/cleanup.ts";
import { verdict } from "../support/client.ts";
import { claimsOf } from "../support/issuer.ts";
import { visitorOf } from "../support/login.ts";
import { CALLBACK, newBrowser, SECRET, startProvider } from "../support/oauth.ts";
import { launch, need, portOpens } from "../support/programs.ts";
import { ask, startProxy, tableOf } from "../support/proxy.ts";
import { freePort, startBackend } from "../support/servers.ts";
import { until } from "../support/wait.ts";

describe("clients of the issuer", () => {
  it("openid-client signs in, refreshes, introspects, revokes and signs out", async () => {
    const issuer = await startProvider({ path: "/auth" });
    const execute = [client.allowInsecureRequests, client.enableNonRepudiationChecks];
    const discover = (id, algorithm) =>
      client.discovery(new URL(issuer.url), id, undefined, client.ClientSecretBasic(SECRET), { execute, algorithm });
    const config = await discover("wiki", "oidc");
    const checks = {
      pkceCodeVerifier: client.randomPKCECodeVerifier(),
      expectedState: "s",
      expectedNonce: "n",
      maxAge: 60,
    };
    const url = client.buildAuthorizationUrl(config, {
      redirect_uri: CALLBACK,
      scope: "openid profile read",
      code_challenge: await client.calculatePKCECodeChallenge(checks.pkceCodeVerifier),
      code_challenge_method: "S256",
      state: "s",
      nonce: "n",
      max_age: "60",
    });
    const browser = newBrowser();
    const first = await client.authorizationCodeGrant(config, (await browser.pass(url)).location, checks);
    expect(first.claims()).to.include({ sub: "ann", scope: "read" });
    expect(await client.fetchUserInfo(config, first.access_token, "ann")).to.include({ preferred_username: "ann" });
    const next = await client.refreshTokenGrant(config, first.refresh_token);
    expect(next.claims().auth_time).to.equal(first.claims().auth_time);
    const active = async ({ access_token }) => (await client.tokenIntrospection(config, access_token)).active;
    await client.tokenRevocation(config, first.access_token);
    expect([await active(first), await active(next)]).to.deep.equal([false, true]);
    await browser.open(client.buildEndSessionUrl(config, { id_token_hint: next.id_token }));
    expect(await active(next)).to.equal(false);

    const own = await client.clientCredentialsGrant(await discover("robot", "oauth2"), {
      resource: "https://git.test",
    });
    expect(own.scope).to.equal("push");
  });

  it("oauth2-proxy signs in, and passes the user on", async function () {
    const program = need(this, "oauth2-proxy");
    const [issuer, backend, port] = [await startProvider(), await startBackend(), await freePort()];
    const flags = {
      provider: "oidc",
      "oidc-issuer-url": issuer.url,
      "client-id": "local",
      "client-secret": SECRET,
      "code-challenge-method": "S256",
      "oidc-email-claim": "sub",
      "email-domain": "*",
      "allowed-group": "staff",
      scope: "openid",
      "cookie-secret": "0123456789abcdef0123456789abcdef",
      "cookie-secure": false,
      "http-address": `127.0.0.1:${port}`,
      "redirect-url": `http://127.0.0.1:${port}/oauth2/callback`,
      upstream: backend.url,
    };
    const { output } = launch(
      program,
      Object.entries(flags).map(([name, value]) => `--${name}=${value}`),
    );
    await portOpens(port);
    const browser = newBrowser();
    let answer = await browser.open(`http://127.0.0.1:${port}/oauth2/start?rd=/page`);
    while (answer.location) answer = await browser.pass(answer.location);
    expect(answer.status, output.stdout + output.stderr).to.equal(200);
    expect(answer.json.url).to.equal("/page");
    expect(answer.json.headers).to.include({ "x-forwarded-user": "ann", "x-forwarded-groups": "staff,local" });
  });

  it("the MCP SDK registers, signs in and refreshes, given only the server's URL", async () => {
    const server = await startBackend((request, response) => {
      if (request.url !== "/.well-known/oauth-protected-resource/mcp") return response.writeHead(404).end();
      const metadata = { resource: serverUrl, authorization_servers: [issuer.url] };
      response.setHeader("Content-Type", "application/json").end(JSON.stringify(metadata));
    });
    const serverUrl = `${server.url}/mcp`;
    const issuer = await startProvider({ path: "/auth", openResources: [serverUrl] });
    const kept: any = {};
    const redirectUrl = "http://localhost:4711/callback";
    const provider = {
      redirectUrl,
      clientMetadata: { client_name: "An agent", redirect_uris: [redirectUrl] },
      clientInformation: () => kept.client,
      saveClientInformation: (value) => void (kept.client = value),
      tokens: () => kept.tokens,
      saveTokens: (value) => void (kept.tokens = value),
      codeVerifier: () => kept.verifier,
      saveCodeVerifier: (value) => void (kept.verifier = value),
      redirectToAuthorization: (url) => void (kept.url = url),
    };
    expect(await auth(provider, { serverUrl })).to.equal("REDIRECT");
    const { code, iss } = (await newBrowser().pass(kept.url)).query;
    const callback = { serverUrl, authorizationCode: code, iss };
    expect(await auth(provider, callback)).to.equal("AUTHORIZED");
    const first = kept.tokens.access_token;
    expect(await auth(provider, { serverUrl })).to.equal("AUTHORIZED");
    expect(kept.tokens.access_token).to.not.equal(first);
    expect(claimsOf(kept.tokens.access_token)).to.include({ sub: "ann", aud: serverUrl, scope: "mcp" });
  });
});

describe("the proxy, with the issuer as its provider", () => {
  async function site() {
    const issuer = await startProvider();
    const own = {
      issuer: issuer.url,
      client: { id: "wiki", secret: SECRET },
      revocations: `${issuer.url}/revocations`,
    };
    const routes = [
      { path: "/id", claims: { groups: "staff" } },
      { path: "/", require: { role: "editor" } },
    ];
    const host = { login: "own", identity: { "X-User": "preferred_username" } };
    const proxy = await startProxy(
      tableOf(await startBackend(), routes, host, { issuers: { own }, cert: undefined, publicPort: 443 }),
    );
    const [visitor, browser] = [visitorOf(proxy), newBrowser()];
    const { location } = await browser.pass((await visitor.open("/")).headers.location);
    expect((await visitor.open(location.pathname + location.search)).status).to.equal(302);
    return { issuer, proxy, visitor, browser };
  }

  it("lets rules see labels and groups, refreshes, and signs out at both", async () => {
    const { issuer, visitor, browser } = await site();
    expect((await visitor.request("/id")).json.headers["x-user"]).to.equal("ann");
    skipTime(11 * 60_000);
    expect(verdict(await visitor.request("/"))).to.equal("200");
    const out = await visitor.request("/.jwtd/logout", {
      method: "POST",
      headers: { "sec-fetch-site": "same-origin" },
    });
    expect((await browser.open(out.headers.location)).text).to.contain("You are signed out");
    expect(await listGrants(issuer.opened, "login", "ann")).to.deep.equal([]);
    expect((await visitor.request("/")).status).to.equal(401);
  });

  it("gives no session to someone who edits the sign-in URL to get another service's labels", async () => {
    const { proxy, browser } = await site();
    const visitor = visitorOf(proxy);
    const edited = `${(await visitor.open("/")).headers.location}&resource=https://git.test/mcp`;
    const { location } = await browser.pass(edited);
    const answer = await visitor.open(location.pathname + location.search);
    expect([answer.status, visitor.jar.has("__Host-jwtd")]).to.deep.equal([400, false]);
    expect((await proxy.logOf(answer)).cause).to.contain('granted for "git.test", and not for api.test');
  });

  it("ends a session by the revocation feed", async () => {
    const { issuer, visitor } = await site();
    expect((await visitor.request("/")).status).to.equal(200);
    await (
      await issuer.asAdmin()
    )("POST /user/ann/disable");
    await until(async () => (await visitor.request("/")).status === 401);
  });

  it("takes an API key as a Basic password until it is revoked, and no refresh token", async () => {
    const issuer = await startProvider();
    const own = {
      issuer: issuer.url,
      client: { id: "wiki", secret: SECRET },
      introspect: true,
      revocations: `${issuer.url}/revocations`,
    };
    const routes = [{ path: "/", require: { scope: "write" } }];
    const host = { token: ["header:Authorization", "basic"] };
    const proxy = await startProxy(tableOf(await startBackend(), routes, host, { issuers: { own }, cert: undefined }));
    const admin = await issuer.asAdmin();
    const keyFor = async (service, labels?) => (await admin("POST /key", { user: "ann", service, labels })).json;
    const send = async ({ key }) =>
      (await proxy.request("/", { headers: { authorization: `Basic ${btoa(`ann:${key}`)}` } })).status;
    const all = await keyFor("api.test");
    const others = [
      await keyFor("api.test", { scope: "read" }),
      await keyFor("git.test"),
      { key: (await issuer.tokensOf(newBrowser())).refresh_token },
    ];
    expect(await Promise.all([all, ...others].map(send))).to.deep.equal([200, 403, 401, 401]);
    await admin(`DELETE /key/${all.id}`);
    await until(async () => (await send(all)) === 401);
  });

  it("takes an access token, and no ID token even where its audience would fit", async () => {
    const issuer = await startProvider();
    const top = { issuers: { own: { issuer: issuer.url, audience: ["wiki", "api.test"] } }, cert: undefined };
    const proxy = await startProxy(tableOf(await startBackend(), [{ path: "/", authenticated: true }], {}, top));
    const { access_token, id_token } = await issuer.tokensOf(newBrowser());
    expect([await ask(proxy, access_token), await ask(proxy, id_token)]).to.deep.equal(["200", "401 token_invalid"]);
  });
});

describe("the issuer's pages in Chromium", () => {
  it("sign in, consent, make and revoke a key, change the password and sign out", async function () {
    this.timeout(90_000);
    const executablePath = need(this, "chromium");
    const [issuer, app] = [await startProvider({ openResources: ["https://api.test/mcp"] }), await startBackend()];
    const args = ["--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1", "--no-proxy-server", "--disable-quic"];
    const browser = await chromium.launch({ executablePath, args });
    onCleanup(() => browser.close());
    const page = await browser.newPage();
    const press = (name) => page.getByRole("button", { name }).click();
    /** Waits for the text, and finds that the page fits a phone. JWTD_SCREENSHOTS names a folder for pictures of it. */
    const shows = async (text) => {
      await page.getByText(text).first().waitFor();
      for (const width of [320, 1000]) {
        await page.setViewportSize({ width, height: 640 });
        expect(await page.evaluate("document.documentElement.scrollWidth"), text).to.be.at.most(width);
        const folder = process.env.JWTD_SCREENSHOTS;
        if (folder) await page.screenshot({ path: join(folder, `${text} ${width}.png`), fullPage: true });
      }
    };

    const redirect_uri = `${app.url}/cb`;
    const registered = await issuer.call("POST /oauth/register", {
      redirect_uris: [redirect_uri],
      client_name: "An agent",
    });
    const asked = { client_id: registered.json.client_id, redirect_uri, client_secret: undefined };
    await page.goto(issuer.authorizeUrl({ ...asked, resource: "https://api.test/mcp" }));
    await page.getByLabel("User name").fill("ann");
    await page.getByLabel("Password").fill("wrong");
    await press("Sign in");
    await shows("password is wrong");
    await page.getByLabel("Password").fill("ann");
    await press("Sign in");
    await shows("Allow access");
    await press("Allow");
    await page.waitForURL(`${redirect_uri}?*`);
    const tokens = (await issuer.redeem(new URL(page.url()).searchParams.get("code"), asked)).json;

    await page.goto(`${issuer.url}/account`);
    await page.getByLabel("Key name").fill("<laptop>");
    await page.getByLabel("Limit to").fill("read");
    await press("Make a key");
    await shows("Copy your new key");
    const key = await page.locator("#new-key").textContent();
    expect(await issuer.introspect(key)).to.deep.include({ active: true, labels: { scope: "read" } });
    await press("Revoke: <laptop>");
    await page.getByText("It has ended").waitFor();
    expect((await issuer.introspect(key)).active).to.equal(false);

    await page.getByLabel("Current password").fill("ann");
    for (const field of await page.getByLabel("New password").all()) await field.fill("a new pässword");
    await press("Change the password");
    await page.getByText("Your password is changed").waitFor();
    expect((await issuer.introspect(tokens.access_token)).active).to.equal(false);
    expect((await issuer.login("ann", "api.test", {}, { password: "a new pässword" })).status).to.equal(200);

    await page.getByRole("link", { name: "Sign out" }).click();
    await shows("You are signed in as");
    await press("Sign out");
    await shows("You are signed out");
    await page.goto(issuer.authorizeUrl({ redirect_uri: "https://other.test/callback" }));
    await shows("That did not work");
    await page.goto(`${issuer.url}/account`);
    await page.getByLabel("User name").waitFor();
  });
});
