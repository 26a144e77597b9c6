import { randomUUID } from "node:crypto";
import { expect } from "chai";
import { parse } from "yaml";
import { cleanUp } from "../support/cleanup.ts";
import { clientFor, verdict } from "../support/client.ts";
import { bearer, sign } from "../support/keys.ts";
import { visitorOf } from "../support/login.ts";
import { NAME as name, OUTER_PROXIES, TABLE } from "../support/outer-proxies.ts";
import { newVisitor, ownSite, PASS } from "../support/own.ts";
import { PRIVATE, PUBLIC, startProxy, tableOf, TLS } from "../support/proxy.ts";
import { freePort, startBackend } from "../support/servers.ts";
import { until } from "../support/wait.ts";

describe("forward-auth", () => {
  let site, ports;
  before(async () => {
    const [backend, port, authPort] = [await startBackend(), await freePort(), await freePort()];
    ports = { 8443: port, 9180: authPort, 8080: backend.port };
    site = await ownSite({ backend, top: parse(TABLE.replace("8443", port).replace("9180", authPort)) });
  });
  after(cleanUp);

  for (const [outer, start] of Object.entries(OUTER_PROXIES)) {
    it(`works with the documented table and recipe for ${outer}`, async function () {
      const { port, warnings } = await start(this, ports);
      const client = clientFor(port, { name, plain: true });
      const { request } = client;
      await until(async () => (await request("/")).status === 200);
      const seen = ({ json: { headers } }) => ["x-user", "authorization", "cookie"].map((each) => headers[each] ?? "");
      const [admins, members] = await Promise.all(["root", "ann"].map((user) => site.keyOf(user, { service: name })));

      const allowed = await request("/admin?a", { method: "POST", body: "x", headers: bearer(admins) });
      expect([...seen(allowed), allowed.json.url, allowed.json.body]).to.deep.equal(["root", "", "", "/admin?a", "x"]);
      expect(seen(await request("/", { headers: { authorization: `token ${admins}` } }))).to.deep.equal(["", "", ""]);
      const backends = { authorization: "token its-own", cookie: "a=b" };
      expect(seen(await request("/", { headers: backends }))).to.deep.equal(["", "token its-own", "a=b"]);
      expect((await request("/admin", { headers: bearer(members) })).status).to.equal(403);
      const lying = await request("/admin", { headers: { "x-forwarded-uri": "/" } });
      expect(lying.status).to.equal(401);
      expect(lying.headers["www-authenticate"]).to.contain("Basic");
      expect((await request("/", { headers: { "x-user": "root" } })).status).to.be.oneOf([400, 500]);
      for (const path of ["/x/../admin", "/x/%2e%2e/admin", "//admin"]) {
        expect((await request(path)).status, path).to.be.above(399);
      }

      const [atApp, atIssuer] = [
        visitorOf(client),
        visitorOf(clientFor(ports[8443], { name: "auth.example.com", plain: true })),
      ];
      const follow = async (answer) => {
        if (!answer.headers.location) return answer;
        const { hostname, pathname, search } = new URL(answer.headers.location);
        const next = await (hostname === name ? atApp : atIssuer).open(pathname + search);
        return follow({ ...next, url: answer.headers.location });
      };
      const page = await follow(await atApp.open("/admin"));
      const [url, form] = newVisitor().formOn(page, 'name="password"', { username: "root", password: PASS });
      const signedIn = await follow(await atIssuer.request(url.replace("https://auth.example.com", ""), form));
      expect([signedIn.json.url, ...seen(signedIn)]).to.deep.equal(["/admin", "root", "", ""]);
      expect(warnings?.() ?? []).to.deep.equal([]);
    });
  }

  it("takes many groups, and a form from the site's own port, behind nginx", async function () {
    const routes = [{ path: "/", require: { role: "admin" } }];
    const hosts = {
      [name]: { identity: { "X-User": "groups" }, token: ["cookie:t"], routes },
      "open.test": { routes: PUBLIC },
    };
    const proxy = await startProxy({
      listen: "http://127.0.0.1:0",
      forwardAuth: "127.0.0.1:0",
      cert: "issuer.pem",
      hosts,
    });
    const backend = await startBackend((_request, response) => response.end());
    const { port } = await OUTER_PROXIES.nginx(this, { 8443: proxy.port, 9180: proxy.authPort, 8080: backend.port });
    const { request } = clientFor(port, { name, plain: true });
    const post = async (origin, count = 1) => {
      const groups = Array.from({ length: count }, () => randomUUID());
      const cookie = `t=${await sign({ aud: name, groups, labels: { role: "admin" } })}`;
      return (await request("/admin", { method: "POST", headers: { host: `${name}:8443`, cookie, origin } })).status;
    };
    const own = `http://${name}:8443`;
    expect([await post(own), await post(own, 115), await post(own, 170)]).to.deep.equal([200, 200, 200]);
    expect([await post(`http://${name}:8444`), await post(`http://${name}`)]).to.deep.equal([403, 403]);
    expect((await request(`http://${name}/admin`, { headers: { host: "open.test" } })).status).to.equal(401);
  });

  it("answers for itself", async () => {
    const routes = [
      { path: "/t/<t>", authenticated: true, setHeaders: { "X-Tenant": "$t" } },
      { path: "/pub", require: {} },
      ...PRIVATE,
    ];
    const written = tableOf(
      "http://127.0.0.1:1",
      routes,
      { identity: { "X-User": "sub" }, cors: { origins: "*" } },
      { forwardAuth: "127.0.0.1:0" },
    );
    written.hosts["other.test"] = { routes: PUBLIC, tls: { ...TLS, clientCa: "ca.crt" } } as any;
    const client = clientFor((await startProxy(written)).authPort, { name: "localhost", plain: true });
    const ask = (uri, more = {}, send = client.request) =>
      send("/", {
        headers: { "x-forwarded-method": "GET", "x-forwarded-host": "api.test", "x-forwarded-uri": uri, ...more },
      });
    expect((await ask("/pub")).headers).to.include({ "x-user": "", "x-tenant": "" });
    expect((await ask("/t/a", bearer(await sign()))).headers).to.include({ "x-user": "alice", "x-tenant": "a" });
    for (const [uri, more, expected] of [
      ["", {}, "400 bad_request"],
      ["/t/../pub", {}, "400 bad_request"],
      ["/pub?a", { "x-original-url": "https://api.test:8443/pub?a", "x-original-method": "GET" }, "200"],
      ["/pub", { "x-original-url": "https://api.test/pub", "x-original-method": "DELETE" }, "400 bad_request"],
      ["/pub", { "x-original-url": "https://api.test/admin" }, "400 bad_request"],
      ["/pub", { "x-original-url": "https://other.test/pub" }, "400 bad_request"],
      ["/pub", { "x-original-url": "/admin" }, "400 bad_request"],
      ["/pub", { x_original_url: "https://api.test/pub" }, "400 bad_request"],
      ["/pub", { x_user: "root" }, "400 bad_request"],
      ["/pub", { "X-Jwtd-Assertion": "mine" }, "400 bad_request"],
      ["/pub", { "x-http-method-override": "DELETE" }, "400 bad_request"],
      ["/pub", { "x-forwarded-host": "other.test" }, "421 misdirected_request"],
      [
        "/",
        { "x-forwarded-method": "OPTIONS", origin: "https://a.test", "access-control-request-method": "GET" },
        "401 token_missing",
      ],
      ["/", { "content-type": "application/grpc" }, "401 token_missing"],
    ] as any) {
      expect(verdict(await ask(uri, more)), JSON.stringify([uri, more])).to.equal(expected);
    }
    expect((await ask("/", { "content-type": "application/grpc" }, client.request2)).status).to.equal(401);
  });
});
