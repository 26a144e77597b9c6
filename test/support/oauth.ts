import { createHash, randomBytes } from "node:crypto";
import { writeFileSync } from "node:fs";
import bcrypt from "bcrypt";
import { createLog } from "../../src/base/log.ts";
import { ADMIN_RIGHTS } from "../../src/issuer/directory/admins.ts";
import { parseIssuerUrl } from "../../src/issuer/http/issuer-url.ts";
import { startIssuer } from "../../src/issuer/standalone.ts";
import { openStore } from "../../src/issuer/store/open.ts";
import { keysInFiles, Signer } from "../../src/issuer/tokens/signer.ts";
import { clock, onCleanup } from "./cleanup.ts";
import { clientFor } from "./client.ts";
import { issuerApi, issuerFolder } from "./issuer.ts";
import { freePort } from "./servers.ts";
import { change, saveAll } from "./store.ts";

export const CALLBACK = "https://api.test/.jwtd/callback";
export const SECRET = "s3cret/+ of%20the wiki";
const WIKI = { client_id: "wiki", client_secret: SECRET };

const sha256 = (text) => createHash("sha256").update(text).digest("base64url");
const cheapHash = (text) => bcrypt.hashSync(text, 4);

/** Each password is the user's name, and each secret is SECRET. */
async function fillStore(location) {
  const user = (name, ...groups) => ({ name, passwordHash: cheapHash(name), groups });
  const client = (name, more) => ({
    name,
    secretHash: cheapHash(sha256(SECRET)),
    redirects: [],
    resources: [],
    groups: [],
    ...more,
  });
  const store = await openStore(location, { create: true });
  await change(store, async (tx) => {
    await saveAll(tx, "user", [user("admin", "admin"), user("ann", "staff", "local"), user("bob")]);
    await saveAll(tx, "group", [
      { name: "admin", rights: ADMIN_RIGHTS },
      {
        name: "staff",
        rights: { "api.test": { scope: ["read", "write"], role: "editor", team: "*" }, "git.test": { scope: "push" } },
      },
      { name: "local", rights: { "127.0.0.1": { scope: "mcp" } } },
    ]);
    await saveAll(tx, "client", [
      client("wiki", { redirects: [CALLBACK], resources: ["https://git.test/mcp"] }),
      client("robot", { groups: ["staff"], resources: ["https://elsewhere.test"] }),
      client("local", { redirects: ["http://127.0.0.1/oauth2/callback"] }),
      client("cli", { secretHash: undefined, redirects: ["http://127.0.0.1/cb"], resources: ["https://api.test"] }),
    ]);
  });
  await store.close();
}

export async function providerFolder(database?) {
  const place = issuerFolder();
  writeFileSync(place.store, "");
  place.store = database ?? place.store;
  await fillStore(place.store);
  return place;
}

/** The issuer as a provider, in this process and on the tests' clock. */
export async function startProvider({ path = "", name, openResources = [], database }: any = {}) {
  const [place, port] = [await providerFolder(database), await freePort()];
  const url = `http://127.0.0.1:${port}${path}`;
  const lines = [];
  const settings = {
    listen: { host: "127.0.0.1", port },
    admin: { service: "jwtd", labels: { scope: "admin" } },
    trustedProxies: [],
    maxLifetime: 86_400_000,
    refreshLifetime: 30 * 86_400_000,
    tokenFormat: "bare" as const,
    oauth: { url: parseIssuerUrl(name ?? url), openResources },
  };
  const store = await openStore(place.store, { clock });
  const log = createLog({ write: (line) => void lines.push(line) });
  onCleanup(await startIssuer(store, new Signer(name ?? url, keysInFiles(place.keyFile)), settings, log));
  return { ...place, url, port, lines, opened: store, ...issuerApi(clientFor(port, { plain: true })), ...oauthAt(url) };
}

async function read(response) {
  const text = await response.text();
  const json = /json/.test(response.headers.get("content-type")) ? JSON.parse(text) : undefined;
  const location = response.headers.has("location")
    ? new URL(response.headers.get("location"), response.url)
    : undefined;
  const query: any = Object.fromEntries(location?.searchParams ?? []);
  return { status: response.status, headers: response.headers, url: response.url, text, json, location, query };
}

const encode = (fields) => new URLSearchParams(Object.entries(fields).filter(([, value]) => value !== undefined));

/** Keeps cookies and sends forms, as a browser does, but follows no redirect. */
export function newBrowser() {
  const jar = new Map();
  const open = async (url, { headers = {}, ...options }: any = {}) => {
    const cookie = [...jar].map((pair) => pair.join("=")).join("; ");
    const response = await fetch(url, { redirect: "manual", headers: { cookie, ...headers }, ...options });
    for (const line of response.headers.getSetCookie()) {
      const [, name, value] = /^([^=]*)=([^;]*)/.exec(line);
      if (value) jar.set(name, value);
      else jar.delete(name);
    }
    return read(response);
  };
  const submit = (page, fields, headers = {}) => {
    const csrf = /name="csrf" value="([^"]+)"/.exec(page.text)[1];
    return open(page.url, { method: "POST", body: encode({ csrf, ...fields }), headers });
  };
  /** Answers the pages that come, and returns the first answer that is neither. */
  const pass = async (url, username = "ann") => {
    let page = await open(url);
    if (page.text.includes("<h1>Sign in</h1>")) page = await submit(page, { username, password: username });
    return page.text.includes('name="decision"') ? submit(page, { decision: "allow" }) : page;
  };
  return { jar, open, submit, pass };
}

/** Calls of the client `wiki`, unless their fields name another. */
export function oauthAt(url) {
  const verifier = randomBytes(32).toString("base64url");
  const post = async (path, fields, headers = {}) =>
    read(await fetch(`${url}/oauth/${path}`, { method: "POST", body: encode({ ...WIKI, ...fields }), headers }));
  const authorizeUrl = (more = {}) => {
    const pkce = { code_challenge: sha256(verifier), code_challenge_method: "S256" };
    const asked = { client_id: "wiki", redirect_uri: CALLBACK, response_type: "code", scope: "openid", ...pkce };
    return `${url}/oauth/authorize?${encode({ ...asked, ...more }).toString()}`;
  };
  const redeem = (code, more = {}) =>
    post("token", { grant_type: "authorization_code", code, code_verifier: verifier, ...more });
  const refresh = (refresh_token, more = {}) => post("token", { grant_type: "refresh_token", refresh_token, ...more });
  const tokensOf = async (browser, more = {}) =>
    (await redeem((await browser.pass(authorizeUrl(more))).query.code)).json;
  const introspect = async (token, more = {}) => (await post("introspect", { token, ...more })).json;
  return { verifier, post, authorizeUrl, redeem, refresh, tokensOf, introspect };
}
