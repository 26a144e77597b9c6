import { quote } from "../../base/errors.ts";
import type { Claims } from "../../policy/claims.ts";
import { badRequest } from "./api-error.ts";

export const MAX_URL = 512;

/** What a token is for: the service whose rights count, and its `aud`. */
export interface Resource {
  readonly service: string;
  readonly audience: string;
}

/** Undefined unless it is a plain HTTP or HTTPS URL, with no login and no fragment. */
export function webUrl(text: string): URL | undefined {
  const isPlain = text.length <= MAX_URL && /^https?:\/\/[^/]/i.test(text) && !/[^!-~]|[#\\]/.test(text);
  const url = isPlain && URL.canParse(text) ? new URL(text) : undefined;
  return url && !url.username && !url.password && !url.hostname.includes("*") ? url : undefined;
}

export function hostResource(url: string): Resource {
  const service = new URL(url).hostname.replace(/\.$/, "");
  return { service, audience: service };
}

/** RFC 8707. `https://shop.test` stands for that host, and `https://shop.test/mcp` for itself alone. */
export function parseResource(resource: string): Resource {
  const url = webUrl(resource);
  if (url === undefined || resource.includes("?")) {
    throw badRequest(
      `${quote(resource)} is no resource: give a URL such as https://api.example.com, with no query or fragment`,
    );
  }
  const host = hostResource(resource);
  return url.pathname === "/" ? host : { ...host, audience: url.href };
}

export function isSameAudience(a: string, b: string): boolean {
  return a.replace(/\/$/, "") === b.replace(/\/$/, "");
}

/** A `service` claim would open the whole host to a token that is for one of its URLs. */
export function resourceClaims({ service, audience }: Resource): Claims {
  return { ...(audience === service && { service }), aud: audience };
}
