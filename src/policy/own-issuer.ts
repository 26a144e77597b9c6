// What the proxy and the issuer that it runs agree on.
import type { Host } from "./table.ts";

/** Every API key begins so, and every link that sets a password. */
export const KEY_PREFIX = "jwtd_";

/** The clients that an issuer in a table has by itself. No other can have such a name. */
export const SESSION_CLIENT = "jwtd:session";
export const TERMINAL_CLIENT = "jwtd:terminal";

/** An issuer takes all below these. RFC 8414 §3.1 puts an issuer's path after the name of its metadata. */
export function issuerPaths({ issuerPath }: Pick<Host, "issuerPath">): string[] {
  if (issuerPath === undefined) return [];
  return ["", "/.well-known/oauth-authorization-server", "/.well-known/openid-configuration"].map(
    (each) => each + issuerPath,
  );
}

export function isIssuerPath(host: Host, path: string): boolean {
  return host.issuerPath !== undefined && issuerPaths(host).some((own) => path === own || path.startsWith(`${own}/`));
}

export function isPostgresUrl(store: string): boolean {
  return /^postgres(?:ql)?:\/\//.test(store);
}

/** A store's location without a password, wherever in a URL that is. */
export function storeName(store: string): string {
  return isPostgresUrl(store) ? store.replace(/\/\/.*@/s, "//").replace(/\?.*/s, "") : store.replace(/^(?:\.\/)+/, "");
}
