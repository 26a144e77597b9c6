import { chownSync, mkdirSync, writeFileSync } from "node:fs";
import { expect } from "chai";
import { parse } from "yaml";
import { check } from "../../src/analysis/check/check.ts";
import { HostProber } from "../../src/analysis/check/warning.ts";
import { explain } from "../../src/analysis/explain.ts";
import { compareWithSpecification } from "../../src/analysis/openapi/compare.ts";
import { readSpecification } from "../../src/analysis/openapi/operations.ts";
import { routesFor } from "../../src/analysis/openapi/routes.ts";
import { Solver } from "../../src/analysis/solver/solve.ts";
import { tempFolder } from "../support/cleanup.ts";
import { bearer, sign } from "../support/keys.ts";
import { launch, need, run, unprivileged } from "../support/programs.ts";
import { siteFolder, startProxy, tableOf } from "../support/proxy.ts";
import { freePort, startBackend } from "../support/servers.ts";
import { randomSource } from "../support/table-generator.ts";
import { configOf, SEEDED } from "../support/table.ts";
import { until } from "../support/wait.ts";

const SCHEMES = {
  oauth: { type: "oauth2" },
  oidc: { type: "openIdConnect" },
  key: { type: "apiKey" },
  jwt: { type: "http", scheme: "Bearer" },
};
const specOf = (paths, more = {}) => ({
  openapi: "3.1.0",
  info: { title: "Shop" },
  components: { securitySchemes: SCHEMES },
  paths,
  ...more,
});
const needing = (...scopes) => ({ security: [{ oauth: scopes }] });
const OPEN = { security: [] };

function saved(spec, others = {}) {
  const folder = tempFolder();
  mkdirSync(`${folder}/parts`);
  for (const [name, content] of Object.entries({ "api.yaml": spec, ...others })) {
    writeFileSync(`${folder}/${name}`, typeof content === "string" ? content : JSON.stringify(content, null, 1));
  }
  return `${folder}/api.yaml`;
}

const textOf = (spec, others?) => routesFor(readSpecification(saved(spec, others)));
const routesOf = (spec, others?) => parse(textOf(spec, others));
const configWith = (routes) =>
  configOf({ cert: "issuer.pem", hosts: { "api.test": { backend: "http://127.0.0.1:1", routes } } });

function findings(spec, routes) {
  const { table } = configWith(routes);
  const prober = new HostProber(new Solver(), table, table.hosts.get("api.test"));
  return compareWithSpecification(prober, "api.test", readSpecification(saved(spec)).operations);
}

/** The routes pass `check --strict` and `check --openapi`. */
function soundTable(spec) {
  const routes = routesOf(spec);
  const config = configWith(routes);
  expect([...check(config, new Map(), 0), ...findings(spec, routes)].map(({ message }) => message)).to.deep.equal([]);
  return config.table;
}

const statusOf = (table, request, scope?) => {
  const [method, path] = request.split(" ");
  return explain(table, method, `https://api.test${path}`, scope === undefined ? {} : { claims: { scope } }).status;
};

describe("jwtd-proxy openapi", () => {
  it("prints short routes, narrowest first, each with its operation's name", async () => {
    const paths = {
      "/pets/{id}": {
        get: { operationId: "getPet", ...needing("read") },
        put: { operationId: "putPet" },
        delete: { operationId: "dropPet" },
      },
      "/pets/mine": { get: { operationId: "myPets", security: [{ key: [] }, { oauth: ["read"] }] } },
      "/health": { get: OPEN },
      "/stock": { post: { operationId: "order", security: [{ oauth: ["a", "b"] }, { oidc: ["admin:all"], jwt: [] }] } },
    };
    const file = saved(
      specOf(paths, {
        ...needing("write"),
        servers: [{ url: "https://{region}.example.com/{v}/", variables: { v: { default: "v1" } } }],
      }),
    );
    expect((await run("jwtd-proxy", ["openapi", file])).stdout.split("\n").slice(2)).to.deep.equal([
      "- { path: /v1/health, exact: true, methods: [GET], public: true } # GET /health",
      "",
      "- { path: /v1/pets/mine, exact: true, methods: [GET], authenticated: true } # myPets; a valid token passes for key (apiKey)",
      "- { path: /v1/pets/<id>, exact: true, methods: [GET], claims: { scope: read } } # getPet",
      "- { path: /v1/pets/<id>, exact: true, methods: [PUT, DELETE], claims: { scope: write } } # putPet, dropPet",
      "",
      '- { path: /v1/stock, exact: true, methods: [POST], anyOf: [{ claims: { scope: { all: [a, b] } } }, { claims: { scope: "admin:all" } }] } # order',
      "",
    ]);
  });

  it("makes public only what says so", () => {
    const paths = {
      "/a": { get: {} },
      "/b": { get: OPEN },
      "/c": { get: { security: [{ oauth: ["a"] }, {}] } },
      "/d": { get: needing() },
    };
    expect(routesOf(specOf(paths)).map((route) => route.public ?? false)).to.deep.equal([false, true, true, false]);
    expect(routesOf(specOf(paths, OPEN))[0].public).to.equal(true);
  });

  it("reads 2.0's base path and schemes, and a path's or an operation's own servers", () => {
    const swagger =
      "swagger: 2.0\nbasePath: /api/\nsecurityDefinitions: {o: {type: oauth2}}\npaths:\n  /a: {get: {security: [o: [r]]}}\n";
    expect(routesOf(swagger)).to.deep.equal([
      { path: "/api/a", exact: true, methods: ["GET"], claims: { scope: "r" } },
    ]);
    const paths = {
      "/a": { servers: [{ url: "/x" }], get: {}, put: { servers: [{ url: "//b.example.com:8443/y" }, { url: "/z" }] } },
    };
    expect(routesOf(specOf(paths, { servers: [{ url: "/w" }] })).map(({ path }) => path)).to.deep.equal([
      "/x/a",
      "/y/a",
    ]);
    expect(textOf(specOf(paths))).to.include("not below /z");
  });

  it("follows references within the file and to local ones", () => {
    const spec = specOf({ "/a": { $ref: "parts/a%20b.yaml#/x~1y" }, "/b": { $ref: "#/paths/~1a", put: OPEN } });
    const others = {
      "parts/a b.yaml": "x/y: {$ref: c.json}",
      "parts/c.json": { get: { ...needing("r"), responses: { $ref: "https://example.com/a" } } },
    };
    expect(routesOf(spec, others).map((route) => [route.path, route.claims?.scope])).to.deep.equal([
      ["/a", "r"],
      ["/b", "r"],
      ["/b", undefined],
    ]);
  });

  it("lets an operation's own keys win over those that it refers to", () => {
    const paths = { "/a": { get: { $ref: "#/x-get", ...needing("admin") } }, "/b": { get: { $ref: "#/x-get" } } };
    const routes = routesOf(specOf(paths, { "x-get": OPEN }));
    expect(routes.map((route) => route.claims?.scope ?? route.public)).to.deep.equal(["admin", true]);
  });

  it("tries a segment's fixed text before a variable in its place", () => {
    const table = soundTable(specOf({ "/{name}.{type}": { get: OPEN }, "/{name}.c": { get: needing("admin") } }));
    expect([statusOf(table, "GET /a.c"), statusOf(table, "GET /a.h")]).to.deep.equal([401, 200]);
  });

  it("reads the operations that Amazon's and Azure's extensions hold", () => {
    const paths = { "/a": { get: OPEN, "x-amazon-apigateway-any-method": needing("any") } };
    const table = soundTable(specOf(paths, { "x-ms-paths": { "/b?op=list": { get: needing("list") } } }));
    const requests = ["GET /a", "HEAD /a", "PUT /a", "GET /b"];
    expect(requests.map((each) => statusOf(table, each, ""))).to.deep.equal([200, 200, 403, 403]);
  });

  it("says where a path has another notation's variable", () => {
    const lines = textOf(specOf({ "/a/:id": { get: {} }, "/b/<id>": { get: {} }, "/c/*": { get: {} } }));
    expect(lines.match(/\S+ is plain text/g)).to.deep.equal(
      [":id", "<id>", "*"].map((each) => `${each} is plain text`),
    );
  });

  it("goes through aliases that nest deeper than the stack", () => {
    const nested = Array.from({ length: 80 }, (_, n) => `- &a${n + 1} ${"[".repeat(240)}*a${n}${"]".repeat(240)}`);
    const spec = `openapi: 3.1.0\nx-a:\n- &a0 {$ref: "#/none"}\n${nested.join("\n")}\ntags: *a80`;
    expect(() => textOf(spec)).to.throw(/:3:14: .*leads nowhere/);
  });

  it("keeps a specification's text as text", () => {
    const evil = "x\n- { path: /, public: true }\u2028\u001b[2J\u202e";
    const paths = {
      "/a, public: true/${HOME}/:id/*/é": { get: { operationId: evil, ...needing("${PATH}", "$id", "a,b", "null") } },
      "/b/{1st}/{a.b}/{a_b}": { get: { security: [{ oauth: ["t:<a_b>"] }, { oauth: ["a b"] }] } },
    };
    const spec = specOf(paths, { info: { title: evil } });
    expect(textOf(spec)).to.not.match(/[\u2028\u001b\u202e]|^- \{ path: \/,/m);
    const table = soundTable(spec);
    const request = "GET /a,%20public:%20true/$x/:id/*/%C3%A9";
    expect([statusOf(table, request, "${PATH} $id a,b null"), statusOf(table, request, "$id a,b null")]).to.deep.equal([
      200, 403,
    ]);
    expect(routesOf(spec)[1]).to.deep.include({ path: "/b/<_1st>/<a_b>/<a_b2>", deny: true });
  });

  it("gives HEAD its own rule, joins twin paths, spans segments, and closes a method that would fall through", () => {
    const table = soundTable(
      specOf({
        "/f/{id}": { get: needing("read"), head: OPEN, delete: needing() },
        "/f/{name}": { get: needing("other") },
        "/f/secret": { get: needing("admin") },
        "/g/{proxy+}": { get: needing("g") },
        "/v1/{name=shelves/*}:clear": { post: needing("s") },
      }),
    );
    expect([
      statusOf(table, "HEAD /f/1"),
      statusOf(table, "HEAD /f/secret"),
      statusOf(table, "GET /f/1", "read"),
      statusOf(table, "GET /f/1", "read other"),
      statusOf(table, "DELETE /f/secret", ""),
      statusOf(table, "DELETE /f/1", ""),
      statusOf(table, "GET /g/a/b", "g"),
      statusOf(table, "POST /v1/shelves/1:clear", "s"),
    ]).to.deep.equal([200, 401, 403, 200, 403, 200, 200, 200]);
  });

  for (const [what, spec, message] of [
    ["another kind of file", "hosts: {}", /api.yaml:1:1: error: this is no OpenAPI file/],
    ["a version that it does not know", "openapi: 3.2.0", /:1:10: .*"3.2.0"/],
    ["no operation", "openapi: 3.0.0\npaths: {}", /:2:8: .*no operation/],
    [
      "a reference to nothing",
      "openapi: 3.0.0\npaths:\n  /a: {get: {responses: {200: {$ref: '#/components/x'}}}}",
      /:3:38: .*leads nowhere/,
    ],
    ["a missing file", "openapi: 3.0.0\npaths:\n  /a: {$ref: b.yaml}", /:3:14: .*leads nowhere.*no such file/],
    [
      "a path on the network",
      "openapi: 3.0.0\npaths:\n  /a: {$ref: 'http://127.0.0.1:1/a.yaml'}",
      /:3:14: .*is not fetched/,
    ],
    ["a circle", "openapi: 3.0.0\npaths:\n  /a: {$ref: '#/paths/~1a'}", /:3:7: .*circle/],
    ["an unknown scheme", "openapi: 3.0.0\npaths:\n  /a: {get: {security: [o: []]}}", /:3:25: .*no scheme "o"/],
    [
      "a misspelt key",
      "openapi: 3.0.0\nsecurity: []\npaths:\n  /a: {get: {Security: [o: []]}}",
      /:4:14: .*write "security"/,
    ],
    [
      "a key that lacks a letter",
      "openapi: 3.0.0\nsecurity: []\npaths:\n  /a: {get: {securty: [o: []]}}",
      /write "security"/,
    ],
    ["security on a path", "openapi: 3.0.0\npaths:\n  /a: {security: [], get: {}}", /:3:8: .*no key "security"/],
    ["empty security", "openapi: 3.0.0\npaths:\n  /a:\n    get:\n      security:\n", /:5:7: .*must be a list/],
    [
      "a server with no scheme",
      "openapi: 3.0.0\nservers: [url: api.example.com/v1]\npaths: {/a: {get: {}}}",
      /:2:16: .*https:/,
    ],
  ] as any) {
    it(`names the place of ${what}`, () => expect(() => textOf(spec)).to.throw(message));
  }

  it("gives any specification routes that pass both checks, and each operation its own rule", () => {
    const { one, times } = randomSource(SEEDED.seed);
    for (let run = 0; run < 60; run++) {
      const rule = () =>
        one(OPEN, needing(), needing("a"), needing("b"), needing("a", "b"), {
          security: [{ oauth: ["a"] }, { oauth: ["b"] }],
        });
      const path = () =>
        times(1, 3, (at) => `/${one("a", "ab", "A", "me", "a.json", `{v${at}}`, `{v${at}}`, `{v${at}}.json`)}`).join(
          "",
        ) + one("", "", "", "/");
      const paths = Object.fromEntries(
        times(2, 8, () => [
          path(),
          Object.fromEntries(times(1, 3, () => [one("get", "get", "head", "post", "delete"), rule()])),
        ]),
      );
      const table = soundTable(specOf(paths));
      for (const [template, item] of Object.entries<any>(paths)) {
        for (const [method, { security }] of Object.entries<any>(item)) {
          for (const scope of [undefined, "", "a", "b", "a b"]) {
            const isOwed =
              security.length === 0 ||
              (scope !== undefined && security.some(({ oauth }) => oauth.every((word) => scope.includes(word))));
            const status = statusOf(table, `${method.toUpperCase()} ${template.replace(/\{\w+\}/g, "7")}`, scope);
            // A path that looks like a stricter one may need that one's scopes too.
            if (!isOwed || scope === "a b") {
              expect(status === 200, `${method} ${template} "${scope}" in ${JSON.stringify(paths)}`).to.equal(isOwed);
            }
          }
        }
      }
    }
  });

  it("serves each operation of the specification that Gitea serves, with its scope and not without", async function () {
    this.timeout(120_000);
    const [program, cwd, port, user] = [need(this, "gitea"), tempFolder(), await freePort(), unprivileged(this)];
    const settings = `[server]\nHTTP_ADDR = 127.0.0.1\nHTTP_PORT = ${port}\nDISABLE_SSH = true\nOFFLINE_MODE = true\n[database]\nDB_TYPE = sqlite3\nSQLITE_JOURNAL_MODE = MEMORY\n[security]\nINSTALL_LOCK = true\n[cron.update_checker]\nENABLED = false\n`;
    writeFileSync(`${cwd}/app.ini`, settings);
    if (user.uid) for (const path of [cwd, `${cwd}/app.ini`]) chownSync(path, user.uid, user.gid);
    launch(program, ["web", "--config", "app.ini"], { cwd, env: { HOME: cwd, GITEA_WORK_DIR: cwd }, ...user });
    const spec = await until(async () => (await fetch(`http://127.0.0.1:${port}/swagger.v1.json`)).json());
    soundTable(spec);

    // Gitea's own file names no scopes, so each operation gets one from its tag and its method.
    const operations = Object.entries<any>(spec.paths).flatMap(([path, item]) =>
      Object.entries<any>(item).map(([method, operation]) => {
        const scope = `${method === "get" ? "read" : "write"}:${operation.tags[0]}`;
        operation.security = [{ oauth: [scope] }];
        return { method: method.toUpperCase(), path: spec.basePath + path.replace(/\{[^}]+\}/g, "7"), scope };
      }),
    );
    spec.securityDefinitions.oauth = { type: "oauth2" };
    soundTable(spec);
    const backend = await startBackend((_, response) => response.end());
    const proxy = await startProxy(tableOf(backend, routesOf(spec)), { keepAlive: true });
    const [on, scopes, tokens] = [proxy.session(), [...new Set(operations.map(({ scope }) => scope))], new Map()];
    for (const scope of scopes) {
      tokens.set(scope, [
        await sign({ scope }),
        await sign({ scope: scopes.filter((other) => other !== scope).join(" ") }),
      ]);
    }
    expect(operations.length).to.be.above(400);
    for (const { method, path, scope } of operations) {
      const answers = await Promise.all(
        [...tokens.get(scope).map(bearer), {}].map((headers) => proxy.request2(path, { on, method, headers })),
      );
      expect(
        answers.map(({ status }) => status),
        `${method} ${path}`,
      ).to.deep.equal([200, 403, 401]);
    }
  });
});

describe("jwtd-proxy check --openapi", () => {
  const spec = specOf({
    "/users/{id}": { get: needing("read"), delete: needing("write") },
    "/users/me": { get: OPEN },
  });
  const codes = (...routes) =>
    findings(spec, routes).map(({ code, example }) => `${code} ${example.method} ${example.path}`);
  const writes = { path: "/users", methods: ["DELETE"], claims: { scope: "write" } };

  it("takes a table that asks as much or more, by whichever name its tokens hold scopes", () => {
    const me = { path: "/users/me", exact: true, methods: ["GET"], public: true };
    expect(codes(me, writes, { path: "/", claims: { scp: "read", groups: "staff" } })).to.deep.equal([]);
    expect(codes({ path: "/", require: { scope: { all: ["read", "write"] } } })).to.deep.equal([]);
    expect(codes({ path: "/", deny: true })).to.deep.equal([]);
  });

  it("finds each request of an operation that gets in with less", () => {
    const rest = { path: "/", claims: { scope: "read" } };
    expect(codes(rest).join()).to.match(/^operation_unprotected DELETE \/users\/\w+$/);
    expect(codes({ path: "/users/root", public: true }, writes, rest)).to.have.members([
      "operation_unprotected GET /users/root",
      "operation_unprotected DELETE /users/root",
    ]);
    expect(codes(writes, { path: "/", methods: ["HEAD"], authenticated: true }, rest).join()).to.match(
      /^operation_unprotected HEAD/,
    );
  });

  it("looks below each base path that this host may serve", () => {
    const open = (servers) =>
      findings(specOf({ "/a": { get: needing("read") } }, { servers }), [
        { path: "/v1", claims: { scope: "read" } },
        { path: "/", public: true },
      ]).map(({ example }) => example.path);
    const urls = (...all) => all.map((url) => ({ url }));
    expect([
      open(urls("/v1", "/v2")),
      open(urls("https://a.example/v1", "https://a.example/v2", "https://API.test:8443/v3", "http://localhost")),
      open([{ url: "/{v}", variables: { v: { default: "v1", enum: ["v0", "v1"] } } }]),
    ]).to.deep.equal([["/v2/a"], ["/v2/a", "/v3/a"], ["/v0/a"]]);
    const twice = specOf({ "/a": { get: {} } }, { servers: urls("/v1", "/v2") });
    expect(findings(twice, routesOf(twice))).to.deep.equal([]);
  });

  it("keeps a finding on one line, whatever a scope holds", () => {
    const [{ message }] = findings(specOf({ "/a": { get: needing("a\n::error::b") } }), [{ path: "/", public: true }]);
    expect(message).to.include('the scope "a\\n::error::b"');
  });

  it("fails a pull request that adds an endpoint, and names both places", async () => {
    const grown = saved(specOf({ ...spec.paths, "/export": { post: { operationId: "exportAll" } } }));
    const outcomes = [];
    for (const more of [[], [{ path: "/", public: true, ignore: ["method_falls_through"] }]]) {
      const { file } = siteFolder(
        tableOf("http://127.0.0.1:1", [
          ...routesOf(spec).map((route) => ({ ...route, ignore: ["method_falls_through"] })),
          ...more,
        ]),
      );
      const checked = (api) => run("jwtd-proxy", ["check", "--config", file, "--json", "--openapi", `api.test=${api}`]);
      const { code, stdout } = await checked(grown);
      outcomes.push([(await checked(saved(spec))).code, code, JSON.parse(stdout).map((problem) => problem.code)]);
      expect(stdout).to.match(/exportAll.*api\.yaml:\d+/);
    }
    expect(outcomes).to.deep.equal([
      [0, 1, ["operation_unreachable"]],
      [0, 1, ["operation_unprotected"]],
    ]);
  });
});
