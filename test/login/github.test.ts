import { expect } from "chai";
import { clock, skipTime } from "../support/cleanup.ts";
import { verdict } from "../support/client.ts";
import { startGitHub } from "../support/github.ts";
import { bearer, sign } from "../support/keys.ts";
import { CLIENT, visitorOf } from "../support/login.ts";
import { startProxy, tableOf } from "../support/proxy.ts";
import { startBackend } from "../support/servers.ts";

const HOUR = 3_600_000;
const ROUTES = [
  { path: "/ops", claims: { teams: "acme/site-ops" } },
  { path: "/mail", claims: { email_domain: "example.com" } },
  { path: "/", authenticated: true },
];

async function site(options = {}) {
  const github = await startGitHub(options);
  const client = { id: CLIENT.id, secret: CLIENT.secret };
  const issuers = { gh: { provider: "github", url: github.url, client, claims: { orgs: "acme" } } };
  const top = { issuers, cert: undefined, publicPort: 443 };
  const proxy = await startProxy(tableOf(await startBackend(), ROUTES, { login: "gh" }, top));
  const visitor = visitorOf(proxy);
  return { ...github, proxy, visitor, ask: async (path = "/") => verdict(await visitor.request(path)) };
}

describe("signing in with GitHub", () => {
  it("reads organisations and teams through all their pages, and the verified primary address", async () => {
    const { url, user, visitor, ask, proxy } = await site();
    const many = Array.from({ length: 250 }, (_, at) => ({ login: `org${at}` }));
    user.orgs.unshift(...many);
    user.teams.unshift(...many.slice(0, 100).map((organization) => ({ name: "A", slug: "a", organization })));
    await visitor.signIn("octocat");
    const { claims } = (await visitor.request("/.jwtd/me")).json;
    expect(claims).to.include({ sub: "583231", login: "octocat", email: "octocat@Example.com" });
    expect([claims.orgs.length, claims.teams.length]).to.deep.equal([251, 101]);
    expect([await ask("/ops"), await ask("/mail")]).to.deep.equal(["200", "200"]);
    const headers = bearer(await sign({ iss: url, orgs: "acme" }));
    expect(verdict(await proxy.request("/", { headers }))).to.equal("401 token_invalid");
  });

  it("counts no address that is unverified, or that it may not read", async () => {
    const { user, state, visitor, ask } = await site();
    user.emails[1].verified = false;
    await visitor.signIn("octocat");
    expect((await visitor.request("/.jwtd/me")).json.claims).not.to.have.any.keys("email", "email_domain");
    user.emails[1].verified = true;
    state.intercept = (path) => path === "/user/emails" && [404, {}, { message: "Not Found" }];
    await visitor.signIn("octocat", "/.jwtd/login");
    expect([await ask(), await ask("/mail")]).to.deep.equal(["200", "403 insufficient_scope"]);
  });

  for (const isApp of [false, true]) {
    it(`reads memberships again every 15 minutes, until the ${isApp ? "GitHub" : "OAuth"} app's token is revoked`, async () => {
      const { user, state, visitor, ask } = await site({ isApp });
      await visitor.signIn("octocat");
      user.teams = [];
      skipTime(HOUR / 6);
      expect([await ask("/ops"), state.calls.length]).to.deep.equal(["200", 4]);
      skipTime(HOUR / 12);
      expect([await ask("/ops"), await ask()]).to.deep.equal(["403 insufficient_scope", "200"]);
      user.orgs = [];
      skipTime(HOUR);
      expect(await ask()).to.equal("403 insufficient_scope");
      if (isApp) state.tokenError = { error: "bad_refresh_token" };
      else state.tokens.clear();
      skipTime(HOUR);
      expect(await ask()).to.equal("401 token_expired");
    });
  }

  it("waits out each kind of rate limit, and never takes one for an empty list", async () => {
    const { state, visitor, ask } = await site({ isApp: true });
    await visitor.signIn("octocat");
    const spent = () => ({ "x-ratelimit-remaining": 0, "x-ratelimit-reset": Math.ceil(clock() / 1000) + 600 });
    for (const [seconds, answer] of [
      [600, () => [403, spent(), { message: "Forbidden" }]],
      [600, () => [429, spent(), {}]],
      [120, () => [403, { "retry-after": 120 }, {}]],
      [60, () => [403, {}, { message: "You have exceeded a secondary rate limit." }]],
    ] as any) {
      skipTime(HOUR);
      state.intercept = (path) => path === "/user/teams" && answer();
      expect(await ask("/ops")).to.equal("503 login_unavailable");
      state.intercept = undefined;
      state.calls = [];
      skipTime((seconds - 20) * 1000);
      expect([await ask("/ops"), state.calls]).to.deep.equal(["503 login_unavailable", []]);
      skipTime(22_000);
      expect(await ask("/ops")).to.equal("200");
    }
  });

  it("makes no session from half a list", async () => {
    const { user, state, visitor } = await site();
    user.orgs.push(...Array.from({ length: 100 }, (_, at) => ({ login: `org${at}` })));
    state.intercept = (_path, query) => query.get("page") === "2" && [502, {}, {}];
    expect([(await visitor.signIn("octocat")).status, visitor.jar.has("__Host-jwtd")]).to.deep.equal([503, false]);
  });

  it("names the errors that come with the status 200, and those that come to the callback", async () => {
    const { state, visitor, proxy } = await site();
    const register = "register exactly https://api.test/.jwtd/callback";
    for (const [change, status, cause] of [
      [{ tokenError: { error: "bad_verification_code" } }, 403, "bad_verification_code"],
      [{ tokenError: { error: "unverified_user_email" } }, 403, "unverified_user_email"],
      [{ tokenError: { error: "redirect_uri_mismatch" } }, 400, register],
      [{ secret: "another" }, 503, 'check "client.id" and "client.secret"'],
      [{ authorizeError: { error: "access_denied" } }, 403, "access_denied"],
      [{ authorizeError: { error: "redirect_uri_mismatch" } }, 400, register],
    ] as any) {
      Object.assign(state, change);
      const answer = await visitor.signIn("octocat");
      expect([answer.status, visitor.jar.has("__Host-jwtd")]).to.deep.equal([status, false]);
      expect((await proxy.logOf(answer)).cause).to.include(cause);
    }
  });
});
