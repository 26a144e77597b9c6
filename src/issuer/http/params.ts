import type { Call } from "../http/call.ts";
import { parseResource, type Resource } from "../model/resource.ts";
import { OAuthError, refusingAs } from "./oauth-error.ts";

export function formOf({ body }: Call): URLSearchParams {
  return new URLSearchParams(body.toString());
}

/** RFC 6749 §3.1: an empty parameter counts as none, and none may come twice. */
export function param(params: URLSearchParams, name: string): string | undefined {
  const [value, ...others] = params.getAll(name);
  if (others.length === 0) return value || undefined;
  throw new OAuthError(name === "resource" ? "invalid_target" : "invalid_request", `${name} is given more than once`);
}

export function requiredParam(params: URLSearchParams, name: string): string {
  const value = param(params, name);
  if (value === undefined) throw new OAuthError("invalid_request", `${name} is missing`);
  return value;
}

export function resourceIn(params: URLSearchParams): Resource | undefined {
  const resource = param(params, "resource");
  return resource === undefined ? undefined : refusingAs("invalid_target", () => parseResource(resource));
}

/** Keeps the URL's own query as it is written. */
export function withQuery(url: string, added: Readonly<Record<string, string | undefined>>): string {
  const query = new URLSearchParams();
  for (const [name, value] of Object.entries(added)) if (value !== undefined) query.set(name, value);
  return query.size === 0 ? url : `${url}${url.includes("?") ? "&" : "?"}${query.toString()}`;
}

/** These parameters of a form, for a URL. */
export function picked(params: URLSearchParams, names: readonly string[]): Record<string, string | undefined> {
  return Object.fromEntries(names.map((name) => [name, param(params, name)]));
}
