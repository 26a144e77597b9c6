import { expect } from "chai";
import { createLocalJWKSet, jwtVerify } from "jose";
import { parse } from "yaml";
import { cleanUp } from "../support/cleanup.ts";
import { clientFor, verdict } from "../support/client.ts";
import { authorizeAt, CLIENT, NAVIGATION, startLoginProvider, visitorOf } from "../support/login.ts";
import { NAME as name, OUTER_PROXIES, TABLE } from "../support/outer-proxies.ts";
import { startProxy } from "../support/proxy.ts";
import { startBackend } from "../support/servers.ts";
import { until } from "../support/wait.ts";

const ORIGIN = `https://${name}`;

/** Copies the assertion as a recipe copies `X-User`. */
const withAssertion = (recipe) =>
  recipe.includes("[X-User")
    ? recipe.replace("[X-User", "$&, X-Jwtd-Assertion")
    : recipe.replace(
        /^.*user.*\n/gim,
        (line) => line + line.replaceAll("User", "Jwtd-Assertion").replaceAll("user", "jwtd_assertion"),
      );

describe("another provider's sessions by forward-auth", () => {
  let proxy, provider, ports;
  before(async () => {
    provider = await startLoginProvider([ORIGIN]);
    const routes = [
      { path: "/quiet", authenticated: true, forwardToken: false },
      { path: "/admin", claims: { groups: "admins" } },
      { path: "/public", public: true },
      { path: "/", authenticated: true },
    ];
    proxy = await startProxy({
      ...parse(TABLE.replace(/:(8443|9180)/g, ":0")),
      issuers: { corp: { issuer: provider.issuer, client: CLIENT } },
      hosts: { [name]: { login: "corp", identity: { "X-User": "email" }, assertion: true, routes } },
    });
    ports = { 8443: proxy.port, 9180: proxy.authPort, 8080: (await startBackend()).port };
  });
  after(cleanUp);

  for (const [outer, start] of Object.entries(OUTER_PROXIES)) {
    it(`work with the documented recipe for ${outer}`, async function () {
      const { port } = await start(this, ports, withAssertion);
      const client = clientFor(port, { name, plain: true });
      await until(async () => (await client.request("/public")).status === 200);
      const bob = visitorOf(client);
      const follow = ({ status, headers }) => {
        expect([status, new URL(headers.location).origin]).to.deep.equal([302, ORIGIN]);
        return bob.open(headers.location.slice(ORIGIN.length));
      };
      const script = await bob.request("/");
      expect([script.status, script.headers.location]).to.deep.equal([401, undefined]);
      expect(script.headers["www-authenticate"]).to.match(/^Bearer/);

      const first = `/view?src=https://other.test/a%7C1&long=${"a/".repeat(1300)}`;
      const atProvider = (await follow(await bob.open(first))).headers.location;
      bob.jar.set("theme", "dark");
      const seen = (await follow(await bob.open(await authorizeAt(atProvider, "bob")))).json;
      expect([seen.url, seen.headers["x-user"], seen.headers.cookie]).to.deep.equal([
        first,
        "bob@example.com",
        "theme=dark",
      ]);
      const keys = createLocalJWKSet((await bob.request("/.jwtd/jwks.json")).json);
      const { payload } = await jwtVerify(seen.headers["x-jwtd-assertion"], keys, { issuer: ORIGIN, audience: name });
      expect(payload.sub).to.equal("bob");
      const { headers } = (await bob.request("/public", { headers: { "x-jwtd-assertion": "mine" } })).json;
      expect([headers["x-user"] ?? "", headers["x-jwtd-assertion"] ?? ""]).to.deep.equal(["", ""]);

      bob.jar.delete("theme");
      expect((await bob.request("/")).json.headers.cookie ?? "").to.equal("");
      const refused = await bob.open("/admin");
      expect([refused.status, refused.text.includes("You do not have access")]).to.deep.equal([403, outer !== "nginx"]);
      const post = (path, site) =>
        bob.request(path, { method: "POST", body: "a=1", headers: { ...NAVIGATION, "sec-fetch-site": site } });
      expect([(await post("/", "same-origin")).json.body, (await post("/", "same-site")).status]).to.deep.equal([
        "a=1",
        403,
      ]);

      const cookie = bob.cookie();
      expect((await post("/.jwtd/logout", "same-origin")).headers.location).to.contain(provider.issuer);
      expect((await client.request("/", { headers: { cookie } })).status).to.equal(401);
      expect((await post("/", "same-origin")).status).to.equal(401);
      expect((await follow(await bob.open("/"))).headers.location).to.contain("prompt=login");
    });
  }

  it("redirect with the status that is asked for, always name the assertion, and refuse forwardToken: false", async () => {
    const { request } = clientFor(proxy.authPort, { plain: true });
    const ask = (uri, more = {}) =>
      request("/", {
        headers: { "x-forwarded-method": "GET", "x-forwarded-host": name, "x-forwarded-uri": uri, ...more },
      });
    for (const [more, expected] of [
      [{}, 302],
      [{ "x-jwtd-redirect-status": "401" }, 401],
      [{ "x-jwtd-redirect-status": "200" }, 302],
    ] as any) {
      const { status, headers } = await ask("/a", { ...NAVIGATION, ...more });
      expect([status, headers.location]).to.deep.equal([expected, `${ORIGIN}/.jwtd/login?return=%2Fa&issuer=corp`]);
    }
    expect((await ask("/public")).headers["x-jwtd-assertion"]).to.equal("");
    expect(verdict(await ask("/quiet"))).to.equal("403 not_enforceable");
  });
});
