import { text } from "node:stream/consumers";
import { expect } from "chai";
import { clock, skipTime } from "../support/cleanup.ts";
import { verdict } from "../support/client.ts";
import { ISSUER, sign, STRANGER } from "../support/keys.ts";
import { authorizeAt, CLIENT, startLoginProvider, visitorOf } from "../support/login.ts";
import { run } from "../support/programs.ts";
import { launchProxy, PRIVATE, startProxy, tableOf } from "../support/proxy.ts";
import { startBackend } from "../support/servers.ts";
import { until } from "../support/wait.ts";

const TTL = 600;
const expire = () => skipTime(TTL * 1000);
const tableWith = async (issuers, routes: any = PRIVATE) =>
  tableOf(await startBackend(), routes, { login: Object.keys(issuers) }, { issuers, cert: undefined, publicPort: 443 });

/** A provider that says whatever `says` holds, as no real one can be made to. */
async function scripted(issuerFor = (_url): any => ({}), client = {}) {
  const says: any = { id: {}, access: {}, userinfo: {}, metadata: {}, revoked: [], forms: [] };
  const server = await startBackend(async (request, response) => {
    const url = new URL(request.url, server.url);
    const json = (body, status = 200) =>
      response.writeHead(status, { "content-type": "application/json" }).end(JSON.stringify(body));
    if (url.pathname.endsWith("/openid-configuration")) {
      const at = (path) => new URL(path, entry.issuer).href;
      const endpoints = { authorization_endpoint: at("/auth"), token_endpoint: at("/token"), jwks_uri: at("/keys") };
      return json({
        issuer: entry.issuer,
        id_token_signing_alg_values_supported: ["ES256"],
        ...endpoints,
        userinfo_endpoint: at("/userinfo"),
        ...says.metadata,
      });
    }
    if (url.pathname === "/keys") return json({ keys: [ISSUER.jwk] });
    if (url.pathname === "/feed") return setTimeout(() => json({ cursor: 1, revoked: says.revoked }), 20);
    if (url.pathname === "/userinfo") return says.userinfo ? json({ sub: "ann", ...says.userinfo }) : json({}, 500);
    const form = Object.fromEntries(new URLSearchParams(await text(request)));
    says.forms.push({ ...form, authorization: request.headers.authorization });
    if (says.error) return json(says.error, 400);
    const iat = Math.floor(clock() / 1000);
    const common = { iss: entry.issuer, sub: "ann", aud: CLIENT.id, iat, exp: iat + TTL };
    json({
      token_type: "Bearer",
      expires_in: TTL,
      refresh_token: "refresh",
      access_token: await sign({ ...common, ...says.access }, says.accessKey),
      id_token: says.id && (await sign({ ...common, nonce: form.code, ...says.id }, says.idKey)),
    });
  });
  const entry = { issuer: server.url, client: { ...CLIENT, ...client }, ...issuerFor(server.url) };
  const proxy = await startProxy(await tableWith({ corp: entry }));
  const visitor = visitorOf(proxy);
  /** The code is the nonce, so the provider has nothing to remember. */
  const signIn = async (more = {}) => {
    const { searchParams } = (says.opened = new URL((await visitor.open("/.jwtd/login")).headers.location));
    const query = new URLSearchParams({ code: searchParams.get("nonce"), state: searchParams.get("state"), ...more });
    const answer = await visitor.request(`/.jwtd/callback?${query}`);
    return answer.status === 302 ? "signed in" : `${verdict(answer)}: ${(await proxy.logOf(answer)).cause}`;
  };
  const claims = async () => (await visitor.request("/.jwtd/me")).json.claims;
  return { says, url: server.url, signIn, claims, ask: async () => verdict(await visitor.request("/")) };
}

const withClient = (client) => scripted(undefined, client);

describe("an ID token", () => {
  it("is refused with another signature, nonce, audience or issuer, or when it is missing", async () => {
    const { says, signIn, ask } = await scripted();
    for (const [change, cause] of [
      [{ idKey: STRANGER }, "signed by none of the issuer's keys"],
      [{ idKey: undefined, id: { nonce: "another" } }, "nonce"],
      [{ id: { nonce: undefined } }, "nonce"],
      [{ id: { aud: "another" } }, "aud"],
      [{ id: { iss: "https://other.test" } }, "iss"],
      [{ id: undefined }, "id_token"],
    ] as any) {
      Object.assign(says, change);
      expect(await signIn())
        .to.match(/^400 login_failed/)
        .and.include(cause);
    }
    expect(await ask()).to.equal("401 token_missing");
  });

  it("ends its session if a refresh brings another person's, or a forged one", async () => {
    for (const change of [{ id: { sub: "bob" } }, { idKey: STRANGER }]) {
      const { says, signIn, ask } = await scripted();
      await signIn();
      expire();
      expect(await ask()).to.equal("200");
      Object.assign(says, change);
      expire();
      expect(await ask()).to.equal("401 token_expired");
    }
  });

  it("ends its session when the revocation feed names it, and begins none then", async () => {
    const { says, signIn, ask } = await scripted((url) => ({ revocations: `${url}/feed` }));
    says.id = { jti: "one" };
    await signIn();
    expect(await ask()).to.equal("200");
    says.revoked = [{ id: "one", exp: Date.now() / 1000 + TTL }];
    await until(async () => (await ask()) === "401 token_revoked");
    expect(await signIn()).to.match(/^403 login_refused/);
  });

  it("must be from its own tenant, and from one that the table names", async () => {
    const { says, url, signIn, ask } = await scripted((base) => ({
      issuer: `${base}/{tenantid}/v2.0`,
      jwks: `${base}/keys`,
      claims: { tid: "ours" },
    }));
    const of = (tid) => ({ tid, iss: `${url}/${tid}/v2.0` });
    says.id = { ...of("theirs"), tid: "ours" };
    expect(await signIn()).to.match(/^400 login_failed/);
    says.id = of("theirs");
    expect([await signIn(), await ask()]).to.deep.equal(["signed in", "403 insufficient_scope"]);
    says.id = of("ours");
    expect(await signIn({ iss: "https://other.test/ours/v2.0" })).to.match(/^400 login_failed/);
    expect(await signIn({ iss: says.id.iss })).to.equal("signed in");
    expire();
    expect(await ask()).to.equal("200");
  });
});

describe("claimsFrom", () => {
  it("lets earlier sources win, and takes an address only from a source that verified it", async () => {
    const { says, signIn, claims } = await withClient({ claimsFrom: ["id_token", "userinfo", "access_token"] });
    says.id = { a: "id", email: "ann@typed.test" };
    says.userinfo = { a: "userinfo", b: "userinfo", email_verified: true, email_domain: "given.test" };
    says.access = { b: "access", c: "access", sub: "ann's login" };
    await signIn();
    expect(await claims()).to.include({ sub: "ann", a: "id", b: "userinfo", c: "access" });
    expect(await claims()).not.to.have.any.keys("email", "email_domain");
    says.userinfo.email = "ann@Example.com";
    await signIn();
    expect(await claims()).to.include({ email: "ann@Example.com", email_domain: "example.com" });
  });

  it("takes nothing from an access token whose signature fails", async () => {
    const { says, signIn, claims } = await withClient({ claimsFrom: "access_token" });
    says.access = { role: "admin" };
    await signIn();
    expect(await claims()).to.include({ role: "admin" });
    says.accessKey = STRANGER;
    expire();
    expect(await claims()).not.to.have.property("role");
    await signIn();
    expect(await claims()).not.to.have.property("role");
  });

  it("refuses userinfo about another person, at first and at a refresh", async () => {
    const { says, signIn, ask } = await withClient({ claimsFrom: "userinfo" });
    await signIn();
    says.userinfo = { sub: "bob" };
    expire();
    expect(await ask()).to.equal("401 token_expired");
    expect(await signIn()).to.match(/^400 login_failed.*"sub"/);
  });

  it("renews from whichever source answers", async () => {
    const { says, signIn, claims } = await withClient({ claimsFrom: ["id_token", "userinfo"] });
    Object.assign(says, { id: { groups: ["admins"], hd: "a" }, userinfo: { groups: ["admins"], name: "Ann" } });
    await signIn();
    for (const [change, expected] of [
      [
        { id: undefined, userinfo: { groups: ["staff"], name: "Ann" } },
        { groups: ["staff"], hd: "a", name: "Ann" },
      ],
      [
        { id: undefined, userinfo: { name: "Ann" } },
        { groups: undefined, hd: "a", name: "Ann" },
      ],
      [
        { id: { groups: ["guests"] }, userinfo: { name: "Ann" } },
        { groups: ["guests"], hd: undefined, name: "Ann" },
      ],
    ]) {
      Object.assign(says, change);
      expire();
      const { groups, hd, name } = await claims();
      expect({ groups, hd, name }).to.deep.equal(expected);
    }
  });
});

describe("the proxy as a client", () => {
  it("sends its secret as the table or the provider says", async () => {
    const onlyPost = { token_endpoint_auth_methods_supported: ["client_secret_post"] };
    const basic = `Basic ${btoa(`wiki:${encodeURIComponent(CLIENT.secret)}`)}`;
    for (const [client, metadata, expected] of [
      [{}, {}, [basic, undefined]],
      [{}, onlyPost, [undefined, CLIENT.secret]],
      [{ auth: "post" }, {}, [undefined, CLIENT.secret]],
      [{ auth: "basic" }, onlyPost, [basic, undefined]],
      [{ secret: undefined }, {}, [undefined, undefined]],
    ]) {
      const { says, signIn } = await withClient(client);
      says.metadata = metadata;
      expect(await signIn()).to.equal("signed in");
      expect([says.forms[0].authorization, says.forms[0].client_secret]).to.deep.equal(expected);
    }
  });

  it("reaches the provider at internalOrigin, and sends the browser to its public one", async () => {
    // Nothing listens on port 1.
    const issuer = "https://127.0.0.1:1/realms/corp";
    const client = { claimsFrom: "userinfo", params: { hd: "a b" } };
    const { says, signIn, ask } = await scripted((url) => ({ issuer, internalOrigin: url }), client);
    expect(await signIn()).to.equal("signed in");
    expect([says.opened.origin, says.opened.searchParams.get("hd")]).to.deep.equal(["https://127.0.0.1:1", "a b"]);
    expire();
    expect(await ask()).to.equal("200");
  });

  it("says which redirect URI to register: in check, at the start, and when the provider objects", async () => {
    const { says, url, signIn } = await scripted();
    const uri = "https://api.test/.jwtd/callback";
    says.error = { error: "invalid_grant", error_description: "Incorrect redirect_uri" };
    expect(await signIn()).to.include(`register exactly ${uri}`);
    const { file, logs } = await launchProxy(await tableWith({ corp: { issuer: url, client: CLIENT } }));
    const line = `register this redirect URI at corp: ${uri}`;
    await logs.find(({ msg }) => msg === line);
    expect((await run("jwtd-proxy", ["check", "--config", file])).stdout).to.include(line);
  });

  it("does not count an unverified address where the route's own entry for the issuer would not", async () => {
    const { issuer, people } = await startLoginProvider(["https://api.test"]);
    people.ann.email_verified = false;
    const claims = { email_domain: "example.com" };
    const routes = [
      { path: "/strict", claims, issuers: "strict" },
      { path: "/", claims },
    ];
    const table: any = await tableWith({ corp: { issuer, client: CLIENT, trustEmail: true } }, routes);
    table.issuers.strict = { issuer, client: CLIENT };
    const visitor = visitorOf(await startProxy(table));
    await visitor.signIn("ann");
    expect([(await visitor.request("/")).status, (await visitor.request("/strict")).status]).to.deep.equal([200, 403]);
  });

  it("counts a session at no entry of its issuer that has another client, or none", async () => {
    const { issuer } = await startLoginProvider(["https://api.test"]);
    const routes = [
      { path: "/admin", authenticated: true, issuers: "admins" },
      { path: "/", authenticated: true, issuers: ["corp", "machines"] },
    ];
    const table: any = await tableWith({ corp: { issuer, client: CLIENT, claims: { groups: "admins" } } }, routes);
    table.issuers.admins = { issuer, client: { ...CLIENT, id: "admins" } };
    table.issuers.machines = { issuer, audience: "deploy" };
    const proxy = await startProxy(table);
    const statuses = async (name) => {
      const visitor = visitorOf(proxy);
      await visitor.signIn(name);
      return [(await visitor.request("/")).status, (await visitor.request("/admin")).status];
    };
    expect([await statuses("ann"), await statuses("bob")]).to.deep.equal([
      [200, 401],
      [403, 401],
    ]);
  });

  it("lets people choose among providers, and keeps their sessions and codes apart", async () => {
    const [staff, guests] = [
      await startLoginProvider(["https://api.test"]),
      await startLoginProvider(["https://api.test"]),
    ];
    const issuers = {
      staff: { issuer: staff.issuer, client: CLIENT },
      guests: { issuer: guests.issuer, client: CLIENT },
    };
    const routes = [{ path: "/admin", authenticated: true, issuers: "staff" }, ...PRIVATE];
    const visitor = visitorOf(await startProxy(await tableWith(issuers, routes)));
    const chooser = await visitor.open(
      (await visitor.open("/page?a=1")).headers.location.replace("https://api.test", ""),
    );
    const links = [...chooser.text.matchAll(/name="issuer" value="(.*?)"/g)].map(
      ([, name]) => `/.jwtd/login?return=%2Fpage%3Fa%3D1&issuer=${name}`,
    );
    expect(links).to.have.length(2);
    const [atStaff, atGuests] = [
      (await visitor.open(links[0])).headers.location,
      (await visitor.open(links[1])).headers.location,
    ];
    const callback = await authorizeAt(atGuests, "bob");
    const mixed = callback.replace(/state=[^&]*/, `state=${new URL(atStaff).searchParams.get("state")}`);
    expect([(await visitor.open(mixed)).status, staff.grants]).to.deep.equal([400, []]);
    expect((await visitor.open(callback)).headers.location).to.equal("https://api.test/page?a=1");
    expect((await visitor.request("/.jwtd/me")).json.issuer).to.equal("guests");
    expect([(await visitor.request("/")).status, (await visitor.request("/admin")).status]).to.deep.equal([200, 401]);
    expect((await visitor.open("/admin")).text).to.include('?return=%2Fadmin&amp;issuer=staff">Sign in with staff');
    await visitor.signIn("ann", links[0]);
    expect((await visitor.request("/admin")).status).to.equal(200);
  });
});
