import { expect } from "chai";
import fc from "fast-check";
import { explain, matchUrl } from "../../src/analysis/explain.ts";
import { reach } from "../../src/analysis/reach.ts";
import { bearer, ISSUER, sign, STRANGER } from "../support/keys.ts";
import { PUBLIC, startProxy, tableOf } from "../support/proxy.ts";
import { ISSUERS, routeList, SMALL_ADDRESSES, SMALL_PATHS } from "../support/random-tables.ts";
import { startBackend } from "../support/servers.ts";
import { configOf, SEEDED, withRoutes } from "../support/table.ts";

describe("explain", () => {
  it("takes the whole host from a URL, whatever follows it", () => {
    const { table } = configOf(tableOf("http://127.0.0.1:1", PUBLIC));
    for (const rest of ["", "/", "//a/b", "///", "?a//b", ":443//a"]) {
      for (const scheme of ["", "https://"]) {
        expect(matchUrl(table, "GET", `${scheme}api.test${rest}`).hostName, rest).to.equal("api.test");
      }
    }
    for (const url of ["ftp://api.test/", "https:///a", "/a"]) {
      expect(() => matchUrl(table, "GET", url), url).to.throw("is no URL");
    }
  });

  it("agrees with a running server", async () => {
    const backend = await startBackend();
    const written = (routes) =>
      tableOf(
        backend,
        routes,
        { issuers: "one", identity: { "X-C": "c" } },
        { cert: undefined, issuers: ISSUERS, trustedProxies: "127.0.0.1" },
      );
    const proxy = await startProxy(written(PUBLIC), { files: { "stranger.pem": STRANGER.pem }, keepAlive: true });
    const on = proxy.session();
    const held = fc.subarray(["r", "s", "a", "z"]);
    const token = fc.option(
      fc.record({
        issuer: fc.constantFrom("one", "one", "two"),
        labels: fc.record({ k: held }),
        claims: fc.record({ c: held }),
      }),
    );
    const request = fc.tuple(
      fc.constantFrom("GET", "POST"),
      fc.nat(SMALL_PATHS.length - 1).map((n) => SMALL_PATHS[n]),
      token,
      fc.constantFrom(...SMALL_ADDRESSES),
    );
    const statuses = new Set();
    const property = fc.asyncProperty(
      routeList(true),
      fc.array(request, { minLength: 15, maxLength: 15 }),
      async (routes, requests) => {
        proxy.write("routes.yaml", written(routes));
        await proxy.reload();
        const { table } = configOf(written(routes));
        for (const [method, path, described, from] of requests) {
          const headers =
            described &&
            bearer(
              await sign(
                { ...described.claims, labels: described.labels },
                described.issuer === "one" ? ISSUER : STRANGER,
              ),
            );
          const { status, json } = await proxy.request2(path, {
            on,
            method,
            headers: { ...headers, "x-forwarded-for": from },
          });
          const said = explain(table, method, `https://api.test${path}`, { ...described, from });
          expect([status, json?.error ?? null]).to.deep.equal([said.status, said.error]);
          if (said.backend) {
            expect([backend.url + json.url, json.headers["x-c"] ?? null]).to.deep.equal([
              said.backend.urls[0],
              said.backend.headers["X-C"],
            ]);
          }
          statuses.add(status);
        }
      },
    );
    await fc.assert(property, { ...SEEDED, numRuns: 100 });
    expect([...statuses]).to.have.members([200, 308, 400, 401, 403, 404, 405]);
  });
});

describe("reach", () => {
  const { table } = configOf(
    withRoutes(
      "{path: /t/<t>/admin, require: {role: admin}}",
      "{path: /t/<t>, anyOf: [{require: {tenant: $t}}, {claims: {root: true}}]}",
      '{path: "/git/<repo:[a-z]+>", methods: GET, claims: {repos: acme/<repo>}}',
      "{path: /me, authenticated: true}",
      "{path: /me/shadowed, require: {}}",
      "{path: /pub, methods: POST, require: {role: admin}}",
      "{path: /pub, methods: [GET, POST], require: {}}",
    ),
  );
  const opened = (token) => reach(table, token).map(({ methods, path }) => `${methods?.join() ?? "*"} ${path}`);

  it("lists what is public", () => expect(opened({})).to.deep.equal(["GET,HEAD /pub"]));

  it("fills variables in from the token", () => {
    const token = { labels: { tenant: ["a b", "c"] }, claims: { repos: ["acme/shop", "acme/1", "other/x"] } };
    expect(opened(token)).to.deep.equal(["* /t/a%20b", "* /t/c", "GET,HEAD /git/shop", "* /me", "GET,HEAD /pub"]);
    expect(reach(table, token)[0].except).to.deep.equal(["/t/<t>/admin"]);
  });

  it("copes with many values, a pattern that an earlier one overlaps, and a wildcard host", () => {
    const routes = [
      "{path: /<a>/<b>/<c>/<d>, require: {a: $a, b: $b, c: $c, d: $d}}",
      '{path: "/<n:[0-9]+>", authenticated: true}',
      '{path: "/<n:[a-z0-9]+>", require: {}}',
    ];
    const wide = configOf(withRoutes(...routes).replace("api.test", '"*.a.test"')).table;
    const labels = { a: "a", b: Array.from({ length: 100 }, (_, n) => `b${n}`), c: "c", d: "d" };
    expect(reach(wide, {}).map(({ line }) => line)).to.deep.equal([8]);
    expect(
      reach(wide, { labels, claims: { aud: "x.a.test" } }).filter(
        ({ host, line }) => host === "x.a.test" && line === 6,
      ),
    ).to.have.length(100);
  });

  it("leaves a variable that any value passes", () => {
    expect(opened({ labels: { tenant: "c" }, claims: { root: true } })).to.deep.equal([
      "* /t/<t>",
      "* /me",
      "GET,HEAD /pub",
    ]);
  });
});
