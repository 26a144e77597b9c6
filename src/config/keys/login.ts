// The keys that let people sign in with a browser, and those that tell the backend who did.
import { choice, hidden, listOf, located, mapOf, type Read } from "../../yaml/shape.ts";
import * as value from "./values.ts";
import { key, section } from "./declare.ts";

const claimSource = choice("id_token", "userinfo", "access_token");
export type ClaimSource = Read<typeof claimSource>;

/** For a key of the client that the provider reads: only it knows whom it then lets in, and with which claims. */
function upToProvider<T>(
  name: string,
  facts: (value: T) => unknown = (each) => each,
): { unknown(old: T | undefined, now: T | undefined, where: string): string | undefined } {
  const text = (each: T | undefined): string | undefined => each && JSON.stringify(facts(each));
  return {
    unknown: (old, now, where) =>
      text(old) === text(now)
        ? undefined
        : `${where} has another client.${name}, so the provider may sign in others, or give other claims`,
  };
}

const client = section('{id: NAME, secret: "${CLIENT_SECRET}"}', {
  id: key(value.text, { doc: "The client id that the provider gave you.", required: true, diff: upToProvider("id") }),
  secret: key(hidden(value.text), { doc: "Its secret.", unset: "a public client", diff: "listed" }),
  auth: key(choice("basic", "post"), {
    doc: "How the secret is sent: `basic` or `post`.",
    unset: "`basic`, if the provider lists it",
    diff: "listed",
  }),
  scopes: key(listOf(value.text), {
    doc: "The scopes to ask for.",
    unset: "`openid email profile`; at GitHub, `read:org user:email`",
    diff: upToProvider("scopes"),
  }),
  params: key(mapOf("parameters such as {prompt: consent}", value.text, value.text), {
    doc: "Further parameters for the provider's sign-in page.",
    diff: upToProvider("params", (entries) => entries.map((entry) => [entry.key, entry.value])),
  }),
  logoutUrl: key(value.url, {
    doc: "The provider's sign-out page, with any parameters that it needs. `client_id` is added.",
    unset: "the one that the provider names",
    diff: "listed",
  }),
  claimsFrom: key(listOf(claimSource), {
    doc: "Where a session's claims come from: `id_token`, `userinfo` and `access_token`. Earlier ones win.",
    default: "id_token",
    diff: upToProvider("claimsFrom"),
  }),
});

export const issuerLoginKeys = {
  client: key(client, {
    doc: "The proxy's own registration at this provider.",
    diff: {
      unknown: (old, now, where) =>
        !old === !now ? undefined : `${where} has other rules for when email and email_domain count`,
    },
  }),
  provider: key(choice("github"), { doc: "`github`, in place of `issuer`.", diff: "reasoned" }),
  url: key(value.url, {
    doc: "With `provider`, the address of GitHub Enterprise.",
    unset: "`https://github.com`",
    diff: "reasoned",
  }),
  internalOrigin: key(value.httpOrigin, {
    doc: "The origin at which the proxy itself reaches the provider, such as `http://keycloak:8080`.",
    diff: "reasoned",
  }),
  trustEmail: key(value.flag, {
    doc: "Count `email` even if the provider does not mark it as verified.",
    default: "false",
    diff: {
      unknown: (old, now, where) =>
        now && !old ? `${where} now counts e-mail addresses that are not verified` : undefined,
    },
  }),
  anyAccount: key(value.flag, {
    doc: "Let people sign in at a provider where anyone can get an account, with no `claims` to narrow them.",
    default: "false",
    diff: "listed",
  }),
};

export const login = key(listOf(located(value.text)), {
  doc: "The issuers at which people sign in. With several, they choose.",
  diff: {
    unknown(old = [], now = [], host) {
      const added = now.filter((name) => !old.some((known) => known.value === name.value));
      if (added.length > 0) {
        return `people with no token can now sign in to ${host} at ${added.map((name) => name.value).join(" or ")}`;
      }
      return old.length > 0 && now.length === 0
        ? `the backend of ${host} now gets the paths under /.jwtd/, and the proxy's cookies`
        : undefined;
    },
  },
});

const assertionSettings = section("{claims: [email, groups]}", {
  claims: key(listOf(located(value.text)), { doc: "The claims that it carries, beside `sub`.", diff: "listed" }),
});

export const assertion = key(value.flagOr(assertionSettings), {
  doc: "Send `X-Jwtd-Assertion`, a signed statement of who is calling. `true`, or settings.",
  diff: {
    unknown: (old, now, host) =>
      old && !now ? `the backend of ${host} no longer gets an assertion, and gets the paths under /.jwtd/` : undefined,
  },
});

const exposure = (setting: boolean | undefined): number => [false, undefined, true].indexOf(setting);

export function forwardsMore(old: boolean | undefined, now: boolean | undefined, where: string): string | undefined {
  return exposure(now) > exposure(old) ? `the backend of ${where} now gets tokens that it did not` : undefined;
}

export const forwardToken = key(value.flag, {
  doc: "`false` withholds the token from the backend. `true` also sends a session's access token, as `Authorization: Bearer`.",
  unset: "a token goes on as it came, and a session sends none",
  inherit: true,
  diff: { unknown: forwardsMore },
});

export const sessions = section("{idle: 12h, max: 168h}", {
  idle: key(value.lifetime, {
    doc: "A session ends after this long without a request.",
    default: "12h",
    diff: "listed",
  }),
  refresh: key(value.lifetime, {
    doc: "The provider is asked about a session in use at least this often. One that has no refresh token ends then.",
    default: "15m",
    diff: {
      unknown: (old, now) =>
        now! > old! ? "sessions are refreshed less often, so a removed person stays longer" : undefined,
    },
  }),
  max: key(value.lifetime, { doc: "A session ends this long after it began.", default: "168h", diff: "listed" }),
});
