import { expect } from "chai";
import fc from "fast-check";
import { check } from "../../src/analysis/check/check.ts";
import { diff } from "../../src/analysis/diff/diff.ts";
import { explain } from "../../src/analysis/explain.ts";
import { explanationText } from "../../src/analysis/explain-text.ts";
import { matchOf } from "../../src/analysis/solver/requests.ts";
import { reach, reachText } from "../../src/analysis/reach.ts";
import { listRoutes, routesText } from "../../src/analysis/routes.ts";
import { editedRoutes, ISSUERS, SMALL_PATHS } from "../support/random-tables.ts";
import { configOf, problemsOf, SEEDED } from "../support/table.ts";

const backend = "http://127.0.0.1:1";
const client = { id: "wiki", secret: "secret" };
const issuer = "https://login.test";
const CORP = { corp: { issuer, client } };
const TWINS = { ...CORP, plain: { issuer }, trusting: { issuer, client, trustEmail: true } };
const ALL = { path: "/", authenticated: true };
const DOMAIN = { path: "/", claims: { email_domain: "example.com" } };

const tableOf = (routes, host = {}, issuers: any = CORP, hosts = {}) => ({
  issuers,
  hosts: { "api.test": { backend, login: "corp", routes, ...host }, ...hosts },
});
const config = (...parts: Parameters<typeof tableOf>) => configOf(tableOf(...parts));
const doubts = (before, after) =>
  diff(before, after)
    .unknown.map(({ reason }) => reason)
    .join("\n");

describe("a table with a login", () => {
  const errorsOf = (corp, host = {}) => problemsOf(JSON.stringify(tableOf([ALL], host, { corp }))).join("\n");
  const google = { issuer: "https://accounts.google.com", client };
  const entra = { issuer: "https://login.microsoftonline.com/{tenantid}/v2.0", jwks: "keys.json", client };
  const github = { provider: "github", client };

  for (const [expected, corp, host] of [
    ['"url" is for "provider: github"', { issuer, client, url: issuer }],
    ['"internalOrigin" needs', { key: "a.pem", internalOrigin: backend }, { login: undefined }],
    ['"provider" needs "client"', { provider: "github" }],
    ['"anyAccount" needs "client"', { issuer, anyAccount: true }],
    ['"client" needs the provider\'s URL', { key: "a.pem", client }],
    ["use https", { issuer: "http://login.test", jwks: "keys.json", client }],
    ["GitHub needs the client's secret", { ...github, client: { id: "a" } }],
    ['"claimsFrom" has no effect', { ...github, client: { ...client, claimsFrom: "userinfo" } }],
    ['"auth" says how the secret is sent', { issuer, client: { id: "a", auth: "post" } }],
    ['sets scope itself: remove it, and use "scopes"', { issuer, client: { ...client, params: { scope: "a" } } }],
    ["sets redirect_uri itself", { issuer, client: { ...client, params: { redirect_uri: "a" } } }],
    ["{hd: YOUR-DOMAIN}", google],
    ["a Google account could sign in", { ...google, claims: { email_domain: "example.com" } }],
    ["a tenant of their own", { ...entra, claims: { email: "ann@example.com" } }],
    ["{tid: YOUR-TENANT}", { issuer: "https://login.microsoftonline.com/common/v2.0", client }],
    ["an account at gitlab.com", { issuer: "https://gitlab.com", client, claims: { email_verified: true } }],
    ["{orgs: YOUR-ORG}", github],
    ["an account at GitHub", { ...github, url: "https://GitHub.com:443/" }],
    ['give that issuer a "client"', { issuer }],
    ['unknown issuer "crop"', CORP.corp, { login: "crop" }],
    ['add "session" to this list', CORP.corp, { token: "header:Authorization" }],
    ['"session" needs "login"', CORP.corp, { login: undefined, token: "session" }],
    ["the assertion has its own aud", CORP.corp, { assertion: { claims: "aud" } }],
  ] as any) {
    it(`is refused with: ${expected}`, () => expect(errorsOf(corp, host)).to.include(expected));
  }

  it("is refused if two entries in one login share a client, since no route could tell their sessions apart", () => {
    const errors = (twin, login = ["corp", "twin"]) =>
      problemsOf(JSON.stringify(tableOf([ALL], { login }, { ...CORP, twin }))).join("\n");
    for (const twin of [
      { issuer, client },
      { issuer, client, trustEmail: true },
      { issuer, client: { ...client, claimsFrom: ["userinfo", "id_token"] } },
      { issuer, client: { ...client, params: { acr_values: "mfa" } } },
      { issuer, client, jwks: `${issuer}/other-keys` },
      { issuer, client, internalOrigin: backend },
    ]) {
      expect(errors(twin)).to.include(`"corp" and "twin" are one client at one provider`);
      expect(errors(twin, ["twin", "corp"])).to.include(`"twin" and "corp" are one client`);
      expect(errors(twin, ["twin", "twin"])).to.equal("");
      expect(errors({ ...twin, client: { ...twin.client, id: "another" } })).to.equal("");
    }
  });

  it("explains a session by the entry at which people sign in, whichever entry is named", () => {
    const decision = (login) =>
      explain(config([{ ...DOMAIN, issuers: "trusting" }], { login }, TWINS).table, "GET", "api.test/", {
        session: true,
        issuer: "trusting",
        claims: { email: "ann@example.com", email_verified: false },
      }).decision;
    expect([decision("corp"), decision("trusting")]).to.deep.equal(["deny", "allow"]);
  });

  it("loads, with no warning, once a shared provider is pinned or opened on purpose", () => {
    for (const corp of [
      { ...google, claims: { hd: "example.com" } },
      { ...google, claims: { email: "ann@example.com" } },
      { ...google, anyAccount: true },
      { ...entra, claims: { tid: "ours" } },
      { ...github, claims: { teams: "acme/ops" } },
      { ...github, url: "https://github.example.com" },
    ]) {
      expect(check(config([ALL], {}, { corp }), new Map(), 0), JSON.stringify(corp)).to.deep.equal([]);
    }
  });

  it("is warned of an audience that tokens share, and of nothing that only sessions use", () => {
    const codes = (host, issuers) => {
      const other = { "other.test": { backend: "http://127.0.0.1:2", login: "corp", routes: [ALL], ...host } };
      return check(config([ALL], host, issuers, other), new Map(), 0).map(({ code }) => code);
    };
    expect(codes({ audience: "a" }, CORP)).to.deep.equal(["shared_audience"]);
    expect(codes({ audience: "a", token: "session" }, CORP)).to.deep.equal([]);
    expect(codes({ audience: "a" }, { corp: { ...github, anyAccount: true } })).to.deep.equal([]);
    expect(codes({ issuers: "plain" }, { ...CORP, plain: { issuer } })).to.deep.equal(["unused_issuer"]);
    expect(codes({ issuers: "far" }, { ...CORP, far: { issuer: "https://far.test" } })).to.deep.equal([
      "unused_issuer",
    ]);
  });

  it("is told how to write a domain", () => {
    for (const [claims, fix] of [
      [{ email_domain: "@example.com" }, "write example.com"],
      [{ email: "*@example.com" }, 'write "email_domain: example.com" in its place'],
    ]) {
      expect(check(config([{ path: "/", claims }]), new Map(), 0)[0].fix).to.equal(fix);
    }
  });

  it("shows its login, assertion and forwardToken in routes, explain and reach", () => {
    const routes = [{ path: "/open", require: {} }, { ...ALL, path: "/app", forwardToken: false }, DOMAIN];
    const { table } = config(routes, { assertion: { claims: "email" }, forwardToken: true });
    const rows = listRoutes(table);
    expect(rows.map((row) => [row.login, row.assertion, row.forwardToken])).to.deep.equal([
      [undefined, undefined, true],
      [["corp"], ["email"], false],
      [["corp"], ["email"], true],
    ]);
    expect(routesText(rows)).to.match(/corp \(sign in at corp\) +\S+ \(assertion, forwardToken: false\)/);
    const ann = { claims: { email: "ann@Example.com" } };
    const text = (path, token) => explanationText(explain(table, "GET", `api.test${path}`, token));
    expect(text("/", {})).to.include("a browser is sent to sign in at corp");
    expect(explanationText(explain(table, "POST", "api.test/", {}))).to.include("a session from corp counts");
    expect(text("/", ann)).to.include("X-Jwtd-Assertion, with sub, email").and.include("a session's access token");
    expect(text("/APP", ann)).to.include("no token (forwardToken: false)");
    expect(text("/", { claims: { ...ann.claims, email_verified: false } })).to.include("403 insufficient_scope");
    expect(reach(table, ann).map(({ login }) => login)).to.deep.equal([undefined, ["corp"], ["corp"]]);
    expect(reachText(reach(table, ann))).to.include("api.test (sign in at corp)");
  });
});

describe("diff, with a login", () => {
  const gains = (before, after) => diff(before, after).widened;

  it("finds who gains by a move to an entry of the same issuer that counts other addresses", () => {
    const by = (issuers, route: any = DOMAIN) => config([{ ...route, issuers }], {}, TWINS);
    for (const [old, now] of [
      ["corp", "plain"],
      ["corp", ["corp", "plain"]],
      ["corp", "trusting"],
      ["plain", "corp"],
    ]) {
      expect(gains(by(old), by(now)), [old, now].join()).to.have.length(1);
    }
    expect([...gains(by("trusting"), by("corp")), ...gains(by("corp", ALL), by("plain", ALL))]).to.deep.equal([]);
    const rest = { ...DOMAIN, issuers: "plain" };
    const guarded = (host = {}) => config([{ ...DOMAIN, path: "/admin" }, rest], host, TWINS);
    expect(gains(guarded(), config([rest], {}, TWINS)).map(({ url }) => url)).to.include("https://api.test/admin");
    expect(doubts(guarded(), guarded({ timeout: "1s" }))).to.equal("");
  });

  it("finds the gain in a move to another client of the same issuer, whose sessions explain keeps apart", () => {
    const entries = { ...TWINS, admins: { issuer, client: { ...client, id: "admins" } } };
    const by = (issuers) => config([{ ...ALL, issuers }], { login: ["corp", "admins"] }, entries);
    const status = (issuers) =>
      explain(by(issuers).table, "GET", "api.test/", { claims: {}, issuer: "corp", session: true }).status;
    expect(["corp", "trusting", "admins", "plain"].map(status)).to.deep.equal([200, 200, 401, 401]);
    for (const old of ["admins", "plain"]) {
      expect(gains(by(old), by([old, "corp"]))[0]).to.include({ issuer: "corp", session: true });
    }
  });

  it("knows that an address has its domain, and gives examples that explain confirms", () => {
    const host = { identity: { "X-User": { claim: "email", required: true } } };
    const [one, all] = [{ path: "/", claims: { email: "ann@example.com" } }, DOMAIN].map((each) =>
      config([each], host),
    );
    expect(diff(all, one).widened).to.deep.equal([]);
    const [gain] = diff(one, all).widened;
    expect([one, all].map(({ table }) => explain(table, "GET", gain.url, gain).status)).to.deep.equal([403, 200]);
  });

  it("doubts the loss of a guard that withheld the token from its lookalikes", () => {
    for (const access of [{ require: {} }, { authenticated: true }]) {
      const guard = { path: "/app", ...access, forwardToken: false };
      const before = config([guard, ALL]);
      for (const routes of [[{ ...guard, lookalikes: "segment" }], [{ ...guard, methods: "GET" }], []]) {
        expect(doubts(before, config([...routes, ALL]))).to.include("on paths that look like /app");
      }
      expect(doubts(before, config([guard, ALL], { timeout: "1s" }))).to.equal("");
      expect(doubts(before, config([ALL], { forwardToken: false }))).to.equal("");
    }
    const later = (host = {}) =>
      config(
        [
          { ...ALL, path: "/app" },
          { ...ALL, forwardToken: false },
        ],
        host,
      );
    expect(doubts(later(), later({ timeout: "1s" }))).to.equal("");
  });

  it("is never silent when a request's token was withheld and now is not", () => {
    const isSent = ({ table }, method, path) => {
      const match = matchOf(table, { method, host: "api.test", path });
      return match && !match.withholdsToken;
    };
    const paths = SMALL_PATHS.filter((path) => path.split("/").length < 4);
    const choices = fc.array(fc.boolean(), { minLength: 5, maxLength: 5 });
    let exposed = 0;
    const property = fc.property(editedRoutes(), choices, (lists, withholds) => {
      const names = [...new Set(lists.flat().map(({ path }) => path))];
      // All ask for the same, so that no gain speaks in place of the doubt.
      const alike = ({ path, exact, methods, lookalikes, allowEncodedSlash }: any) => ({
        ...ALL,
        path,
        exact,
        methods,
        lookalikes,
        allowEncodedSlash,
        forwardToken: withholds[names.indexOf(path)] ? false : undefined,
      });
      const [before, after] = lists.map((routes) =>
        config(
          [...routes.map(alike), { ...ALL, allowEncodedSlash: true }],
          { login: undefined, issuers: "one" },
          ISSUERS,
        ),
      );
      const isNew = (path) =>
        ["GET", "POST"].some((method) => isSent(before, method, path) === false && isSent(after, method, path));
      const path = paths.find(isNew);
      if (path === undefined) return;
      exposed++;
      expect(doubts(before, after), path).to.include("now gets tokens");
    });
    fc.assert(property, { ...SEEDED, numRuns: Number(process.env.RUNS ?? 100) });
    expect(exposed).to.be.above(5);
  });

  it("doubts each new way for a session's token to reach the backend", () => {
    const api = { ...ALL, path: "/api", forwardToken: true };
    expect(doubts(config([ALL]), config([api, ALL]))).to.include("api.test/api now gets tokens");
    const web = { ...ALL, path: "/web" };
    for (const routes of [[web], [{ path: "/api", require: {}, forwardToken: true }, web]]) {
      expect(doubts(config(routes), config([api, web]))).to.include("api.test/api now gets the access tokens");
    }
    expect(doubts(config([api, ALL]), config([ALL]))).to.equal("");
  });

  it("doubts sessions where a token needed an audience, and tokens where only sessions counted", () => {
    const audience = "billing";
    expect(doubts(config([ALL], { audience, login: undefined }), config([ALL], { audience }))).to.include(
      "people with no token can now sign in",
    );
    const other = { "other.test": { backend: "http://127.0.0.1:2", audience, routes: [ALL] } };
    const [before, after] = [backend, "http://127.0.0.1:2"].map((url) =>
      config([ALL], { audience, backend: url }, CORP, other),
    );
    expect(doubts(before, after)).to.include("now reach what needed a token for other.test");
    for (const route of [
      ALL,
      { ...ALL, respond: { body: "a secret" } },
      { ...ALL, redirect: "/elsewhere" },
      { path: "/mcp", public: true, mcp: { tools: { write: { authenticated: true } } } },
    ]) {
      const [sessions, both] = [config([route], { token: "session" }), config([route])];
      expect(doubts(sessions, both), JSON.stringify(route)).to.include("tokens now open on api.test");
      expect(doubts(both, sessions), JSON.stringify(route)).not.to.include("tokens now open");
    }
  });
});
