// The cases of the OpenID conformance suite's Basic plan, each under its name there, with openid-client as the client.
import { expect } from "chai";
import { createLocalJWKSet, jwtVerify, UnsecuredJWT } from "jose";
import * as client from "openid-client";
import { skipTime } from "../support/cleanup.ts";
import { CA } from "../support/keys.ts";
import { localFetch, newVisitor, oauthCall, ownSite, PASS } from "../support/own.ts";
import { digest } from "../../src/base/digest.ts";
import { updateItem } from "../../src/issuer/directory/changes.ts";
import { save } from "../support/store.ts";
import bcrypt from "bcrypt";

const CALLBACK = "https://shop.test/cb";
const SECRET = "a secret of the shop";

async function start(authenticate = client.ClientSecretBasic) {
  const site = await ownSite();
  const shop = {
    redirects: [CALLBACK],
    resources: [],
    groups: [],
    allow: ["members"],
    secretHash: bcrypt.hashSync(digest(SECRET), 4),
  };
  await save(site.opened, "client", { ...shop, name: "shop" }, { ...shop, name: "other" });
  await site.edit((tx) => updateItem(tx, "user", "ann", (ann) => ({ ...ann, fullName: "Ann Example" })));
  const fetch = localFetch(CA.cert);
  const config = await client.discovery(
    new URL(site.auth),
    "shop",
    { [client.clockTolerance]: 120 },
    authenticate(SECRET),
    {
      [client.customFetch]: fetch,
      execute: [client.enableNonRepudiationChecks],
    },
  );
  const browser = newVisitor();
  const urlFor = (more = {}) => {
    const url = client.buildAuthorizationUrl(config, {
      redirect_uri: CALLBACK,
      scope: "openid",
      state: "s1",
      nonce: "n1",
    });
    for (const [name, value] of Object.entries(more as Record<string, string>)) {
      if (value === undefined) url.searchParams.delete(name);
      else url.searchParams.set(name, value);
    }
    return url;
  };
  /** Follows a request to the client's redirect, and says whether the person had to sign in. */
  const authorize = async (more = {}, first = browser.go(urlFor(more).href)) => {
    const page = await first;
    const wasAsked = page.title === "Sign in";
    const last = wasAsked ? await browser.send(page, 'name="password"', { username: "ann", password: PASS }) : page;
    const back = new URL(last.headers.location);
    return { back, wasAsked, error: back.searchParams.get("error") };
  };
  const redeem = (back, checks = {}) =>
    client.authorizationCodeGrant(config, back, { expectedState: "s1", expectedNonce: "n1", ...checks });
  const signIn = async (more = {}, checks = {}) => {
    const { back, wasAsked } = await authorize(more);
    const tokens = await redeem(back, checks);
    const info = await client.fetchUserInfo(config, tokens.access_token, "ann");
    return { back, wasAsked, tokens, info, claims: tokens.claims() };
  };
  return { site, fetch, config, browser, urlFor, authorize, redeem, signIn };
}

const PROFILE = { name: "Ann Example", preferred_username: "ann" };
const EMAIL = { email: "Ann@example.com", email_verified: true };

describe("the OpenID Connect Basic plan", () => {
  it("oidcc-server, oidcc-idtoken-signature: signs an ID token by RS256, with a key that it names and publishes", async () => {
    const { signIn, config, fetch, site } = await start();
    const { tokens, back } = await signIn();
    const jwks = await (await fetch(config.serverMetadata().jwks_uri)).json();
    const { protectedHeader, payload } = await jwtVerify(tokens.id_token, createLocalJWKSet(jwks), {
      issuer: site.auth,
      audience: "shop",
    });
    expect([protectedHeader.alg, typeof protectedHeader.kid, payload.sub]).to.deep.equal(["RS256", "string", "ann"]);
    expect(payload).to.not.have.any.keys("email", "name");
    expect(back.searchParams.get("code").length).to.be.at.least(22);
    for (const key of jwks.keys) expect(key).to.not.have.any.keys("d", "p", "q");
  });

  it("oidcc-server-client-secret-post: takes the secret in the form", async () => {
    expect((await (await start(client.ClientSecretPost)).signIn()).claims.sub).to.equal("ann");
  });

  it("oidcc-response-type-missing: sends an error back", async () => {
    expect((await (await start()).authorize({ response_type: undefined })).error).to.equal("invalid_request");
  });

  it("oidcc-userinfo-get, -post-header, -post-body: names the person", async () => {
    const { signIn, fetch, site } = await start();
    const { access_token } = (await signIn()).tokens;
    const headers = { authorization: `Bearer ${access_token}` };
    for (const init of [
      { headers },
      { method: "POST", headers },
      { method: "POST", body: new URLSearchParams({ access_token }) },
    ]) {
      const answer = await fetch(`${site.auth}/oauth/userinfo`, init);
      expect([answer.headers.get("content-type"), (await answer.json()).sub]).to.deep.equal([
        "application/json",
        "ann",
      ]);
    }
  });

  it("oidcc-ensure-request-without-nonce-succeeds-for-code-flow", async () => {
    const { claims } = await (await start()).signIn({ nonce: undefined }, { expectedNonce: undefined });
    expect(claims).to.include({ sub: "ann" }).and.not.have.property("nonce");
  });

  it("oidcc-scope-profile, -email, -address, -phone, -all, oidcc-alternate-happy-flow: gives each scope's claims", async () => {
    const { signIn } = await start();
    for (const [scope, wanted] of Object.entries({
      "openid profile": PROFILE,
      "openid email": EMAIL,
      "openid address": {},
      "openid phone": {},
      "openid email phone address profile": { ...PROFILE, ...EMAIL },
      "email openid": EMAIL,
      "openid groups user:email": { groups: ["members"] },
    })) {
      const { info, claims } = await signIn({ scope });
      for (const each of [info, claims]) {
        expect(each, scope).to.deep.include({ sub: "ann", ...wanted });
        expect(["email" in each, "name" in each], scope).to.deep.equal(["email" in wanted, "name" in wanted]);
      }
    }
  });

  for (const [name, more] of Object.entries({
    "oidcc-display-page": { display: "page" },
    "oidcc-display-popup": { display: "popup" },
    "oidcc-ensure-request-with-unknown-parameter-succeeds": { extra: "foobar" },
    "oidcc-login-hint": { login_hint: "ann@example.com" },
    "oidcc-ui-locales": { ui_locales: "se" },
    "oidcc-claims-locales": { claims_locales: "se" },
    "oidcc-ensure-request-with-acr-values-succeeds": { acr_values: "1 2" },
    "oidcc-claims-essential": { claims: JSON.stringify({ userinfo: { name: { essential: true } } }) },
  })) {
    it(`${name}: signs in`, async () => {
      const { wasAsked, info } = await (await start()).signIn(more);
      expect([wasAsked, info.sub]).to.deep.equal([true, "ann"]);
    });
  }

  it("oidcc-prompt-none-not-logged-in, -logged-in, oidcc-id-token-hint: never shows a page", async () => {
    const { authorize, signIn } = await start();
    expect(await authorize({ prompt: "none" })).to.include({ wasAsked: false, error: "login_required" });
    const first = await signIn();
    for (const more of [{}, { id_token_hint: first.tokens.id_token }]) {
      const { wasAsked, claims } = await signIn({ prompt: "none", ...more });
      expect([wasAsked, claims.auth_time]).to.deep.equal([false, first.claims.auth_time]);
    }
  });

  it("answers login_required to a hint for Ann while someone else is signed in", async () => {
    const { signIn, urlFor, site } = await start();
    const [{ tokens }, other] = [await signIn(), newVisitor()];
    await other.signIn(site.auth, "root");
    const { headers } = await other.go(urlFor({ prompt: "none", id_token_hint: tokens.id_token }).href);
    expect(new URL(headers.location).searchParams.get("error")).to.equal("login_required");
  });

  it("oidcc-prompt-login, oidcc-max-age-1, oidcc-max-age-10000: asks again only where it must", async () => {
    const { signIn } = await start();
    let last = (await signIn()).claims.auth_time;
    for (const [more, asks] of [
      [{ max_age: 10_000 }, false],
      [{ max_age: 1 }, true],
      [{ prompt: "login" }, true],
    ]) {
      skipTime(2000);
      const { wasAsked, claims } = await signIn(more);
      expect([wasAsked, claims.auth_time > last], JSON.stringify(more)).to.deep.equal([asks, asks]);
      last = claims.auth_time;
    }
  });

  for (const [name, wait] of Object.entries({ "oidcc-codereuse": 0, "oidcc-codereuse-30seconds": 30_000 })) {
    it(`${name}: refuses a spent code, and revokes its token`, async () => {
      const { signIn, redeem, config } = await start();
      const { back, tokens } = await signIn();
      skipTime(wait);
      expect(await redeem(back).catch(({ error }) => error)).to.equal("invalid_grant");
      expect(await client.fetchUserInfo(config, tokens.access_token, "ann").catch(({ status }) => status)).to.equal(
        401,
      );
    });
  }

  it("oidcc-ensure-registered-redirect-uri: shows an error, and sends no one away", async () => {
    const { browser, urlFor } = await start();
    const page = await browser.step(urlFor({ redirect_uri: `${CALLBACK}/other` }).href);
    expect([page.status, page.headers.location]).to.deep.equal([400, undefined]);
  });

  it("oidcc-ensure-post-request-succeeds", async () => {
    const { browser, urlFor, authorize, redeem } = await start();
    const { origin, pathname, search } = urlFor();
    const headers = { "content-type": "application/x-www-form-urlencoded", origin: "https://shop.test" };
    const { back } = await authorize(
      {},
      browser.go(origin + pathname, { method: "POST", headers, body: search.slice(1) }),
    );
    expect((await redeem(back)).claims().sub).to.equal("ann");
  });

  it("oidcc-unsigned-request-object-…, -request-uri-unsigned, -ensure-request-object-with-redirect-uri: says that they are not supported", async () => {
    const { authorize } = await start();
    const request = new UnsecuredJWT({ redirect_uri: "https://elsewhere.test/cb" }).encode();
    const { error, back } = await authorize({ request });
    expect([error, back.origin]).to.deep.equal(["request_not_supported", "https://shop.test"]);
    expect((await authorize({ request_uri: "https://shop.test/request" })).error).to.equal("request_uri_not_supported");
  });

  it("oidcc-refresh-token: refreshes with the same person and sign-in, and for its own client alone", async () => {
    const { signIn, config, site } = await start();
    const { tokens, claims } = await signIn({ scope: "openid offline_access" });
    skipTime(2000);
    const next = await client.refreshTokenGrant(config, tokens.refresh_token);
    expect(next.access_token).to.not.equal(tokens.access_token);
    expect(next.claims()).to.include({ sub: "ann", aud: "shop", auth_time: claims.auth_time });
    const fields = {
      grant_type: "refresh_token",
      refresh_token: next.refresh_token,
      client_id: "other",
      client_secret: SECRET,
    };
    expect((await oauthCall(site, "token", fields)).json.error).to.equal("invalid_grant");
  });

  it("oidcc-ensure-request-with-valid-pkce-succeeds: wants a verifier exactly where there was a challenge", async () => {
    const { authorize, redeem } = await start();
    const pkceCodeVerifier = client.randomPKCECodeVerifier();
    const pkce = {
      code_challenge: await client.calculatePKCECodeChallenge(pkceCodeVerifier),
      code_challenge_method: "S256",
    };
    const outcomes = [];
    for (const [more, checks] of [
      [pkce, { pkceCodeVerifier }],
      [pkce, {}],
      [{}, { pkceCodeVerifier }],
    ]) {
      outcomes.push(
        await redeem((await authorize(more)).back, checks).then(
          () => "tokens",
          ({ error }) => error,
        ),
      );
    }
    expect(outcomes).to.deep.equal(["tokens", "invalid_grant", "invalid_grant"]);
  });
});

describe("a refresh token that comes again", () => {
  const refresh = (config, token) => client.refreshTokenGrant(config, token).catch(({ error }) => error);

  it("gets the same answer for 30 s, and later ends the login", async () => {
    const { signIn, config } = await start();
    const { refresh_token } = (await signIn()).tokens;
    const answers = await Promise.all([1, 2, 3].map(() => refresh(config, refresh_token)));
    expect(new Set(answers.map((each) => each.refresh_token.concat(each.access_token))).size).to.equal(1);
    skipTime(31_000);
    expect([await refresh(config, refresh_token), await refresh(config, answers[0].refresh_token)]).to.deep.equal([
      "invalid_grant",
      "invalid_grant",
    ]);
  });

  it("gets nothing once its successor was used, or revoked", async () => {
    const { signIn, config } = await start();
    for (const spend of [refresh, client.tokenRevocation]) {
      const { refresh_token } = (await signIn()).tokens;
      await spend(config, (await refresh(config, refresh_token)).refresh_token);
      expect(await refresh(config, refresh_token)).to.equal("invalid_grant");
    }
  });
});
