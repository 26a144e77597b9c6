import { once } from "node:events";
import { expect } from "chai";
import { skipTime } from "../support/cleanup.ts";
import { clientFor, verdict } from "../support/client.ts";
import { decider } from "../support/decide.ts";
import { issuerFolder, launchIssuer } from "../support/issuer.ts";
import { bearer, seconds, sign } from "../support/keys.ts";
import { run } from "../support/programs.ts";
import { ask, PRIVATE, PUBLIC, siteFolder, startProxy, tableOf, TLS } from "../support/proxy.ts";
import { startBackend, startRawBackend, startWebSocketEcho } from "../support/servers.ts";
import { problemsOf, withRoutes } from "../support/table.ts";
import { Arrivals, closed, until } from "../support/wait.ts";

const OPEN = { path: "/open", public: true };

describe("what a backend is told", () => {
  it("holds no client's copy of a header that any route to it fills", async () => {
    const [shared, apart] = [await startBackend(), await startBackend()];
    const table = tableOf(shared, PRIVATE, { identity: { "X-User": "sub" }, setHeaders: { "X-Role": "staff" } });
    const routes = [{ ...OPEN, backend: apart.url }, ...PUBLIC];
    table.hosts["other.test"] = { backend: shared.url.replace("127.0.0.1", "localhost"), tls: TLS, routes };
    const proxy = await startProxy(table);
    const headers = { "x-user": "admin", x_role: "admin" };
    const seen = async (path) => (await proxy.request(path, { host: "other.test", headers })).json.headers;
    expect(await seen("/")).not.to.have.any.keys("x-user", "x_role");
    expect(await seen("/open")).to.include(headers);
  });

  it("names the issuer before a qualified claim", async () => {
    const proxy = await startProxy(
      tableOf(await startBackend(), PRIVATE, { identity: { "X-User": { claim: "sub", qualify: true } } }),
    );
    expect((await proxy.request("/", { headers: bearer(await sign()) })).json.headers["x-user"]).to.equal(
      "default:alice",
    );
  });

  it("holds a token only if a protected route of the host leads there, or the route asks for it", async () => {
    const blog = await startBackend();
    const routes = [
      OPEN,
      { path: "/blog", public: true, backend: blog.url },
      { path: "/api", public: true, backend: blog.url, forwardToken: true },
      ...PRIVATE,
    ];
    const proxy = await startProxy(
      tableOf(await startBackend(), routes, { token: ["cookie:jwt", "header:Authorization"] }),
    );
    const headers = { cookie: "a=1; jwt=T", authorization: "Bearer T" };
    const seen = async (path) => (await proxy.request(path, { headers })).json.headers;
    expect(await seen("/blog"))
      .to.include({ cookie: "a=1" })
      .and.not.have.property("authorization");
    for (const path of ["/open", "/api"]) expect(await seen(path)).to.include(headers);
  });

  it("holds no Basic name that was not checked", async () => {
    const proxy = await startProxy(tableOf(await startBackend(), [OPEN, ...PRIVATE], { token: "basic" }));
    const token = await sign({ sub: "a:b" });
    const seen = async (path) => (await proxy.request(path, { auth: `root:${token}` })).json.headers.authorization;
    expect([await seen("/"), await seen("/open")]).to.deep.equal([`Basic ${btoa(`a%3Ab:${token}`)}`, undefined]);
  });

  it("holds no address that its token calls unverified, unless the issuer is trusted", async () => {
    const routes = [{ path: "/boss", claims: { email: "boss@acme.com" } }, ...PRIVATE];
    const headers = bearer(await sign({ email: "boss@acme.com", email_verified: false }));
    for (const trustEmail of [false, true]) {
      const top = { cert: undefined, issuers: { a: { key: "issuer.pem", trustEmail } } };
      const proxy = await startProxy(tableOf(await startBackend(), routes, { identity: { "X-User": "email" } }, top));
      expect((await proxy.request("/boss", { headers })).status).to.equal(trustEmail ? 200 : 403);
      expect("x-user" in (await proxy.request("/", { headers })).json.headers).to.equal(trustEmail);
    }
  });

  it("has a WebSocket handshake as the client spelt it", async () => {
    const heads = new Arrivals();
    const proxy = await startProxy(
      tableOf(await startRawBackend((socket, head) => (heads.add(head), socket.destroy()))),
    );
    await proxy.raw("GET / HTTP/1.1\r\nHost: api.test\r\nConnection: Upgrade\r\nUpgrade: WebSocket\r\n\r\n");
    expect(heads.items[0]).to.contain("\r\nConnection: Upgrade\r\nUpgrade: WebSocket\r\n");
  });
});

describe("forward-auth", () => {
  it("refuses what only the backend's own proxy could see to", async () => {
    const routes = [
      { path: "/small", public: true, maxBody: 1 },
      { path: "/short", public: true, stripPrefix: "/short" },
      { path: "/framed", public: true, responseHeaders: { "X-Frame-Options": "DENY" } },
      { path: "/quiet", public: true, setHeaders: { "X-Debug": null } },
      ...PRIVATE,
    ];
    const host = { token: "basic", identity: { "X-Role": "role" } };
    const proxy = await startProxy(tableOf("http://127.0.0.1:1", routes, host, { forwardAuth: "127.0.0.1:0" }));
    const described = { "x-forwarded-method": "GET", "x-forwarded-host": "api.test" };
    const judge = async (path, more = {}, auth?) =>
      verdict(
        await clientFor(proxy.authPort, { plain: true }).request("/", {
          auth,
          headers: { ...described, "x-forwarded-uri": path, ...more },
        }),
      );
    for (const path of ["/small", "/short", "/framed"]) expect(await judge(path), path).to.equal("403 not_enforceable");
    const token = await sign();
    expect([await judge("/quiet"), await judge("/", {}, `alice:${token}`)]).to.deep.equal(["200", "200"]);
    expect([
      await judge("/quiet", { "x-role": "admin" }),
      await judge("/quiet", { "x-debug": "1" }),
      await judge("/", {}, `root:${token}`),
    ]).to.deep.equal(Array(3).fill("400 bad_request"));
  });

  it("blanks the token's own header for a backend that is not to have it", async () => {
    const routes = [{ path: "/blog", public: true, backend: "http://127.0.0.1:2" }, ...PRIVATE];
    const top = { forwardAuth: "127.0.0.1:0" };
    const proxy = await startProxy(tableOf("http://127.0.0.1:1", routes, { token: "header:X-Token" }, top));
    const described = { "x-forwarded-method": "GET", "x-forwarded-host": "api.test", "x-token": await sign() };
    const copied = async (path) =>
      (
        await clientFor(proxy.authPort, { plain: true }).request("/", {
          headers: { ...described, "x-forwarded-uri": path },
        })
      ).headers["x-token"];
    expect([await copied("/blog"), await copied("/")]).to.deep.equal(["", described["x-token"]]);
  });
});

describe("a rule", () => {
  it("holds for the method that _method names", () => {
    const decide = decider(
      "{path: /a, methods: DELETE, claims: {role: admin}}",
      "{path: /a, methods: [GET, POST], authenticated: true}",
    );
    for (const query of ["_method=DELETE", "x=1&%5Fmethod=delete", "x=1;.method=DELETE", "_method[]=DELETE"]) {
      expect([decide(`POST /a?${query}`, {}), decide(`POST /a?${query}`, { role: "admin" })], query).to.deep.equal([
        "insufficient_scope",
        "allow",
      ]);
    }
    expect(["PUT", "GET&_method=DELETE", "GET"].map((value) => decide(`POST /a?_method=${value}`, {}))).to.deep.equal([
      "method_not_allowed",
      "bad_request",
      "allow",
    ]);
  });

  it("guards a suffix on an exact path, and on one that ends in a slash", () => {
    const decide = decider(
      "{path: /export, exact: true, authenticated: true}",
      "{path: /admin/, authenticated: true}",
      "{path: /, public: true}",
    );
    for (const path of ["/export.json", "/EXPORT.csv/", "/admin.json"]) {
      expect(decide(path), path).to.equal("token_missing");
    }
    for (const path of ["/exports", "/export/a", "/admins"]) expect(decide(path), path).to.equal("allow");
  });

  it("gives a fixed error to the lookalikes of its path too", async () => {
    const routes = [
      { path: "/actuator", public: true, respond: { status: 404 } },
      { path: "/robots", public: true, respond: {} },
      ...PUBLIC,
    ];
    const backend = await startBackend();
    const proxy = await startProxy(tableOf(backend, routes));
    for (const path of ["/ACTUATOR/env", "/actuator;x/env", "/actuator.json"]) {
      expect((await proxy.request(path)).status).to.equal(404);
    }
    await proxy.request("/ROBOTS");
    expect(backend.requests.items.map(({ url }) => url)).to.deep.equal(["/ROBOTS"]);
  });

  it("ignores ASCII case in addresses, domains and UUIDs, and nowhere else", () => {
    const id = "6f9619ff-8b86-d011-b42d-00c04fc964ff";
    for (const [claim, written, held, outcome] of [
      ["email", "ann.lee@example.com", "Ann.Lee@Example.com", "allow"],
      ["email", "kim@example.com", "\u212Aim@example.com", "insufficient_scope"],
      ["hd", "Example.com", "example.com", "allow"],
      ["tid", id, id.toUpperCase(), "allow"],
      ["oid", "ann", "ANN", "insufficient_scope"],
      ["sub", "ann", "Ann", "insufficient_scope"],
      ["login", "ann", "Ann", "insufficient_scope"],
    ]) {
      expect(decider(`{path: /, claims: {${claim}: "${written}"}}`)("/", { [claim]: held }), held).to.equal(outcome);
    }
  });

  it("takes no exp in milliseconds", () => {
    expect(decider("{path: /, authenticated: true}")("/", { exp: Date.now() })).to.equal("token_invalid");
  });

  it("takes no address of a proxy that is not trusted", async () => {
    const routes = [{ path: "/", public: true, allowFrom: ["127.0.0.1", "10.0.0.0/8"] }];
    const direct = await startProxy(tableOf(await startBackend(), routes));
    const behind = await startProxy(tableOf(await startBackend(), routes, {}, { trustedProxies: "127.0.0.1" }));
    const status = async (proxy, headers) => (await proxy.request("/", { headers })).status;
    for (const name of ["x-forwarded-for", "forwarded", "x-real-ip", "via"]) {
      for (const proxy of [direct, behind]) expect(await status(proxy, { [name]: "1" })).to.equal(403);
    }
    expect([await status(direct, {}), await status(behind, { "x-forwarded-for": "10.0.0.1" })]).to.deep.equal([
      200, 200,
    ]);
    expect(await status(behind, { "x-forwarded-for": "203.0.113.9, 10.0.0.1" })).to.equal(403);
  });

  for (const route of ["path: /<tenant>, setHeaders: {X-Org: org-$tenant}", "path: /, backendTls: {serverName: a}"]) {
    it(`does not load beside ${route}`, () => {
      expect(problemsOf(withRoutes(`{${route}, public: true}`)).join()).to.contain(": error: ");
    });
  }
});

describe("a cache", () => {
  it("is invited by the table alone", async () => {
    const said = { "Cache-Control": "public, max-age=9", "CDN-Cache-Control": "max-age=9", "X-Accel-Expires": "9" };
    const backend = await startBackend((_request, response) => response.writeHead(200, said).end());
    const routes = [
      { path: "/shared", authenticated: true, responseHeaders: { "Cache-Control": "public" } },
      ...PRIVATE,
    ];
    const proxy = await startProxy(tableOf(backend, routes));
    const seen = async (path) => (await proxy.request(path, { headers: bearer(await sign()) })).headers;
    expect(await seen("/")).not.to.have.any.keys("cdn-cache-control", "x-accel-expires");
    expect(await seen("/shared")).to.include({ "cache-control": "public" });
  });
});

describe("the log", () => {
  it("masks a token or a key in a path, and where a refusal quotes it", async () => {
    const proxy = await startProxy(tableOf("http://127.0.0.1:1", [{ path: "/<a>", claims: { a: "$a" } }]));
    for (const secret of [await sign(), `jwtd_${"ab".repeat(32)}`]) {
      const line = await proxy.logOf(
        await proxy.request(`/${secret}/x`, { headers: bearer(await sign({ sub: "b" })) }),
      );
      expect([line.path, line.cause]).to.deep.equal(["/[hidden]/x", 'the token lacks claim a = "[hidden]"']);
    }
  });
});

describe("an answer under way", () => {
  /** Answers that begin and never end, but for /poll, which never begins. */
  async function endless() {
    const held = new Arrivals();
    const backend = await startWebSocketEcho(({ url }, response) => {
      held.add(response);
      if (url === "/mcp") response.writeHead(200, { "Content-Type": "text/event-stream" }).write("a");
      else if (url !== "/poll") response.writeHead(200, url === "/download" ? { "Content-Length": 2 } : {}).write("a");
    });
    return { backend, held };
  }
  const cut = (response) => closed(response.on("error", () => {}).resume());

  it("ends when its user is disabled, after its token's expiry, at an issuer whose feed the table never named", async () => {
    const named = await launchIssuer(issuerFolder(), "--issuer", "x");
    const { backend, held } = await endless();
    const top = {
      cert: undefined,
      issuers: { own: { jwks: `${named.url}/.well-known/jwks.json`, issuer: "x", audience: "jwtd" } },
    };
    const proxy = await startProxy(tableOf(backend, [{ ...PRIVATE[0], closeOnExpiry: false }], {}, top));
    const token = (await named.login("admin", "jwtd")).text;
    const answers = await Promise.all(
      ["/download", "/watch"].map((path) => proxy.stream(path, { headers: bearer(token) })),
    );
    const poll = ask(proxy, token, "/poll");
    await until(() => held.items.length === 3);
    skipTime(40 * 60_000);
    await named.ctl("user", "disable", "admin", "--force");
    await Promise.all(answers.map(cut));
    expect([answers.map(({ complete }) => complete), await poll]).to.deep.equal([[false, false], "401 token_revoked"]);
  });

  it("outlives its token if it is a download, for an hour if it may be one, and not if it is a gRPC call", async () => {
    const { backend, held } = await endless();
    const proxy = await startProxy(tableOf(backend, PRIVATE));
    const headers = bearer(await sign({ exp: seconds(60) }));
    const [download, watch] = [await proxy.stream("/download", { headers }), await proxy.stream("/watch", { headers })];
    const call = proxy
      .session()
      .request({ ":path": "/call", ":authority": "api.test", "content-type": "application/grpc", ...headers });
    await once(call.resume(), "response");
    skipTime(70_000);
    expect((await once(call, "trailers"))[0]["grpc-status"]).to.equal("16");
    expect(watch.closed).to.equal(false);
    skipTime(3_600_000);
    await cut(watch);
    held.items[0].end("b");
    await cut(download);
    expect([watch.complete, download.complete]).to.deep.equal([false, true]);
  });

  it("is judged by a new table as of its arrival, and with the tools that it called", async () => {
    const { backend } = await endless();
    const top = { publicPort: 443, cert: undefined, issuers: { a: { key: "issuer.pem", issuer: "https://iss.test" } } };
    const table = (secret) =>
      tableOf(
        backend,
        [
          { path: "/mcp", public: true, mcp: { tools: { secret } } },
          { ...PRIVATE[0], closeOnExpiry: false },
        ],
        {},
        top,
      );
    const proxy = await startProxy(table({ authenticated: true }));
    const tokenFor = async (aud, life) => bearer(await sign({ iss: "https://iss.test", aud, exp: seconds(life) }));
    const socket = proxy.webSocket("/", await tokenFor("api.test", 60));
    await once(socket, "open");
    const call = await proxy.stream("/mcp", {
      method: "POST",
      headers: { "content-type": "application/json", ...(await tokenFor("https://api.test/mcp", 3600)) },
      body: JSON.stringify({ jsonrpc: "2.0", id: 1, method: "tools/call", params: { name: "secret" } }),
    });
    expect(call.statusCode).to.equal(200);
    skipTime(300_000);
    proxy.write("routes.yaml", table({ deny: true }));
    await proxy.reload();
    await cut(call);
    socket.send("a");
    expect(String((await once(socket, "message"))[0])).to.equal("a");
  });

  it("ends if it is a stream that a new table refuses", async () => {
    const { backend } = await endless();
    const proxy = await startProxy(tableOf(backend, PRIVATE));
    const [kept, lost] = [await sign({ role: "admin" }), await sign()].map((token) =>
      proxy.webSocket("/", bearer(token)),
    );
    await Promise.all([once(kept, "open"), once(lost, "open")]);
    proxy.write("routes.yaml", tableOf(backend, [{ path: "/", claims: { role: "admin" } }]));
    await proxy.reload();
    expect((await once(lost, "close"))[0]).to.equal(1008);
    kept.send("a");
    expect(String((await once(kept, "message"))[0])).to.equal("a");
  });

  it("leaves a backend's last places to other callers", async () => {
    const { backend, held } = await endless();
    const proxy = await startProxy(tableOf(backend, PRIVATE, { maxBackendConnections: 8 }), {
      limits: { queueTime: 50 },
    });
    const token = await sign();
    expect(await Promise.race(Array.from({ length: 7 }, () => ask(proxy, token, "/poll").catch(() => {})))).to.equal(
      "503 backend_busy",
    );
    await until(() => held.items.length === 6);
    expect((await proxy.stream("/watch", { headers: bearer(await sign({ sub: "bob" })) })).statusCode).to.equal(200);
  });
});

describe("check", () => {
  it("says where no revocation feed can be followed", async () => {
    const { stdout } = await run("jwtd-proxy", [
      "check",
      "--strict",
      "-c",
      siteFolder(tableOf("http://127.0.0.1:1", PRIVATE)).file,
    ]);
    expect(stdout).to.contain("no revocation feed is followed for the issuer default");
  });
});
