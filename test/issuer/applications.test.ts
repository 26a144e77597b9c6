// What an application's client gets beside its sign-in, and what it does not.
import { expect } from "chai";
import { digest } from "../../src/base/digest.ts";
import { newVisitor, oauthCall, ownSite } from "../support/own.ts";
import { freePort } from "../support/servers.ts";
import { save } from "../support/store.ts";

const VERIFIER = "v".repeat(43);
const APP = "com.example.app:/cb";
const TOOLS = { search: { public: true }, pay: { claims: { groups: "members" } } };

async function start() {
  const port = await freePort();
  const routes = [
    { path: "/mcp", authenticated: true, mcp: { tools: TOOLS } },
    { path: "/page", authenticated: true },
  ];
  const site = await ownSite({ port, routes });
  await save(site.opened, "group", { name: "readers", rights: { "wiki.test": { role: "reader" } } });
  await site.regroup("ann", ["members", "readers"]);
  const ann = newVisitor();
  await ann.signIn(`${site.auth}/account`);
  const add = (name, more) => save(site.opened, "client", { name, resources: [], groups: [], ...more });
  const ask = (client_id, redirect_uri, more = {}) => {
    const pkce = { code_challenge: digest(VERIFIER), code_challenge_method: "S256" };
    const query = new URLSearchParams({ client_id, redirect_uri, response_type: "code", ...pkce, ...more });
    return ann.step(`${site.auth}/oauth/authorize?${query.toString()}`);
  };
  /** The tokens, or the error that the client gets in their place. */
  const tokens = async (client_id, redirect, more = {}) => {
    const page = await ask(client_id, redirect, more);
    const last = page.status === 200 ? await ann.step(...ann.formOn(page, "decision", { decision: "allow" })) : page;
    const { code, error } = Object.fromEntries(new URL(last.headers.location).searchParams);
    const fields = { grant_type: "authorization_code", client_id, code, code_verifier: VERIFIER };
    return error ?? (await oauthCall(site, "token", fields)).json;
  };
  return { site, add, ask, tokens };
}

describe("a client's token for a host of the table", () => {
  it("comes of no redirect with an app's scheme, and of none of a client with `allow`", async () => {
    const { site, add, tokens } = await start();
    const [web, resource] = [`${site.wiki}/cb`, site.wiki];
    await add("both", { redirects: [web, APP] });
    await add("allowed", { redirects: [web, APP], allow: ["members"] });
    await add("named", { redirects: [APP], allow: ["members"], resources: [resource] });
    const opens = async (token) => newVisitor().status(`${site.wiki}/page`, { authorization: `Bearer ${token}` });
    for (const [client, redirect] of [
      ["both", APP],
      ["allowed", APP],
      ["allowed", web],
    ]) {
      const { access_token, id_token } = await tokens(client, redirect, { scope: "openid" });
      expect([await opens(access_token), await opens(id_token)], client).to.deep.equal([401, 401]);
      for (const each of [resource, `${resource}/mcp`]) {
        expect(await tokens(client, redirect, { resource: each }), client).to.equal("invalid_target");
      }
    }
    expect(await opens((await tokens("both", web)).access_token)).to.equal(200);
    expect(await opens((await tokens("named", APP, { resource })).access_token)).to.equal(200);
  });
});

describe("a consent page", () => {
  it("says what the client learns of the person", async () => {
    const { add, ask } = await start();
    await add("phone", { redirects: [APP], allow: ["members"] });
    const learnt = async (scope) => /It learns (.*) Redirects/.exec((await ask("phone", APP, { scope })).words)?.[1];
    expect([await learnt("openid"), await learnt("openid email profile")]).to.deep.equal([
      "your user name, your groups",
      "your user name, your groups, your email address, your full name",
    ]);
  });
});

describe("a label that is spelt like one of OpenID Connect's scopes", () => {
  it("is asked for as a label", async () => {
    const routes = [{ path: "/mcp", require: { scope: "email" }, mcp: {} }];
    const site = await ownSite({ routes });
    const { headers } = await newVisitor().step(`${site.wiki}/mcp`, { method: "POST", headers: { accept: "*/*" } });
    expect(headers["www-authenticate"]).to.include('scope="scope=email"');
  });
});

describe("an MCP route, while the store cannot be read", () => {
  it("lists what the token holds, and still names the scopes that a call lacks", async () => {
    const { site, add, tokens } = await start();
    const resource = `${site.wiki}/mcp`;
    await add("agent", { redirects: [APP], resources: [resource] });
    const { access_token } = await tokens("agent", APP, { resource });
    const headers = { authorization: `Bearer ${access_token}`, "content-type": "application/json", accept: "*/*" };
    const post = (method, params?) =>
      newVisitor().step(resource, { method: "POST", headers, body: JSON.stringify({ id: 1, method, params }) });
    await site.opened.db.schema.alterTable("users").renameTo("hidden").execute();
    const [list, call] = [await post("tools/list"), await post("tools/call", { name: "pay" })];
    expect([list.status, call.status]).to.deep.equal([200, 403]);
    expect(call.headers["www-authenticate"]).to.include('scope="groups"');
  });
});
