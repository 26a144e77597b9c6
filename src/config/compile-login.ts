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
  const named = login.flatMap((name) => {
    const found = issuers.find(({ issuer }) => issuer.name === name.value);
    if (found && !found.written.keys.client && !found.issuer.isOwn) {
      source.error(name, `no one can sign in at ${quote(name.value)}: give that issuer a "client"`);
    }
    return found ? { name, ...found } : [];
  });
  for (const [at, later] of named.entries()) {
    const { iss, clientId } = later.issuer;
    const first = named.slice(0, at).find(({ issuer }) => issuer.iss === iss && issuer.clientId === clientId);
    const difference = first && clientId !== undefined && sessionDifference(first, later);
    if (!difference) continue;
    source.error(
      later.name,
      `${quote(first.issuer.name)} and ${quote(later.issuer.name)} are one client at one provider, so they share their sessions: give them the same ${difference}, or a client each`,
    );
  }
  return [...new Set(named.map(({ issuer }) => issuer))];
}

/** A session records its provider and client, not its entry, so entries that share those must read it alike. */
function sessionDifference(first: IssuerConfig, later: IssuerConfig): string | undefined {
  const sourcesOf = ({ written }: IssuerConfig): string => String(written.client?.claimsFrom);
  if (first.issuer.email !== later.issuer.email) return '"trustEmail"';
  if (sourcesOf(first) !== sourcesOf(later)) return '"client.claimsFrom"';
  return first.issuer.keySource === later.issuer.keySource ? undefined : 'keys, "ca", "allowHttp" and "internalOrigin"';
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
