import { expect } from "chai";
import fc from "fast-check";
import { cleanUp } from "../support/cleanup.ts";
import { verdict } from "../support/client.ts";
import { bearer, sign } from "../support/keys.ts";
import { ask, PRIVATE, startProxy, tableOf } from "../support/proxy.ts";
import { startBackend } from "../support/servers.ts";
import { SEEDED } from "../support/table.ts";

describe("identity, setHeaders and token locations", () => {
  let proxy, token;
  const seen = async (path, headers) => (await proxy.request(path, { headers })).json.headers;
  before(async () => {
    const routes = [
      { path: "/pub", require: {} },
      {
        path: "/t/<t>",
        authenticated: true,
        setHeaders: { "X-Tenant": "t=<t>", Authorization: null, Host: "inner", "X-Site": "b" },
      },
      ...PRIVATE,
    ];
    const host = {
      identity: { "X-User": "sub", "X-Groups": "groups", "X-Piped": { claim: "a.b", join: "|" } },
      setHeaders: { "X-Site": "a" },
      token: ["cookie:jwt", "header:Authorization", "header:X-Token", "query:access_token"],
      cors: { origins: ["https://app.test", "*"] },
    };
    proxy = await startProxy(tableOf(await startBackend(), routes, host));
    token = await sign({ groups: ["a", "b"], a: { b: [1, "x|y,z"] } });
  });
  after(cleanUp);

  it("fills headers that no client can remove", async () => {
    const headers = await seen("/", { ...bearer(token), "x-user": "root", connection: "close, X-User, X-Site" });
    expect(headers).to.include({ "x-user": "alice", "x-groups": "a,b", "x-piped": "1|x%7Cy,z", "x-site": "a" });
  });

  it("lets no client spoof one, where the claim is absent or the route public", async () => {
    const forged = { "x-user": "root", x_user: "root", "x.groups": "root", "x-tenant": "root" };
    for (const path of ["/", "/pub"]) {
      expect(Object.values(await seen(path, { ...bearer(await sign({ sub: undefined })), ...forged }))).to.not.include(
        "root",
      );
    }
  });

  it("sets and removes headers on a route, with variables encoded", async () => {
    const headers = await seen("/t/a%20%C3%A9,b", bearer(token));
    expect(headers)
      .to.include({ "x-tenant": "t=a%20%C3%A9%2Cb", host: "inner", "x-site": "b" })
      .and.not.have.property("authorization");
  });

  it("lets the backend recover any claim from one header", async () => {
    const on = proxy.session();
    const text = fc.oneof(
      fc.string({ unit: "binary", minLength: 1 }),
      fc.constantFrom("a\r\nX-Admin: 1", "a,b", " a ", "%41"),
    );
    const property = fc.asyncProperty(fc.array(text, { minLength: 1, maxLength: 3 }), async (groups) => {
      const { json } = await proxy.request2("/", { on, headers: bearer(await sign({ groups })) });
      expect(json.headers["x-groups"].split(",").map(decodeURIComponent)).to.deep.equal(groups);
    });
    await fc.assert(property, { ...SEEDED, numRuns: 100 });
  });

  it("refuses a token without a required claim", async () => {
    const strict = await startProxy(
      tableOf(await startBackend(), PRIVATE, { identity: { "X-Mail": { claim: "email", required: true } } }),
    );
    expect([await ask(strict, sign({ email: "a@b.test" })), await ask(strict, sign())]).to.deep.equal([
      "200",
      "403 insufficient_scope",
    ]);
  });

  it("keeps a query token from the backend and the log", async () => {
    for (const path of ["/", "/pub"]) {
      const answer = await proxy.request(`${path}?a=%2f+&access%5Ftoken=${token}&b`);
      expect(answer.json.url).to.equal(`${path}?a=%2f+&b`);
      expect(JSON.stringify(await proxy.logOf(answer))).to.not.contain(token);
    }
    expect(verdict(await proxy.request(`/?access_token=${token}&access_token=x`))).to.equal("400 bad_request");
  });

  it("judges the first location that has a token, and forwards no other", async () => {
    expect(verdict(await proxy.request("/", { headers: { cookie: "jwt=x", ...bearer(token) } }))).to.equal(
      "401 token_invalid",
    );
    const headers = await seen("/", { cookie: `a=b; jwt=${token}`, ...bearer("forged"), "x-token": "forged" });
    expect(headers)
      .to.include({ cookie: `a=b; jwt=${token}` })
      .and.not.have.any.keys("authorization", "x-token");
    const other = await seen("/", { "x-token": token, x_token: "forged", authorization: "Token forged" });
    expect(other).to.include({ "x-user": "alice" }).and.not.have.any.keys("authorization", "x_token");
  });

  for (const [method, headers, status] of [
    ["GET", { origin: "https://evil.test" }, 200],
    ["POST", {}, 200],
    ["POST", { origin: "https://api.test" }, 200],
    ["POST", { origin: "https://app.test", "sec-fetch-site": "cross-site" }, 200],
    ["POST", { origin: "https://evil.test" }, 403],
    ["POST", { origin: "http://api.test" }, 403],
    ["POST", { origin: "null" }, 403],
    ["DELETE", { "sec-fetch-site": "same-site" }, 403],
  ] as any) {
    it(`answers ${status} to a cookie on ${method} with ${JSON.stringify(headers)}`, async () => {
      expect((await proxy.request("/", { method, headers: { cookie: `jwt=${token}`, ...headers } })).status).to.equal(
        status,
      );
    });
  }
});
