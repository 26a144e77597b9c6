import { randomUUID } from "node:crypto";
import { readFileSync, writeFileSync } from "node:fs";
import { expect } from "chai";
import { parse } from "yaml";
import { cleanUp, tempFolder } from "../support/cleanup.ts";
import { clientFor, verdict } from "../support/client.ts";
import { bearer, sign } from "../support/keys.ts";
import { startNginx } from "../support/nginx.ts";
import { launch, need, portOpens, ROOT } from "../support/programs.ts";
import { PRIVATE, PUBLIC, startProxy, tableOf, TLS } from "../support/proxy.ts";
import { freePort, startBackend } from "../support/servers.ts";
import { startTraefik } from "../support/traefik.ts";
import { until } from "../support/wait.ts";

const [table, nginx, traefik, caddy] = [
  ...readFileSync(`${ROOT}/docs/forward-auth.md`, "utf8").matchAll(/```\w+\n([^]*?)```/g),
].map(([, block]) => block);
const name = "api.example.com";

async function startCaddy(test, command, site) {
  const [program, cwd, port] = [need(test, command), tempFolder(), await freePort()];
  const options = "{\nadmin off\nauto_https off\ndefault_bind 127.0.0.1\n}\n";
  writeFileSync(`${cwd}/Caddyfile`, options + site.replace(name, `http://${name}:${port}`));
  launch(program, ["run"], { cwd, env: { XDG_CONFIG_HOME: cwd, XDG_DATA_HOME: cwd } });
  await portOpens(port);
  return port;
}

describe("forward-auth", () => {
  let local;
  before(async () => {
    const [proxy, backend] = [await startProxy(parse(table.replace(/:(8443|9180)/g, ":0"))), await startBackend()];
    local = (snippet) => snippet.replace(":9180", `:${proxy.authPort}`).replace(":8080", `:${backend.port}`);
  });
  after(cleanUp);

  const outers = {
    nginx: async (test) => (await startNginx(test, local(nginx))).port,
    Traefik: (test) => startTraefik(test, local(traefik)),
    Caddy: (test) => startCaddy(test, "caddy", local(caddy)),
    "Caddy 2.11.1": (test) => startCaddy(test, "caddy-2.11.1", local(caddy)),
  };
  for (const [outer, start] of Object.entries(outers)) {
    it(`works with the documented snippet for ${outer}`, async function () {
      const { request } = clientFor(await start(this), { name, plain: true });
      await until(async () => (await request("/")).status === 200);
      const as = async (role) => bearer(await sign({ aud: name, labels: { role } }));
      const allowed = await request("/admin?a", { method: "POST", body: "x", headers: await as("admin") });
      expect([allowed.json.headers["x-user"], allowed.json.body]).to.deep.equal(["alice", "x"]);
      expect((await request("/admin", { headers: await as("user") })).status).to.equal(403);
      expect((await request("/admin", { headers: { "x-forwarded-uri": "/" } })).status).to.equal(401);
      expect((await request("/", { headers: { "x-user": "root" } })).status).to.be.oneOf([400, 500]);
      expect((await request("/")).json.headers["x-user"] ?? "").to.equal("");
      for (const path of ["/x/../admin", "/x/%2e%2e/admin", "//admin"]) {
        expect((await request(path)).status, path).to.be.above(399);
      }
    });
  }

  it("takes many groups, and a form from the site's own port, behind nginx", async function () {
    const written = parse(table.replace(/:(8443|9180)/g, ":0"));
    Object.assign(written.hosts[name], { identity: { "X-User": "groups" }, token: ["cookie:t"] });
    written.hosts["open.test"] = { routes: PUBLIC };
    const [proxy, backend] = [await startProxy(written), await startBackend((_request, response) => response.end())];
    const { port } = await startNginx(
      this,
      nginx.replace(":9180", `:${proxy.authPort}`).replace(":8080", `:${backend.port}`),
    );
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
