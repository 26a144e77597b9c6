import { randomUUID } from "node:crypto";
import { expect } from "chai";
import { SignJWT } from "jose";
import { CLIENT, PROVIDER_KEY, startLoginProvider, visitorOf } from "./login.ts";
import { startProxy, tableOf } from "./proxy.ts";
import { echo, startWebSocketEcho } from "./servers.ts";

const ROUTES = [
  { path: "/admin", claims: { groups: "admins" } },
  { path: "/open", public: true },
  { path: "/", claims: { email_domain: "example.com" } },
];

/** A proxy whose hosts api.test and other.test sign people in at a real provider. */
export async function loginSite({
  host = {},
  top = {},
  issuer = {},
  routes = ROUTES,
  handler = echo,
  start = startProxy,
  ...options
}: any = {}) {
  const provider = await startLoginProvider(["https://api.test", "https://other.test"], options);
  const backend = await startWebSocketEcho(handler);
  const issuers = { corp: { issuer: provider.issuer, client: CLIENT, ...issuer } };
  const table = tableOf(
    backend,
    routes,
    { login: "corp", identity: { "X-User": "email" }, ...host },
    { issuers, cert: undefined, publicPort: 443, ...top },
  );
  table.hosts["other.test"] = table.hosts["api.test"];
  const proxy = await start(table);
  const signedIn = async (name = "ann") => {
    const visitor = visitorOf(proxy);
    expect((await visitor.signIn(name)).status).to.equal(302);
    return visitor;
  };
  const token = (claims, typ = "JWT") =>
    new SignJWT({ iss: provider.issuer, ...claims })
      .setProtectedHeader({ alg: "RS256", kid: "one", typ })
      .setIssuedAt(claims.iat)
      .setExpirationTime(claims.exp ?? "2m")
      .sign(PROVIDER_KEY.privateKey);
  /** A back-channel logout. Returns its status. */
  const logOut = async (claims) => {
    const events = { "http://schemas.openid.net/event/backchannel-logout": {} };
    const body = `logout_token=${await token({ aud: CLIENT.id, jti: randomUUID(), events, ...claims })}`;
    return (await proxy.request("/.jwtd/backchannel-logout", { method: "POST", body })).status;
  };
  return { provider, backend, proxy, table, signedIn, token, logOut, visitor: visitorOf(proxy) };
}
