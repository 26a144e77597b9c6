// The issuer with a `store`: its keys, and the host that it is served on.
import { host as hostShape } from "./keys/host.ts";
import { dirname, resolve } from "node:path";
import { quote } from "../base/errors.ts";
import { isLocalName } from "../http/address.ts";
import { hostName } from "../http/host-name.ts";
import { isSecureUrl } from "../http/secure-url.ts";
import { isPostgresUrl } from "../policy/own-issuer.ts";
import type { Source } from "../yaml/source.ts";
import { type IssuerConfig, type OwnIssuerConfig, publicPortOf } from "./config.ts";
import type { WrittenIssuer } from "./keys/issuer.ts";
import { ownIssuerKeys } from "./keys/own-issuer.ts";
import type { WrittenTable } from "./keys/table.ts";

const OWN_KEYS = Object.keys(ownIssuerKeys);
const SHARED_KEYS = ["issuer", "claims", "maxStale", "ignore"];

/** Reports the keys that do not go with having a `store`, or with having none. */
export function checkOwnKeys(written: WrittenIssuer, source: Source): void {
  const { keys, issuer: iss, store } = written;
  for (const [name, at] of Object.entries(keys)) {
    if (!keys.store && OWN_KEYS.includes(name)) {
      source.error(at, `"${name}" is for an issuer that the proxy runs itself: add "store", or remove it`);
    }
    if (keys.store && ![...OWN_KEYS, ...SHARED_KEYS].includes(name)) {
      source.error(at, `the proxy runs an issuer with "store" itself, so "${name}" has no use: remove it`);
    }
  }
  if (keys.store && issuerUrlOf(iss) === undefined && (iss !== undefined || !keys.issuer)) {
    source.error(
      keys.issuer ?? keys.store,
      '"store" needs "issuer" to be the URL that browsers use, such as https://auth.example.com, in lower case and with no query',
    );
  }
  if (store !== undefined && isPostgresUrl(store) && !keys.storeSecret) {
    source.error(
      keys.store!,
      'a store in PostgreSQL needs a secret: add "storeSecret: ${STORE_SECRET}", of 32 bytes or more',
    );
  }
}

function issuerUrlOf(iss = ""): URL | undefined {
  const url =
    /^https?:\/\/[^/@]+(?:\/(?!\.jwtd\b)[\w.~-]+)*\/?$/.test(iss) && URL.canParse(iss) && isSecureUrl(iss, false)
      ? new URL(iss)
      : undefined;
  const isPlain =
    url && [iss, `${iss}/`, iss.replace(/:443\b/, ""), `${iss.replace(/:443\b/, "")}/`].includes(url.href);
  return isPlain && hostName(url.host) === url.hostname ? url : undefined;
}

/** Whether only this machine can reach the host. */
export function isLocalHost(name: string, { listen, keys }: WrittenTable): boolean {
  return isLocalName(name) && isLocalName(listen.host ?? "") && !keys.trustedProxies;
}

export function compileOwnIssuer(
  issuers: readonly IssuerConfig[],
  table: WrittenTable,
  source: Source,
): OwnIssuerConfig | undefined {
  const [own, second] = issuers.filter(({ issuer }) => issuer.isOwn);
  if (second) {
    source.error(
      second.written.keys.store!,
      `a table has one issuer with "store", and that is ${quote(own!.issuer.name)}`,
    );
  }
  if (own === undefined) return undefined;
  const { issuer, written } = own;
  const [url, port] = [issuerUrlOf(issuer.iss), publicPortOf({ written: table, startup: table })];
  if (url?.protocol === "https:" && port !== 0 && Number(url.port || 443) !== port) {
    source.error(
      written.keys.issuer!,
      `clients reach this proxy at the port ${port}: put that port in the issuer's URL, or set "publicPort"`,
    );
  }
  const host = url?.hostname ?? "";
  const store =
    written.store === undefined || isPostgresUrl(written.store)
      ? written.store
      : resolve(dirname(source.file), written.store);
  return { ...own, host, path: url?.pathname.replace(/\/$/, "") ?? "", store, isLocal: isLocalHost(host, table) };
}

/** The table's hosts, with one for its own issuer if that is not listed. */
export function withIssuersHost(
  table: WrittenTable,
  own: OwnIssuerConfig | undefined,
  source: Source,
): NonNullable<WrittenTable["hosts"]> {
  const listed = table.hosts ?? [];
  if (!own?.host || listed.some(({ key }) => key === own.host)) return listed;
  const { offset } = own.written.keys.issuer!;
  const value = hostShape.read({ kind: "map", offset, weight: 1, entries: [] }, { source, env: {} })!;
  return [...listed, { key: own.host, offset, value }];
}
