import { UserError } from "../../base/errors.ts";
import { Refusal } from "../../http/refusal.ts";
import { isSecureUrl } from "../../http/secure-url.ts";
import type { Router } from "../http/router.ts";
import { webUrl } from "../model/resource.ts";

/** Where clients and browsers find the issuer. */
export interface IssuerUrl {
  /** The tokens' `iss`, as it was given. */
  readonly name: string;
  readonly origin: string;
  readonly host: string;
  /** Empty, or such as `/auth`. */
  readonly path: string;
}

export function parseIssuerUrl(name: string): IssuerUrl {
  const url = webUrl(name);
  if (url === undefined || /[?;]/.test(name) || url.pathname.includes("//") || !isSecureUrl(name, false)) {
    throw new UserError(
      "--oauth needs --issuer to be the URL that browsers use, such as https://auth.example.com, with no query; http:// is for loopback only",
    );
  }
  return { name, origin: url.origin, host: url.host, path: url.pathname.replace(/\/$/, "") };
}

/** Every call answers with the issuer's path and without it, so a proxy in front may strip it or not. */
export function underPath({ path: prefix }: IssuerUrl, route: Router): Router {
  if (prefix === "") return route;
  return (method, path) => {
    // RFC 8414 §3.1 puts the issuer's path last.
    if (path === prefix) return route(method, "/");
    const isLast = path.startsWith("/.well-known/") && path.endsWith(prefix);
    const bare = path.startsWith(`${prefix}/`)
      ? path.slice(prefix.length)
      : isLast
        ? path.slice(0, -prefix.length)
        : path;
    const found = route(method, bare);
    return found instanceof Refusal && found.error === "no_route" ? route(method, path) : found;
  };
}
