// What a client may be, and ask for.
import { quote } from "../../base/errors.ts";
import { isSecureUrl } from "../../http/secure-url.ts";
import { badRequest } from "./api-error.ts";
import type { Client, User } from "./model.ts";
import { hostResource, isSameAudience, MAX_URL, parseResource, type Resource, webUrl } from "./resource.ts";

/** Before a client's name, in the `sub` of its own tokens. */
export const CLIENT_PREFIX = "client:";
/** A browser runs or reads these by itself, or hands them to something that is no application's own. */
const BROWSER_SCHEMES =
  /^(?:https?|wss?|ftps?|javascript|vbscript|data|blob|file|filesystem|about|view-source|resource|jar|mailto|tel|sms|intent|content|(?:chrome|moz|ms|safari|edge|microsoft|googlechrome|firefox|opera|brave|x-safari|web\+|android-app)\b.*|web\+.*)$/;

export function checkClientName(name: string): string {
  if (/^\w[\w.@-]{0,99}$/.test(name)) return name;
  throw badRequest(`${quote(name)} cannot name a client: use 1 to 100 letters, digits and _ . @ -`);
}

/** The scheme of a URL such as `com.example.app:/callback` (RFC 8252 §7.1). */
export function appScheme(text: string): string | undefined {
  const scheme = /^([a-z][a-z\d+.-]+):\/[!-~]*$/i.exec(text)?.[1]!.toLowerCase();
  const isPlain = text.length <= MAX_URL && !/[#\\*]/.test(text) && URL.canParse(text);
  return scheme !== undefined && isPlain && !BROWSER_SCHEMES.test(scheme) ? scheme : undefined;
}

export function checkRedirect(text: string): string {
  if (appScheme(text) || (webUrl(text) && isSecureUrl(text, false))) return text;
  throw badRequest(
    `${quote(text)} is no redirect URL: use https://, http:// on loopback, or an app's own scheme, in at most ${MAX_URL} ASCII characters with no fragment or wildcard`,
  );
}

export function checkResource(text: string): string {
  parseResource(text);
  return text;
}

/** Exactly, but for the port on loopback, which a native program only learns as it runs (RFC 8252 §7.3). */
export function hasRedirect({ redirects }: Client, asked: string): boolean {
  const portless = (url: string): string =>
    isLoopbackUrl(url) ? url.replace(/^(\w+:\/\/[^/?]*?):\d+(?=[/?]|$)/, "$1") : url;
  return (
    redirects.includes(asked) ||
    (webUrl(asked) !== undefined && redirects.some((url) => portless(url) === portless(asked)))
  );
}

export function isLoopbackUrl(url: string): boolean {
  return webUrl(url) !== undefined && isSecureUrl(url.replace(/^https:/i, "http:"), false);
}

/** The hosts that a client stands for. With `allow`, its redirects name none. */
export function servicesOf({ redirects, resources, allow }: Client): string[] {
  return [...(allow ? [] : redirects.filter(webUrl)), ...resources].map((url) => hostResource(url).service);
}

/** What a client's tokens are for if it names no resource. With `allow` or an app's scheme, that is the client alone. */
export function defaultResource(client: Client, redirect: string | undefined): Resource {
  const own = redirect !== undefined && webUrl(redirect) ? hostResource(redirect) : undefined;
  if (own && !client.allow) return own;
  return { service: own?.service ?? servicesOf(client)[0] ?? client.name, audience: CLIENT_PREFIX + client.name };
}

/** Whether a client may have people's tokens for this. One that registered itself chose its own redirect URLs. */
export function mayTarget(client: Client, { service, audience }: Resource): boolean {
  if (client.resources.some((url) => isSameAudience(parseResource(url).audience, audience))) return true;
  if (client.registered) return false;
  return audience === CLIENT_PREFIX + client.name || servicesOf({ ...client, resources: [] }).includes(service);
}

/** A client as the subject of its own tokens. */
export function asSubject({ name, secretHash, groups, epoch = 0 }: Client): User {
  return { name: CLIENT_PREFIX + name, passwordHash: secretHash, groups, epoch, factors: [], machine: true };
}

export function sharedName(name: string): string {
  return `${quote(name)} cannot name both a client and a service, which could take the client's ID tokens for its own: rename the client`;
}
