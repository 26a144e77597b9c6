// The applications that sign people in themselves. oauth2-proxy is real; of the others, only the client that the manual adds is.
import { createHash, randomBytes } from "node:crypto";
import { expect } from "chai";
import { decodeJwt, decodeProtectedHeader } from "jose";
import { parse } from "yaml";
import { startBrowser } from "../support/browser.ts";
import { cleanUp } from "../support/cleanup.ts";
import { press, signIn } from "../support/folder.ts";
import { PASS } from "../support/own.ts";
import { launch, need, portOpens } from "../support/programs.ts";
import { commandsIn, recipeFolder } from "../support/recipes.ts";
import { startBackend } from "../support/servers.ts";

const VERIFIER = randomBytes(32).toString("base64url");
const PKCE = {
  code_challenge: createHash("sha256").update(VERIFIER).digest("base64url"),
  code_challenge_method: "S256",
};
const ANN = { sub: "ann", email: "ann@example.com", email_verified: true, name: "Ann Lee", groups: ["members"] };

describe("the manual's clients", function () {
  this.timeout(60_000);
  let site;
  before(async () => {
    site = await recipeFolder();
    await site.serve("routes: [{ path: /, public: true }]");
  });
  after(cleanUp);

  /** Runs a recipe's `client add`. */
  async function clientOf(heading) {
    const [command] = commandsIn(site.recipe(heading).sh[0]);
    const redirects = [...command.matchAll(/--redirect (\S+)/g)].map(([, url]) => url);
    return { id: command.split(" ")[3], secret: parse(await site.type(command))?.secret, redirects };
  }
  const requestOf = ({ id, secret }, redirect, scope) =>
    String(
      new URLSearchParams({
        response_type: "code",
        client_id: id,
        redirect_uri: redirect,
        scope,
        ...(!secret && PKCE),
      }),
    );
  const post = (url, { id, secret }, fields) =>
    site.visitor().step(url, {
      method: "POST",
      headers: { "content-type": "application/x-www-form-urlencoded" },
      body: String(new URLSearchParams({ client_id: id, ...(secret && { client_secret: secret }), ...fields })),
    });
  async function redeem(client, redirect, answer, url = `${site.auth}/oauth/token`) {
    expect(answer.split("?")[0].replace(/\/$/, "")).to.equal(redirect);
    const code = new URL(answer).searchParams.get("code");
    const fields = { code, redirect_uri: redirect, ...(!client.secret && { code_verifier: VERIFIER }) };
    const { json, text } = await post(url, client, { grant_type: "authorization_code", ...fields });
    expect(json.id_token, text).to.be.a("string");
    return json;
  }
  /** Where the issuer sends someone who is signed in, and who consents if they are asked. */
  async function answerAt(visitor, url) {
    const page = await visitor.step(url);
    return (page.status === 200 ? await visitor.step(...visitor.formOn(page, "Allow", { decision: "allow" })) : page)
      .headers.location;
  }
  async function signedIn() {
    const ann = site.visitor();
    await ann.signIn(`${site.auth}/account`);
    return ann;
  }

  it("sign a person in to oauth2-proxy, with its defaults", async function () {
    need(this, "oauth2-proxy");
    const backend = await startBackend();
    const [addClient, start] = commandsIn(
      site
        .recipe("Signing in by OpenID Connect", "applications")
        .sh[0].replaceAll("https://wiki.example.com", site.app),
    );
    const env = {
      SECRET: parse(await site.type(addClient)).secret,
      COOKIE_SECRET: randomBytes(16).toString("hex"),
      SSL_CERT_FILE: `${site.cwd}/certs/ca.crt`,
      no_proxy: "*",
    };
    const place = `--http-address=127.0.0.1:${site.backendPort} --upstream=${backend.url}`;
    const { output } = launch("sh", ["-c", `exec ${start} ${place}`], { env });
    await portOpens(site.backendPort);
    const { json } = await site.visitor().signIn(`${site.app}/oauth2/start?rd=/page`);
    expect(json?.url, output.stdout + output.stderr).to.equal("/page");
    expect(json.headers).to.include({
      "x-forwarded-user": "ann",
      "x-forwarded-email": "ann@example.com",
      "x-forwarded-groups": "members",
    });
  });

  it("give Grafana its claims at the URLs in its settings, until the person signs out", async () => {
    const [client, ann] = await Promise.all([clientOf("Grafana"), signedIn()]);
    const lines = [...site.recipe("Grafana").ini[0].matchAll(/^(\w+) = (.*)/gm)];
    const settings = Object.fromEntries(lines.map(([, key, value]) => [key, value]));
    expect(settings.client_id).to.equal(client.id);
    const redirect = `${settings.root_url}login/generic_oauth`;
    const answer = await answerAt(ann, `${settings.auth_url}?${requestOf(client, redirect, settings.scopes)}`);
    const tokens = await redeem(client, redirect, answer, settings.token_url);
    const headers = { authorization: `Bearer ${tokens.access_token}` };
    expect((await site.visitor().step(settings.api_url, { headers })).json).to.deep.include(ANN);
    const refresh = ({ refresh_token }) =>
      post(settings.token_url, client, { grant_type: "refresh_token", refresh_token });
    const next = await refresh(tokens);
    expect(next.status).to.equal(200);
    await ann.send(await ann.go(settings.signout_redirect_url), "Sign out");
    expect((await refresh(next.json)).json.error).to.equal("invalid_grant");
  });

  for (const [heading, scope] of [
    ["Immich", "openid email profile"],
    ["Argo CD", "openid profile email groups offline_access"],
  ]) {
    it(`give ${heading} an RS256 ID token at each of its redirects, for its default scopes`, async () => {
      const [client, ann] = await Promise.all([clientOf(heading), signedIn()]);
      expect(client.redirects).to.have.length(3);
      for (const redirect of client.redirects) {
        const answer = await answerAt(ann, `${site.auth}/oauth/authorize?${requestOf(client, redirect, scope)}`);
        const { id_token: token } = await redeem(client, redirect, answer);
        expect(decodeProtectedHeader(token).alg).to.equal("RS256");
        expect(decodeJwt(token)).to.deep.include({ ...ANN, aud: client.id });
      }
    });
  }

  describe("in Chromium, whose forms may lead only where the page's policy says,", () => {
    const authorizing = (client, redirect) => `${site.auth}/oauth/authorize?${requestOf(client, redirect, "openid")}`;

    it("reach kubectl's port on localhost", async function () {
      const [client, newTab] = await Promise.all([clientOf("kubectl"), startBrowser(this)]);
      // Any port will do on loopback, and 8000 may be taken here.
      const [page, { port }] = await Promise.all([newTab(), startBackend()]);
      const redirect = client.redirects[0].replace(":8000", `:${port}`);
      await page.goto(authorizing(client, redirect));
      await signIn(page, "ann", PASS);
      expect((await press(page, "Allow")).status()).to.equal(200);
      const tokens = await redeem(client, redirect, page.url());
      expect(decodeJwt(tokens.id_token)).to.deep.include({ sub: "ann", aud: "kubernetes", groups: ["members"] });
    });

    it("reach a phone app's own scheme", async function () {
      const [client, redirect] = [{ id: "phone", secret: undefined }, "com.example.app:/cb"];
      const [newTab] = await Promise.all([
        startBrowser(this),
        site.ctl("client", "add", client.id, "--public", "--allow", "members", "--redirect", redirect),
      ]);
      const page = await newTab();
      await page.goto(authorizing(client, redirect));
      await signIn(page, "ann", PASS);
      // No app is installed, so the browser gets as far as asking for the URL. A policy would stop it sooner.
      const outcome: Promise<string> = new Promise((resolve) => {
        page.on("request", (request) => request.url().startsWith(redirect) && resolve(request.url()));
        page.on("console", (message) => message.text().includes("form-action") && resolve(message.text()));
      });
      await page.getByRole("button", { name: "Allow" }).click({ noWaitAfter: true });
      const tokens = await redeem(client, redirect, await outcome);
      expect(decodeJwt(tokens.id_token)).to.include({ sub: "ann", aud: "phone" });
    });
  });
});
