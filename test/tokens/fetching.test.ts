import { createSecretKey, randomBytes } from "node:crypto";
import { brotliCompressSync, gzipSync } from "node:zlib";
import { expect } from "chai";
import { KEY_TIMES, RemoteKeys } from "../../src/auth/jwt/remote-keys.ts";
import { clock, onCleanup, skipTime } from "../support/cleanup.ts";
import { ISSUER, sign, STRANGER } from "../support/keys.ts";
import { startProvider } from "../support/provider.ts";
import { ask, PRIVATE, siteFolder, startProxy, tableOf } from "../support/proxy.ts";
import { startBackend } from "../support/servers.ts";
import { until } from "../support/wait.ts";

const SET = { keys: [ISSUER.jwk] };
const front = async (p) => startProxy(tableOf(await startBackend(), PRIVATE, {}, { cert: undefined, issuers: { p } }));
const answering = (status, headers, body?) => (response) => response.writeHead(status, headers).end(body);

/** Serves each of `pages`, which is JSON or a function that answers. */
async function site() {
  const pages: any = {};
  const server = await startBackend(({ url }, response) => {
    const page = pages[url] ?? answering(404, {});
    return typeof page === "function" ? page(response) : response.end(JSON.stringify(page));
  });
  return { ...server, pages };
}

async function follow(url, settings = {}, times = {}) {
  const warnings = [];
  const address = { url, discover: true, ca: undefined, bearerFile: undefined, allowHttp: false, ...settings };
  const source = new RemoteKeys(address, (message) => warnings.push(message), { ...KEY_TIMES, ...times }, clock);
  onCleanup(() => source.close());
  await until(() => source.keys !== undefined || source.problem !== undefined);
  return { source, warnings };
}

describe("fetching keys", () => {
  const OPENID = "/.well-known/openid-configuration";

  it("sends the bearer token to no origin but the one in the table", async () => {
    const [own, other] = [await site(), await site()];
    const bearerFile = `${siteFolder("", { token: "t0ken" }).folder}/token`;
    own.pages[OPENID] = { issuer: own.url, jwks_uri: `${other.url}/keys` };
    other.pages["/keys"] = SET;
    expect((await follow(own.url, { bearerFile })).source.keys).to.have.length(1);
    other.pages["/keys"] = answering(401, {});
    expect((await follow(own.url, { bearerFile })).source.problem).to.contain('name this URL as "jwks"');
    const sent = ({ requests }) => [...new Set(requests.items.map(({ headers }) => headers.authorization))];
    expect([sent(own), sent(other)]).to.deep.equal([["Bearer t0ken"], [undefined]]);
  });

  it("takes no key whose private part is published, and no published secret", async () => {
    const { url, pages } = await site();
    const secret = randomBytes(32);
    pages["/"] = { keys: [ISSUER.privateKey.export({ format: "jwk" }), ISSUER.jwk, STRANGER.jwk] };
    const { source, warnings } = await follow(url, { discover: false });
    expect(source.keys.map(({ material }) => material.export({ format: "jwk" }))).to.deep.equal([STRANGER.jwk]);
    await source.seek("another");
    expect(warnings).to.have.length(1);
    expect(warnings[0]).to.contain("private parts");
    pages["/"] = { keys: [{ ...ISSUER.jwk, d: null }] };
    expect((await follow(url, { discover: false })).warnings).to.deep.equal([]);
    pages["/"] = { keys: [ISSUER.jwk, { kty: "oct", k: secret.toString("base64url") }] };
    const token = sign({ iss: "p" }, { alg: "HS256", privateKey: createSecretKey(secret) });
    expect(await ask(await front({ issuer: "p", jwks: url }), token)).to.equal("401 token_invalid");
  });

  it("reads a map of kid to PEM, a byte-order mark, and a compressed set of bounded size", async () => {
    const { url, pages } = await site();
    const text = JSON.stringify(SET);
    for (const page of [
      { a: ISSUER.pem },
      answering(200, {}, `\ufeff${text}`),
      answering(200, { "content-encoding": "gzip" }, gzipSync(text)),
      answering(200, { "content-encoding": "br" }, brotliCompressSync(text)),
    ]) {
      pages["/"] = page;
      expect((await follow(url, { discover: false })).source.keys).to.have.length(1);
    }
    pages["/"] = answering(200, { "content-encoding": "gzip" }, gzipSync(text + " ".repeat(2 << 20)));
    expect((await follow(url, { discover: false })).source.problem).to.contain("1048576");
  });

  it("follows a redirect within the origin, and no other", async () => {
    const [own, other] = [await site(), await site()];
    own.pages["/moved"] = other.pages["/moved"] = { issuer: own.url, jwks_uri: `${own.url}/keys` };
    own.pages["/keys"] = SET;
    own.pages[OPENID] = answering(301, { location: "/moved" });
    expect((await follow(own.url)).source.keys).to.have.length(1);
    own.pages[OPENID] = answering(302, { location: `${other.url}/moved` });
    expect((await follow(own.url)).source.problem).to.contain("it answered 302");
    expect(other.requests.items).to.have.length(0);
  });

  for (const [path, at] of [
    ["", "/.well-known/oauth-authorization-server"],
    ["/tenant/", "/.well-known/oauth-authorization-server/tenant"],
    ["/tenant", "/tenant/.well-known/oauth-authorization-server"],
  ]) {
    it(`finds metadata at ${at}, if it is the issuer's own`, async () => {
      const { url, pages } = await site();
      Object.assign(pages, { "/keys": SET, [at]: { issuer: url + path, jwks_uri: `${url}/keys` } });
      expect((await follow(url + path)).source.keys).to.have.length(1);
      pages[at].issuer = "another";
      expect((await follow(url + path)).source.problem).to.contain('calls itself "another"');
    });
  }

  for (const form of ["seconds", "a date"]) {
    it(`fetches nothing for a token while a Retry-After of ${form} lasts, up to a limit`, async () => {
      const { url, pages, requests } = await site();
      pages["/"] = SET;
      const { source } = await follow(url, { discover: false }, { firstRetry: 1, cooldown: 0, maxRetryAfter: 300 });
      const wait = form === "seconds" ? "3600" : new Date(clock() + 3_600_000).toUTCString();
      pages["/"] = answering(429, { "retry-after": wait });
      await source.seek("a");
      pages["/"] = SET;
      await source.seek("b");
      expect([requests.items.length, source.keys.length]).to.deep.equal([2, 1]);
      await until(() => source.problem === undefined);
    });
  }

  it("finds a new key under the old kid, at a bounded rate", async () => {
    const provider = await startProvider();
    const proxy = await front({ issuer: provider.url });
    expect(await ask(proxy, provider.sign())).to.equal("200");
    provider.state.keys = [];
    expect([await ask(proxy, provider.addKey("first")()), provider.fetches()]).to.deep.equal(["200", 2]);
    const old = async () => [await ask(proxy, provider.sign()), provider.fetches()].join(" ");
    expect(await old()).to.equal("401 token_invalid 2");
    skipTime(5000);
    expect([await old(), await old()]).to.deep.equal(["401 token_invalid 3", "401 token_invalid 3"]);
  });

  it("moves to a new jwks_uri while the old one answers, and stays there while discovery is down", async () => {
    const { url, pages } = await site();
    Object.assign(pages, {
      "/old": SET,
      "/new": { keys: [STRANGER.jwk] },
      [OPENID]: { issuer: url, jwks_uri: `${url}/old` },
    });
    const proxy = await front({ issuer: url });
    const signedBy = (key) => ask(proxy, sign({ iss: url }, key));
    expect(await signedBy(ISSUER)).to.equal("200");
    pages[OPENID].jwks_uri = `${url}/new`;
    expect([await signedBy(STRANGER), await signedBy(ISSUER)]).to.deep.equal(["200", "401 token_invalid"]);
    Object.assign(pages, { "/new": SET, [OPENID]: answering(500, {}) });
    skipTime(5000);
    expect(await signedBy(ISSUER)).to.equal("200");
  });
});
