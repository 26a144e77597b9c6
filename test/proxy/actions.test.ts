import { mock } from "node:test";
import { expect } from "chai";
import fc from "fast-check";
import { explain } from "../../src/analysis/explain.ts";
import { Verifier } from "../../src/auth/jwt/verifier.ts";
import { hostilePath } from "../support/arbitraries.ts";
import { onCleanup } from "../support/cleanup.ts";
import { clientFor, verdict } from "../support/client.ts";
import { bearer, sign } from "../support/keys.ts";
import { CLIENT, startLoginProvider, visitorOf } from "../support/login.ts";
import { PRIVATE, PUBLIC, startProxy, tableOf } from "../support/proxy.ts";
import { startBackend } from "../support/servers.ts";
import { configOf, problemsOf, SEEDED, withRoutes } from "../support/table.ts";

const TOP = { trustedProxies: "127.0.0.1", publicPort: 443, forwardAuth: "127.0.0.1:0" };
const from = (address, more = {}) => ({ headers: { "x-forwarded-for": address, ...more } });
const open = (path, more) => ({ path, require: {}, ...more });

async function front(routes, host = {}, top = {}) {
  return startProxy(tableOf(await startBackend(), routes, host, { ...TOP, ...top }));
}

const CLOSED = [
  { path: "/staff", authenticated: true },
  { path: "/internal", deny: true },
  { path: "/STAFF/keys", deny: true },
  { path: "/ops", allowFrom: ["10.0.0.0/8", "fd00::/8"], require: { role: "ops" } },
  open("/metrics", { allowFrom: "10.0.0.0/8" }),
];

describe("deny and allowFrom", () => {
  it("refuse on the route and on its lookalikes, and pass the rest", async () => {
    const proxy = await front([...CLOSED, ...PUBLIC]);
    const ops = bearer(await sign({ labels: { role: "ops" } }));
    for (const [path, address, token, expected] of [
      ["/internal", "10.0.0.1", ops, "403 denied"],
      ["/x/../Internal.json", "10.0.0.1", ops, "403 denied"],
      ["/STAFF/keys", "10.0.0.1", {}, "403 denied"],
      ["/ops", "192.0.2.1", ops, "403 address_refused"],
      ["/ops", "10.0.0.1, 192.0.2.1", ops, "403 address_refused"],
      ["/ops", "10.0.0.1", {}, "401 token_missing"],
      ["/METRICS;x", "192.0.2.1", {}, "403 address_refused"],
      ["/ops", "fd00::7", ops, "200"],
      ["/ops", "::ffff:a00:1", ops, "200"],
      ["/metrics", "10.0.0.1", bearer("not a token"), "200"],
      ["/METRICS", "10.0.0.1", {}, "200"],
    ] as any) {
      expect(verdict(await proxy.request(path, from(address, token))), `${path} ${address}`).to.equal(expected);
    }
  });

  it("judge the peer, where it is no trusted proxy", async () => {
    const routes = [open("/local", { allowFrom: "127.0.0.0/8" }), ...CLOSED];
    const proxy = await front(routes, {}, { trustedProxies: undefined });
    expect(verdict(await proxy.request("/local"))).to.equal("200");
    expect(verdict(await proxy.request("/metrics", from("10.0.0.1")))).to.equal("403 address_refused");
  });

  it("begin no login, and show a page that says why", async () => {
    const provider = await startLoginProvider(["https://api.test"]);
    const issuers = { corp: { issuer: provider.issuer, client: CLIENT } };
    const visitor = visitorOf(await front([...CLOSED, ...PRIVATE], { login: "corp" }, { issuers, cert: undefined }));
    for (const [path, title] of [
      ["/internal", "This page is closed"],
      ["/STAFF/keys", "This page is closed"],
      ["/Metrics", "not open from your network"],
    ]) {
      const { status, text } = await visitor.open(path);
      expect([status, visitor.jar.size]).to.deep.equal([403, 0]);
      expect(text).to.include(title).and.not.include("/.jwtd/login");
    }
    expect((await visitor.open("/other")).status).to.equal(302);
  });

  it("verify no token for a request that they refuse", async () => {
    const proxy = await front([...CLOSED, ...PRIVATE]);
    const verify = mock.method(Verifier.prototype, "verify");
    onCleanup(() => verify.mock.restore());
    const options = from("192.0.2.1", bearer(await sign({})));
    for (const path of ["/ops", "/Metrics", "/Internal", "/STAFF/keys"]) await proxy.request(path, options);
    expect(verify.mock.callCount()).to.equal(0);
    await proxy.request("/other", options);
    expect(verify.mock.callCount()).to.equal(1);
  });
});

describe("redirect", () => {
  it("replaces the matched part, and keeps the rest and the query", async () => {
    const routes = [
      open("/old", { redirect: "/new" }),
      open("/root", { redirect: "/" }),
      open("/dir/", { redirect: "/größe" }),
      open("/u/<name>", { redirect: { to: "/users/<name>?as=<name>#top", status: 302 } }),
      open("/f/<rest:.*>", { redirect: "/<rest>" }),
      open("/n/<id:[0-9]+>.html", { redirect: "/news/<id>" }),
      open("/dots/a<x>", { redirect: "/pub/<x>" }),
      open("/away", { redirect: "https://other.test" }),
    ];
    const proxy = await front(routes, { backend: undefined, token: "query:jwt" }, { forwardAuth: undefined });
    for (const [path, expected] of [
      ["/old", "308 https://api.test/new"],
      ["/old/a%20b/?q=%2f&jwt=t", "308 https://api.test/new/a%20b/?q=%2f&jwt=t"],
      ["/root//other.test/x", "308 https://api.test/other.test/x"],
      ["/dir/", "308 https://api.test/gr%C3%B6%C3%9Fe"],
      ["/u/a%3Fb&c/posts?p=2", "302 https://api.test/users/a%3Fb%26c/posts?as=a%3Fb%26c&p=2#top"],
      ["/f/a/b%23c", "308 https://api.test/a/b%23c"],
      ["/n/12.html/more", "308 https://api.test/news/12/more"],
      ["/dots/a..", "400 undefined"],
      ["/away?jwt=t&a=b", "308 https://other.test/?a=b"],
      ["/away/@x", "308 https://other.test/@x"],
    ]) {
      const { status, headers } = await proxy.request(path);
      expect(`${status} ${headers.location}`, path).to.equal(expected);
    }
  });

  it("leads to no other host, whatever the path", () => {
    const tables = ["/", "/<v>", "https://api.test", '"https://api.test?<v>"'].flatMap((to) =>
      ["/<v>", "/<v:.*>"].map(
        (path) =>
          configOf(withRoutes(`{path: "${path}", redirect: ${to}, allowEncodedSlash: true, require: {}}`)).table,
      ),
    );
    let redirected = 0;
    const property = fc.property(hostilePath, (path) => {
      for (const table of tables) {
        const { answer }: any = explain(table, "GET", `https://api.test${path.replace(/^\/+/, "/")}`, {});
        if (answer === undefined) continue;
        redirected++;
        expect(new URL(answer.location, "https://api.test").origin).to.equal("https://api.test");
      }
    });
    fc.assert(property, SEEDED);
    expect(redirected).to.be.above(500);
  });
});

describe("respond", () => {
  it("answers by itself, once the rule is met", async () => {
    const proxy = await front([
      open("/robots.txt", { respond: { type: "text/plain", body: "User-agent: *\n✓" } }),
      open("/empty", { respond: { status: 204 } }),
      { path: "/gone", respond: { status: 410, body: "gone" }, authenticated: true },
    ]);
    for (const request of [proxy.request, proxy.request2]) {
      const [got, head] = [await request("/robots.txt"), await request("/robots.txt", { method: "HEAD" })];
      expect([got.status, got.headers["content-type"], got.text]).to.deep.equal([
        200,
        "text/plain",
        "User-agent: *\n✓",
      ]);
      expect([head.text, head.headers["content-length"]]).to.deep.equal(["", "17"]);
      const empty = await request("/empty", { method: "POST", body: "unread" });
      expect([empty.status, empty.headers["content-length"]]).to.deep.equal([204, undefined]);
      expect(verdict(await request("/gone"))).to.equal("401 token_missing");
      const gone = await request("/gone", { headers: bearer(await sign({})) });
      expect([gone.status, gone.text, gone.headers["cache-control"]]).to.deep.equal([410, "gone", "private"]);
    }
  });
});

describe("keepPath", () => {
  it("forwards the path as it came, and shows guards every reading", async () => {
    const proxy = await front([
      { path: "/img/private/keys", deny: true },
      { path: "/img/<url:https?://inner.*>", deny: true },
      open("/img", { keepPath: true }),
      open("/cut", { keepPath: true, stripPrefix: "/cut" }),
      ...PUBLIC,
    ]);
    for (const [path, expected] of [
      ["/img/https://a.test//b%2fc%5Cd%41?x=//", "/img/https://a.test//b%2fc%5Cd%41?x=//"],
      ["//img//a", "/img//a"],
      ["/cut/http://a.test/", "/http://a.test/"],
      ["/cut//host/admin", "/host/admin"],
      ["/other//a", "/other/a"],
      ["/img/../other", "/other"],
      ...[
        "/other/a%5Cb",
        "/img/a\\b",
        "/img/a/../b",
        "/img/%2e/b",
        "/img/a%5C..%5Cb",
        "/img/..%2Fb",
        "/img/.;x/b",
        "/img/a%5C.;x%2Fb",
        "/x/../img/a",
      ].map((each) => [each, "400 bad_request"]),
      ...[
        "/img//private//keys",
        "/img/private%5Ckeys",
        "/img/%2Fprivate;x%5Ckeys",
        "/img/https://inner/",
        "/img/https:%2F%2Finner",
      ].map((each) => [each, "403 denied"]),
    ]) {
      const answer = await proxy.request(path);
      expect(answer.json.url ?? verdict(answer), path).to.equal(expected);
    }
  });
});

describe("forward-auth, with these keys", () => {
  it("enforces what it can, and refuses the rest", async () => {
    const answers = [open("/old", { redirect: "/new" }), open("/fixed", { respond: {} })];
    const proxy = await front([...CLOSED, ...answers, open("/img", { keepPath: true }), ...PUBLIC]);
    const outer = clientFor(proxy.authPort, { plain: true });
    for (const [uri, address, expected] of [
      ["/old", "10.0.0.1", "403 not_enforceable"],
      ["/fixed", "10.0.0.1", "403 not_enforceable"],
      ["/internal", "10.0.0.1", "403 denied"],
      ["/metrics", "10.0.0.1", "200"],
      ["/metrics", "192.0.2.1", "403 address_refused"],
      ["/Metrics", "", "403 not_enforceable"],
      ["/img/http://a", "", "200"],
      ["//img/a", "", "400 bad_request"],
    ]) {
      const described = { "x-forwarded-method": "GET", "x-forwarded-host": "api.test", "x-forwarded-uri": uri };
      expect(verdict(await outer.request("/", from(address, described))), uri).to.equal(expected);
    }
  });
});

describe("a table with these keys", () => {
  for (const [keys, message] of [
    ["deny: true, require: {}", 'stands alone: remove it, or "require"'],
    ["deny: true, allowFrom: 10.0.0.0/8", 'stands alone: remove it, or "allowFrom"'],
    ["deny: false", "states no access rule"],
    ["deny: yes", "expected true or false"],
    ["allowFrom: 10.0.0.0/8", '"public: true" if the address is enough'],
    ["allowFrom: [], require: {}", "is empty"],
    ["allowFrom: office.test, require: {}", "expected an address or a network"],
    ["allowFrom: 10.1.2.3/8, require: {}", "write 10.0.0.0/8 for all of it, or 10.1.2.3 alone"],
    ["redirect: /b", "states no access rule"],
    ["redirect: other.test/b, require: {}", "write a path such as /new"],
    ["redirect: //other.test, require: {}", "write a path such as /new"],
    ["redirect: $v, require: {}", "write a path such as /new"],
    ["redirect: https://<v>.test/, require: {}", "cannot stand in the host"],
    ["redirect: https://other.test<v>, require: {}", "cannot stand in the host"],
    ["redirect: /<w>, require: {}", "does not define"],
    ["redirect: /b c, require: {}", "percent-encode it"],
    ["redirect: {to: /b, status: 200}, require: {}", "expected 301, 302"],
    ["redirect: /b, respond: {}, require: {}", "not both"],
    ["redirect: /b, keepPath: true, require: {}", 'has no backend: remove "keepPath"'],
    ["respond: {status: 302}, require: {}", 'use "redirect"'],
    ["respond: {status: 204, body: a}, require: {}", "has no body"],
    ["respond: {type: json}, require: {}", "expected a media type"],
  ]) {
    it(`is refused for ${keys}`, () => {
      const problems = problemsOf(withRoutes(`{path: /a/<v>, ${keys}}`));
      expect(problems).to.have.length(1);
      expect(problems[0])
        .to.match(/^t.yaml:6:\d+: error: /)
        .and.include(message);
    });
  }
});
