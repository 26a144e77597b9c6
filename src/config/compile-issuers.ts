import { digest } from "../base/digest.ts";
import { quote } from "../base/errors.ts";
import { isSecureUrl } from "../http/secure-url.ts";
import type { EmailPolicy } from "../policy/email.ts";
import { SESSION_CLIENT } from "../policy/own-issuer.ts";
import type { Issuer } from "../policy/table.ts";
import type { AcceptedIssuer } from "../policy/token-rule.ts";
import { MAX_REVOCATION_LEEWAY, mediaType, TENANT } from "../policy/validity.ts";
import type { Located } from "../yaml/shape.ts";
import type { Source } from "../yaml/source.ts";
import { suggest } from "../yaml/suggest.ts";
import { compileRequirements } from "./compile-access.ts";
import { checkOneIntrospecting, compileIntrospect } from "./compile-introspect.ts";
import { checkClient } from "./compile-login.ts";
import { checkOwnKeys } from "./compile-own-issuer.ts";
import type { IssuerConfig } from "./config.ts";
import type { WrittenHost } from "./keys/host.ts";
import { issuer as issuerShape, type WrittenIssuer } from "./keys/issuer.ts";
import { ownIssuerKeys } from "./keys/own-issuer.ts";
import type { WrittenRoute } from "./keys/route.ts";
import type { WrittenTable } from "./keys/table.ts";

const ALL_OF_GITHUB = /^https:\/\/token\.actions\.githubusercontent\.com\/?$/i;

/** Which issuers a protected route accepts. It reports a mistake if that is none. */
export type ChooseIssuers = (route: WrittenRoute, host: WrittenHost) => readonly AcceptedIssuer[];

export function compileIssuers(
  table: WrittenTable,
  source: Source,
): { issuers: IssuerConfig[]; choose: ChooseIssuers } {
  const written = [...(table.issuers ?? [])];
  if (table.keys.cert) {
    const twin = written.find(({ key }) => key === "default");
    if (twin) source.error(twin, 'the top-level "cert" is already named "default": rename this issuer');
    const { offset } = table.keys.cert;
    const defaults = issuerShape.read({ kind: "map", offset, weight: 1, entries: [] }, { source, env: {} })!;
    written.unshift({
      key: "default",
      offset,
      value: { ...defaults, key: table.cert, keys: { key: table.keys.cert } },
    });
  }
  const names = written.flatMap(({ key }) => key ?? []);
  const issuers = written.flatMap(
    ({ key, value, offset }) => (key && value && compileIssuer(key, { ...value, offset }, source)) || [],
  );
  if (issuers.some(({ written }) => written.revocations) && table.leeway > MAX_REVOCATION_LEEWAY) {
    source.error(
      table.keys.leeway!,
      'a revoked token is remembered for 10m past its expiry: with "revocations", that is the most leeway',
    );
  }

  const byName = (name: Located<string>): IssuerConfig[] => {
    if (!names.includes(name.value)) {
      source.error(name, `unknown issuer ${quote(name.value)}: ${suggest(name.value, names)}`);
    }
    return issuers.filter(({ issuer }) => issuer.name === name.value);
  };
  for (const { value: host } of table.hosts ?? []) {
    for (const each of [host, ...(host?.routes ?? [])]) each?.issuers?.forEach(byName);
    host?.login?.forEach(byName);
  }

  let told = false;
  const named = (route: WrittenRoute, host: WrittenHost): readonly IssuerConfig[] => {
    if (route.keys.issuers ?? host.keys.issuers) return (route.issuers ?? []).flatMap(byName);
    if (host.keys.login) return (host.login ?? []).flatMap(byName);
    if (names.length > 1) {
      source.error(
        route,
        `there are several issuers, so this route or its host must say whose tokens count: add "issuers: [${names[0]}]", or another of ${names.join(", ")}`,
      );
    } else if (names.length === 0 && !told) {
      source.error(route, 'this route needs a token, but no key is given: add "cert: FILE" or "issuers:" at the top');
      told = true;
    }
    return issuers;
  };
  const choose: ChooseIssuers = (route, host) => {
    const chosen = named(route, host);
    checkOneIntrospecting(
      chosen.map(({ issuer }) => issuer),
      route,
      source,
    );
    return chosen.map(({ issuer, written }) => ({
      issuer,
      audience: route.audience ?? host.audience ?? written.audience,
    }));
  };
  return { issuers, choose };
}

function compileIssuer(name: string, written: WrittenIssuer, source: Source): IssuerConfig | undefined {
  const { revocations, allowHttp, internalOrigin } = written;
  const isGitHub = written.provider === "github";
  const iss = isGitHub ? (written.url ?? "https://github.com").replace(/\/+$/, "") : written.issuer;
  const isOwn = written.keys.store !== undefined;
  checkOwnKeys(written, source);
  const keys = isOwn ? ({ provider: "store" } as const) : compileKeys(written, source);
  const keysUrl = keys && "url" in keys ? keys.url : undefined;
  for (const [url, at] of [
    [keysUrl, written.keys.jwks ?? written],
    [written.keys.client && iss !== keysUrl && URL.canParse(iss ?? "") ? iss : undefined, written.keys.client!],
    [revocations, written.keys.revocations!],
  ] as const) {
    if (url === undefined || isSecureUrl(url, allowHttp)) continue;
    source.error(
      at,
      `anyone on the network could change what ${quote(url)} answers: use https, or add "allowHttp: true"`,
    );
  }
  if (
    iss &&
    (iss.includes(TENANT) || ALL_OF_GITHUB.test(iss)) &&
    !written.keys.claims &&
    !written.anyTenant &&
    !written.keys.client
  ) {
    const example = iss.includes(TENANT) ? "{tid: YOUR-TENANT}" : "{repository_owner: YOU}";
    source.error(
      written.keys.issuer!,
      `strangers can get tokens from ${quote(iss)}: add "claims: ${example}", or "anyTenant: true"`,
    );
  }
  if (written.keys.maxStale && !written.keys.revocations && keysUrl === undefined && !isOwn) {
    source.error(written.keys.maxStale, '"maxStale" needs "revocations": add it');
  }
  if (written.maxStale < 1000) source.error(written.keys.maxStale!, '"maxStale" must be 1s or more');
  const requirements = compileRequirements("claim", written.claims, [], source);
  if (keys === undefined) return undefined;

  const issuer: Issuer = {
    name,
    keySource: JSON.stringify([
      isOwn ? { store: written.store && ownIssuerKeys.store.shape.show(written.store) } : sourceOf(keys),
      written.ca?.name,
      allowHttp,
      ...(isGitHub ? [iss] : []),
      ...(internalOrigin ? [internalOrigin] : []),
    ]),
    iss,
    isGitHub,
    isOwn,
    clientId: isOwn ? SESSION_CLIENT : written.client?.id,
    email: emailPolicyOf(written),
    audienceClaim: written.audienceClaim,
    discovered: "url" in keys && keys.discover,
    rule: requirements.length > 0 ? { requirements, anyOf: [] } : undefined,
    typ: written.typ && mediaType(written.typ),
    maxAge: written.maxAge,
    decrypts: written.decryptKey?.name,
    introspect: compileIntrospect(written, source),
  };
  checkClient(issuer, written, source);
  return { issuer, place: source.place(written), keys, written };
}

function emailPolicyOf({ keys, trustEmail }: WrittenIssuer): EmailPolicy {
  if (keys.client ?? keys.store) return trustEmail ? "trusted" : "verified";
  return trustEmail ? "plain" : "unrefuted";
}

function compileKeys(written: WrittenIssuer, source: Source): IssuerConfig["keys"] | undefined {
  const { issuer: iss, jwks, key, secret, keys: at } = written;
  const [first, second] = [at.provider, at.jwks, at.key, at.secret].filter((each) => each !== undefined);
  if (second) {
    return source.error(second, `an issuer has one source of keys: remove "${first!.text}" or "${second.text}"`);
  }
  if (at.provider) {
    return at.issuer
      ? source.error(
          at.issuer,
          '"provider" stands for the issuer: remove "issuer", or write "url" for GitHub Enterprise',
        )
      : { provider: "github" };
  }
  if (iss?.includes(TENANT) && !at.jwks) {
    return source.error(at.issuer!, `an issuer with ${TENANT} cannot be discovered: add "jwks"`);
  }
  if (typeof jwks === "string") {
    if (!at.issuer) {
      source.error(at.jwks!, 'keys at a URL may sign for others too: add "issuer" with the iss that your tokens have');
    }
    return { url: jwks, discover: false };
  }
  if (first) return secret ? { secret: secret.value, place: source.place(secret) } : (jwks ?? key);
  if (iss !== undefined && /^https?:\/\//.test(iss) && URL.canParse(iss)) return { url: iss, discover: true };
  return source.error(written, 'this issuer has no keys: give its URL as "issuer", or add "jwks", "key" or "secret"');
}

/** Files go by their names as written, so that a copy of the table in another folder has the same sources. */
function sourceOf(keys: IssuerConfig["keys"]): unknown {
  if ("secret" in keys) return { secret: digest(keys.secret) };
  return "name" in keys ? keys.name : keys;
}
