// Checks the keys about login against each other.
import { quote } from "../base/errors.ts";
import type { Assertion, Host, Issuer, TokenLocation } from "../policy/table.ts";
import type { Source } from "../yaml/source.ts";
import type { IssuerConfig } from "./config.ts";
import type { WrittenHost } from "./keys/host.ts";
import type { WrittenIssuer } from "./keys/issuer.ts";
import { keepsStrangersOut, sharedLogin } from "./shared-issuers.ts";

const OWN_PARAMS = new Set([
  "client_id",
  "client_secret",
  "redirect_uri",
  "response_type",
  "response_mode",
  "scope",
  "state",
  "nonce",
  "code_challenge",
  "code_challenge_method",
]);
const OWN_CLAIMS = new Set(["iss", "aud", "idp", "iat", "exp", "nbf"]);
const SESSION: TokenLocation = { kind: "session", name: "" };

export function checkClient(issuer: Issuer, written: WrittenIssuer, source: Source): void {
  const { client, keys: at } = written;
  if (at.url && !at.provider) {
    source.error(at.url, '"url" is for "provider: github": name any other provider with "issuer"');
  }
  if (at.internalOrigin && !URL.canParse(issuer.iss ?? "")) {
    source.error(at.internalOrigin, '"internalOrigin" needs the provider\'s own URL: add "issuer"');
  }
  if (!at.client) {
    const needy = at.provider ?? at.anyAccount;
    if (needy) source.error(needy, `"${needy.text}" needs "client": add it, with the id and secret from the provider`);
    return;
  }
  if (!/^https?:\/\//.test(issuer.iss ?? "")) {
    source.error(at.client, '"client" needs the provider\'s URL: add "issuer"');
  }
  if (issuer.isGitHub && client && !client.keys.secret) {
    source.error(at.client, 'GitHub needs the client\'s secret: add "secret"');
  }
  for (const unused of issuer.isGitHub ? [client?.keys.auth, client?.keys.claimsFrom] : []) {
    if (unused) source.error(unused, `"${unused.text}" has no effect at GitHub: remove it`);
  }
  if (client?.keys.auth && !client.keys.secret) {
    source.error(client.keys.auth, '"auth" says how the secret is sent: add "secret"');
  }
  for (const param of client?.params ?? []) {
    if (!OWN_PARAMS.has(param.key!)) continue;
    source.error(
      param,
      `the proxy sets ${param.key} itself: remove it${param.key === "scope" ? ', and use "scopes"' : ""}`,
    );
  }
  const shared = sharedLogin(issuer);
  if (shared && !written.anyAccount && !keepsStrangersOut(issuer.rule, shared)) {
    source.error(
      at.client,
      `anyone with ${shared.anyoneWith} could sign in: add "claims: ${shared.example}" to this issuer, or "anyAccount: true"`,
    );
  }
}

/** The issuers that a host's `login` names. Unknown names have been reported. */
export function compileLogin({ login = [] }: WrittenHost, issuers: readonly IssuerConfig[], source: Source): Issuer[] {
  const named = new Set<Issuer>();
  for (const name of login) {
    const found = issuers.find(({ issuer }) => issuer.name === name.value);
    if (found === undefined || named.has(found.issuer)) continue;
    const { iss, clientId, isOwn } = found.issuer;
    if (!found.written.keys.client && !isOwn) {
      source.error(name, `no one can sign in at ${quote(name.value)}: give that issuer a "client"`);
    }
    // A session records its provider and client, not its entry.
    const twin = [...named].find((each) => clientId !== undefined && each.iss === iss && each.clientId === clientId);
    if (twin) {
      source.error(
        name,
        `${quote(twin.name)} and ${quote(name.value)} are one client at one provider, so their sessions cannot be told apart: keep one in "login", or register a client for each`,
      );
    }
    named.add(found.issuer);
  }
  return [...named];
}

export function tokenLocationsOf({ token, keys }: WrittenHost, source: Source): TokenLocation[] {
  if (!keys.token) return keys.login ? [...token, SESSION] : token;
  const takesSessions = token.some(({ kind }) => kind === "session");
  if (keys.login && !takesSessions) {
    source.error(keys.token, 'with "login", a session must count: add "session" to this list');
  }
  if (!keys.login && takesSessions) source.error(keys.token, '"session" needs "login" on this host: add it');
  return token;
}

/** A written `token` list still decides: it takes a key in `Authorization` only if it takes that header. */
export function keySchemesOf({ token, keys }: WrittenHost): Host["keySchemes"] {
  if (!keys.token) return ["token", "basic"];
  return token.some(({ kind, name }) => kind === "header" && name === "authorization") ? ["token"] : [];
}

export function compileAssertion({ assertion }: WrittenHost, source: Source): Assertion | undefined {
  if (!assertion) return undefined;
  const claims = assertion === true ? [] : (assertion.claims ?? []);
  for (const claim of claims) {
    if (OWN_CLAIMS.has(claim.value)) source.error(claim, `the assertion has its own ${claim.value}: remove it`);
  }
  return { claims: claims.map(({ value }) => value) };
}
