import { X509Certificate } from "node:crypto";
import { readdirSync, readFileSync } from "node:fs";
import { Ajv } from "ajv";
import { expect } from "chai";
import { parse } from "yaml";
import { check } from "../../src/analysis/check/check.ts";
import { jsonSchema } from "../../src/config/keys/table.ts";
import { SERVER } from "../support/keys.ts";
import { ROOT } from "../support/programs.ts";
import { configOf, withRoutes } from "../support/table.ts";

const warnings = (table) =>
  check(configOf(table), new Map(), 0).map(({ line, code, example }) => `${line} ${code} ${example}`);
const SHIPPED = [
  "routes.yaml",
  "docker/proxy.yaml",
  ...readdirSync(`${ROOT}/examples`).map((name) => `examples/${name}`),
];
const read = (name) => readFileSync(`${ROOT}/${name}`, "utf8");

describe("check", () => {
  const admin = "{path: /admin, require: {role: admin}}";
  for (const [routes, expected] of [
    [["{path: /, require: {}}", admin], "7 route_never_wins GET https://api.test/admin"],
    [
      ["{path: /n, authenticated: true}", '{path: "/n/<b:[0-9]+>", require: {}}'],
      "7 route_never_wins GET https://api.test/n/1",
    ],
    [
      [
        "{path: /a, methods: GET, authenticated: true}",
        "{path: /a, methods: PUT, authenticated: true}",
        "{path: /a/<b>, methods: [GET, PUT], require: {}}",
      ],
      "8 route_never_wins GET https://api.test/a/x",
    ],
    [
      ["{path: /admin, methods: GET, require: {role: admin}}", "{path: /, authenticated: true}"],
      "6 method_falls_through POST https://api.test/admin",
    ],
    [["{path: /user, require: {a: a}}", "{path: /, require: {b: b}}"], "7 lookalike_guard GET https://api.test/userx1"],
    [[admin, "{path: /pub, stripPrefix: /pub, require: {}}"], "7 strip_prefix_bypass GET https://api.test/pub/admin"],
    [
      ["{path: /admin, stripPrefix: /admin, require: {role: admin}}", "{path: /, require: {}}"],
      "7 strip_prefix_bypass GET https://api.test/",
    ],
    [["{path: /, claims: {sub: {all: [a, b]}}}"], "6 unsatisfiable_rule GET https://api.test/"],
    [["{path: /, claims: {scope: read write}}"], "6 unsatisfiable_rule GET https://api.test/"],
    [["{path: /, require: {}}"], "1 unused_issuer undefined"],
    [
      ["{path: /admin, methods: GET, require: {role: admin}}", "{path: /admin/tools, methods: POST, require: {}}"],
      "6 method_falls_through POST https://api.test/admin/tools",
    ],
    [['{path: "/<rest:.*>", require: {}}', admin], "7 route_never_wins GET https://api.test/admin"],
    [['{path: "/f/<n:[a-z]+>", require: {}}', '{path: "/f/<n:[a-z-]+>", authenticated: true}'], undefined],
    [['{path: "/<p:[^.]*>", exact: true, require: {}}', "{path: /, authenticated: true}"], undefined],
    [["{path: /a, methods: POST, require: {a: a}}", "{path: /a, require: {role: admin}}"], undefined],
    [[admin, "{path: /, require: {}}"], undefined],
    [[admin, "{path: /, authenticated: true}"], undefined],
    [["{path: /user, require: {a: a}}", "{path: /users, require: {b: b}}"], undefined],
    [["{path: /user, lookalikes: segment, require: {a: a}}", "{path: /, require: {b: b}}"], undefined],
    [["{path: /a, methods: POST, require: {a: a}}", "{path: /a, methods: GET, require: {}}"], undefined],
    [['{path: "/<a:[a-z0-9]+>", authenticated: true}', "{path: /<b>, authenticated: true}"], undefined],
    [[admin, '{path: /pub, stripPrefix: /pub, backend: "http://127.0.0.1:1/static", require: {}}'], undefined],
  ] as any) {
    it(`finds ${expected ?? "nothing"} in ${routes.join(" ")}`, () => {
      expect(warnings(withRoutes(...routes))).to.deep.equal(expected ? [expected] : []);
      const [line, code] = expected?.split(" ") ?? [];
      if (line >= 6) {
        expect(
          warnings(withRoutes(...routes.with(line - 6, routes[line - 6].replace("{", `{ignore: ${code}, `)))),
        ).to.deep.equal([]);
      }
    });
  }

  it("finds two hosts that share an audience", () => {
    const host = { backend: "http://localhost", routes: { path: "/", authenticated: true } };
    const table = (more) => ({
      issuers: { a: { key: "k", audience: "api" } },
      hosts: { "a.test": host, "b.test": { ...host, ...more } },
    });
    expect(warnings(table({})).join()).to.match(/^\d+ shared_audience GET https:\/\/b.test\/$/);
    expect([warnings(table({ audience: "b" })), warnings(table({ ignore: "shared_audience" }))]).to.deep.equal([
      [],
      [],
    ]);
  });

  it("finds a certificate near expiry", () => {
    const certificate = new X509Certificate(SERVER.cert);
    const at = (days) =>
      check(
        configOf(withRoutes(admin)),
        new Map([["api.test", { certificate }]]),
        Date.parse(certificate.validTo) - days * 86_400_000,
      );
    expect([at(22), at(20).map(({ code }) => code)]).to.deep.equal([[], ["certificate_expires"]]);
  });

  it("finds nothing in the shipped tables", () => {
    const env = {
      LISTEN: "1",
      API_URL: "http://issuer",
      ECHO_URL: "http://echo",
      JWTD_STORE: "jwtd.db",
      CLIENT_SECRET: "secret",
      PUBLIC_PORT: "8443",
    };
    for (const name of SHIPPED) expect(check(configOf(read(name), env), new Map(), 0), name).to.deep.equal([]);
  });
});

describe("the JSON Schema", () => {
  const validate = new Ajv({ strict: false }).compile(jsonSchema);

  it("is shipped as the loader has it (npm run schema)", () =>
    expect(JSON.parse(read("routes.schema.json"))).to.deep.equal(jsonSchema));

  it("accepts the shipped tables, and catches slips", () => {
    for (const name of SHIPPED) {
      expect(validate(parse(read(name))), `${name} ${JSON.stringify(validate.errors)}`).to.equal(true);
    }
    for (const route of [
      "{path: /, requier: {}}",
      "{require: {}}",
      "{path: /, exact: maybe}",
      "{path: /, anyOf: [{claim: {}}]}",
    ]) {
      expect(validate(parse(withRoutes(route))), route).to.equal(false);
    }
  });
});
