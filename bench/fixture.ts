import { sign } from "node:crypto";
import { truncateSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { promisify } from "node:util";
import { ISSUER, keyPair, seconds } from "../test/support/keys.ts";
import { siteFolder } from "../test/support/proxy.ts";

export type Algorithm = "RS256" | "ES256";
export const KEYS = { RS256: keyPair("rsa"), ES256: ISSUER };
export const HOST = "api.test";
export const PATH = "/tenants/acme/orders";

/** The keys, the certificate and the download, which all contestants share. */
export const { folder } = siteFolder("", { "RS256.pem": KEYS.RS256.pem, "ES256.pem": KEYS.ES256.pem, large: "" });
truncateSync(join(folder, "large"), 100e6);

export function save(name: string, text: string): string {
  writeFileSync(join(folder, name), text);
  return join(folder, name);
}

const encode = (value: object): string => Buffer.from(JSON.stringify(value)).toString("base64url");
let made = 0;

/** A token for PATH that is like no other. */
export async function newToken(alg: Algorithm, change: object = {}): Promise<string> {
  const claims = {
    iss: "bench",
    sub: `user-${made++}`,
    aud: HOST,
    tenant: "acme",
    iat: seconds(),
    exp: seconds(7200),
    ...change,
  };
  const signed = `${encode({ alg, typ: "JWT" })}.${encode(claims)}`;
  const signature = await promisify(sign)("sha256", Buffer.from(signed), {
    key: KEYS[alg].privateKey,
    dsaEncoding: "ieee-p1363",
  });
  return `${signed}.${signature.toString("base64url")}`;
}

export function newTokens(alg: Algorithm, count: number): Promise<string[]> {
  return Promise.all(Array.from({ length: count }, () => newToken(alg)));
}
