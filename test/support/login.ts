import { createServer } from "node:http";
import { text } from "node:stream/consumers";
import { mock } from "node:test";
import Provider from "oidc-provider";
import { keyPair } from "./keys.ts";
import { freePort, serve } from "./servers.ts";

export const PROVIDER_KEY = keyPair("rsa");
export const CLIENT = { id: "wiki", secret: "s3cret/+ of-the wiki", scopes: ["openid", "email", "profile"] };
export const NAVIGATION = { "sec-fetch-mode": "navigate", "sec-fetch-site": "none", accept: "text/html" };

const FORM = `<form method="post"><input name="username" aria-label="Name"><button>Sign in</button></form>`;

/**
 * A real OpenID provider, with single-use refresh tokens that last ten minutes. Its sign-in form takes a name from
 * `people`. `origins` are those of the hosts that use it.
 */
export async function startLoginProvider(
  origins,
  { ttl = 600, refresh = true, client = {}, features = {}, configuration = {} } = {},
) {
  const port = await freePort();
  const issuer = `http://127.0.0.1:${port}`;
  const people = {
    ann: { email: "ann@Example.com", email_verified: true, groups: ["admins"] },
    bob: { email: "bob@example.com", email_verified: true, groups: ["staff"] },
  };
  // It warns of its in-memory store each time.
  const quiet = mock.method(console, "warn", () => {});
  const provider = new Provider(issuer, {
    jwks: { keys: [{ ...PROVIDER_KEY.privateKey.export({ format: "jwk" }), kid: "one" }] },
    clients: [
      {
        client_id: CLIENT.id,
        client_secret: CLIENT.secret,
        grant_types: ["authorization_code", "refresh_token"],
        redirect_uris: origins.map((origin) => `${origin}/.jwtd/callback`),
        ...client,
      },
    ],
    cookies: { keys: ["test"] },
    claims: { openid: ["sub"], email: ["email", "email_verified"], profile: ["groups", "preferred_username"] },
    conformIdTokenClaims: false,
    ttl: { IdToken: ttl, AccessToken: ttl, RefreshToken: 86_400, Grant: 86_400, Session: 86_400, Interaction: 600 },
    issueRefreshToken: () => refresh,
    rotateRefreshToken: true,
    findAccount: (_context, sub) =>
      people[sub] && { accountId: sub, claims: () => ({ sub, preferred_username: sub, ...people[sub] }) },
    async loadExistingGrant({ oidc }) {
      const known = await provider.Grant.find(oidc.session.grantIdFor(CLIENT.id));
      if (known) return known;
      const grant = new provider.Grant({ clientId: oidc.client.clientId, accountId: oidc.session.accountId });
      grant.addOIDCScope("openid email profile");
      await grant.save();
      return grant;
    },
    renderError: (context, { error }) => void (context.body = error),
    features: {
      devInteractions: { enabled: false },
      rpInitiatedLogout: {
        logoutSource: (context, form) =>
          void (context.body = `${form}<button form="op.logoutForm" name="logout" value="yes">Yes</button>`),
        postLogoutSuccessSource: (context) => void (context.body = "Signed out at the provider"),
      },
      ...features,
    },
    ...configuration,
  });
  quiet.mock.restore();
  const grants = [];
  provider.on("grant.success", ({ oidc }) => grants.push(oidc.params.grant_type));
  provider.on("grant.error", () => grants.push("error"));
  const state = { down: false, sendsIss: true, beforeToken: (_response): unknown => undefined };
  provider.use(async (context, next) => {
    await next();
    if (!state.sendsIss && context.oidc?.route === "discovery") {
      delete context.body.authorization_response_iss_parameter_supported;
    }
  });
  const handle = provider.callback();
  const server = createServer({ maxHeaderSize: 1 << 17 }, async (request, response) => {
    if (state.down) return response.writeHead(502).end("down");
    if (request.url === "/token") await state.beforeToken(response);
    if (response.writableEnded) return;
    if (!request.url.startsWith("/interaction/")) return handle(request, response);
    if (request.method === "GET") return response.setHeader("Content-Type", "text/html").end(FORM);
    const accountId = new URLSearchParams(await text(request)).get("username");
    const result = people[accountId]
      ? { login: { accountId } }
      : { error: "access_denied", error_description: `no <b>${accountId}</b> here` };
    await provider.interactionFinished(request, response, result);
  });
  return { ...(await serve(server, port)), provider, issuer, people, grants, state };
}

/** Signs in at the provider, with no earlier session there, and returns the path of the callback that it names. */
export async function authorizeAt(location, username) {
  const cookies = new Map();
  const { origin } = new URL(location);
  let url = new URL(location);
  while (url.origin === origin) {
    const form = url.pathname.startsWith("/interaction/") && {
      method: "POST",
      body: new URLSearchParams({ username }),
    };
    const cookie = [...cookies].map((pair) => pair.join("=")).join("; ");
    const response = await fetch(url, { redirect: "manual", headers: { cookie }, ...form });
    for (const line of response.headers.getSetCookie()) {
      cookies.set(...(line.split(";")[0].split("=") as [string, string]));
    }
    if (!response.headers.has("location")) {
      throw new Error(`the provider answered ${response.status}: ${await response.text()}`);
    }
    url = new URL(response.headers.get("location"), url);
  }
  return url.pathname + url.search;
}

/** A client with a cookie jar, for one host of a proxy. */
export function visitorOf(proxy, host?) {
  const jar = new Map();
  const cookie = () => [...jar].map((pair) => pair.join("=")).join("; ");
  const request = async (path, { headers = {}, ...options }: any = {}) => {
    const answer = await proxy.request(path, {
      host,
      headers: { ...(jar.size > 0 && { cookie: cookie() }), ...headers },
      ...options,
    });
    for (const line of answer.headers["set-cookie"] ?? []) {
      const [, name, value] = /^([^=]*)=([^;]*)/.exec(line);
      if (line.includes("Max-Age=0;")) jar.delete(name);
      else jar.set(name, value);
    }
    return answer;
  };
  const open = (path) => request(path, { headers: NAVIGATION });
  /** Returns the callback's answer. */
  const signIn = async (username, path = "/") => open(await authorizeAt((await open(path)).headers.location, username));
  return { jar, cookie, request, open, signIn };
}
