import type { Config } from "../../config/config.ts";
import type { FileReader } from "../../config/file-reader.ts";
import type { WrittenIssuer } from "../../config/keys/issuer.ts";
import type { FileRef } from "../../config/keys/values.ts";
import { SESSION_CLIENT } from "../../policy/own-issuer.ts";
import type { ClientSettings } from "../jwt/oauth-client.ts";
import type { Warn } from "../pem.ts";
import { parseCertificates } from "../x509.ts";
import { parseDecryptionKey } from "../jwt/decrypt.ts";
import type { FetchOptions } from "../jwt/fetcher.ts";
import { parseKeys, secretKey } from "../jwt/keys.ts";
import type { IssuerSetup } from "./remotes.ts";

/** Reads the issuers' keys, secrets and authorities. It fetches nothing. */
export function readIssuers({ issuers, table, written: { egressProxy } }: Config, reader: FileReader): IssuerSetup[] {
  return issuers.map(({ issuer, keys, written }) => {
    const { ca, bearerFile, allowHttp, revocations, maxStale, internalOrigin } = written;
    if (bearerFile) reader.parse(bearerFile, String);
    const fetchOptions = {
      ca: ca && readAuthorities(ca, reader),
      bearerFile: bearerFile?.path,
      allowHttp,
      egressProxy,
      internalOrigin:
        internalOrigin && URL.canParse(issuer.iss ?? "")
          ? { from: new URL(issuer.iss!).origin, to: internalOrigin }
          : undefined,
    };
    const feed =
      revocations === undefined ? undefined : { ...fetchOptions, url: revocations, maxStale, leeway: table.leeway };
    const client = written.client && {
      ...fetchOptions,
      ...clientOf(written.client),
      url: issuer.iss!,
      leeway: table.leeway,
    };
    if (issuer.isOwn) {
      const terms = {
        secret: undefined,
        auth: undefined,
        scopes: undefined,
        params: {},
        logoutUrl: undefined,
        claimsFrom: [],
      };
      const own = { ...fetchOptions, ...terms, id: SESSION_CLIENT, url: issuer.iss!, leeway: table.leeway };
      return { issuer, feed, client: own, decryptKey: undefined, keys: [] };
    }
    const decryptKey = written.decryptKey && reader.parse(written.decryptKey, parseDecryptionKey);
    if ("url" in keys) {
      const isNamed = issuers.some((other) => other.issuer.keySource === issuer.keySource && other.written.revocations);
      const terms = isNamed ? undefined : { maxStale, leeway: table.leeway };
      return { issuer, feed, client, decryptKey, keys: { ...fetchOptions, ...keys, feed: terms } };
    }
    if ("provider" in keys) return { issuer, feed, client, decryptKey, keys: [] };
    const read =
      "secret" in keys ? reader.attempt(keys.place, () => [secretKey(keys.secret)]) : reader.parse(keys, parseKeys);
    return { issuer, feed, client, decryptKey, keys: read ?? [] };
  });
}

function clientOf({
  id,
  secret,
  auth,
  scopes,
  params = [],
  claimsFrom,
  logoutUrl,
}: NonNullable<WrittenIssuer["client"]>): Omit<ClientSettings, keyof FetchOptions | "url" | "leeway"> {
  return {
    id: id!,
    // A secret from a file often ends in a newline, which no provider's own does.
    secret: secret?.trim(),
    auth,
    scopes: scopes?.flatMap((each) => each.split(" ")),
    params: Object.fromEntries(params.map(({ key, value }) => [key!, value!])),
    claimsFrom,
    logoutUrl,
  };
}

/** PEM certificates to trust. */
export function readAuthorities(file: FileRef, reader: FileReader): string | undefined {
  return reader.parse(file, parseAuthorities);
}

export function parseAuthorities(text: string, warn: Warn): string {
  return parseCertificates(text, warn)
    .map(({ pem }) => pem)
    .join("");
}
