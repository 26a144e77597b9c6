import { X509Certificate } from "node:crypto";
import { isIP } from "node:net";
import { PassThrough } from "node:stream";
import { createSecureContext, type SecureContext, type SecureContextOptions, TLSSocket } from "node:tls";
import { digest } from "../base/digest.ts";
import type { HostTls } from "../config/config.ts";
import type { FileReader } from "../config/file-reader.ts";
import { parseAuthorities } from "../auth/tokens/issuer-files.ts";
import { messageOf } from "../base/errors.ts";
import { parsePrivateKey } from "../auth/jwt/keys.ts";
import type { Warn } from "../auth/pem.ts";
import { checkChainLength, parseCertificates, trusting } from "../auth/x509.ts";
import type { FileRef } from "../config/keys/values.ts";
import type { ReloadCache } from "./reload-cache.ts";
import { canServe, PROTOCOLS, tlsSettings } from "./settings.ts";

/** What a host shows in a handshake. */
export interface Credentials {
  readonly options: SecureContextOptions;
  readonly context: SecureContext;
  readonly certificate: X509Certificate;
  /** A digest of the authorities whose client certificates it demands. */
  readonly clientCa: string | undefined;
}

export function credentialsFrom(cert: string, key: string, ca?: string): Credentials {
  const certificate = new X509Certificate(cert);
  const options = { cert, key, ...tlsSettings(certificate.publicKey.asymmetricKeyType) };
  const context = createSecureContext({ ...options, ...trusting(ca) });
  // On Node 24 a context that SNI picks may negotiate no ALPN, and so no HTTP/2, until a socket has set that up on it.
  new TLSSocket(new PassThrough(), { isServer: true, secureContext: context, ALPNProtocols: PROTOCOLS }).destroy();
  return { options, context, certificate, clientCa: ca && digest(ca) };
}

export function readCredentials(
  { cert, key, clientCa }: NonNullable<HostTls["files"]>,
  reader: FileReader,
  cache: ReloadCache,
): Credentials | undefined {
  const read = <T>(file: FileRef, parse: (text: string, warn: Warn) => T): { id: string; value: T } | undefined =>
    reader.parse(file, (text, warn) => {
      const id = `${parse.name} ${digest(text)}`;
      const { value, warnings } = cache.get(id, () => {
        const said: string[] = [];
        return { value: parse(text, (message) => said.push(message)), warnings: said };
      });
      for (const warning of warnings) warn(warning);
      return { id, value };
    });
  const chain = read(cert, parseChain);
  const secret = read(key, parsePrivateKey);
  const ca = clientCa && read(clientCa, parseAuthorities);
  if (!chain || !secret) return undefined;
  try {
    const credentials = cache.get(`${chain.id} ${secret.id} ${ca?.id}`, () => {
      const leaf = chain.value.find((each) => each.checkPrivateKey(secret.value));
      const pem = secret.value.export({ type: "pkcs8", format: "pem" }).toString();
      return leaf && credentialsFrom(inOrder(leaf, chain.value).join(""), pem, ca?.value);
    });
    return (
      credentials ??
      reader.error(
        key.place,
        `the key ${key.path} does not fit the certificate ${cert.path}: name the key it was made for`,
      )
    );
  } catch (error) {
    return reader.error(cert.place, `${cert.path} cannot be used for TLS: ${messageOf(error)}`);
  }
}

function parseChain(text: string, warn: Warn): X509Certificate[] {
  const chain = parseCertificates(text, warn);
  checkChainLength(chain);
  return chain.map(({ certificate }) => certificate);
}

/** The leaf, then each one's issuer (RFC 5246 §7.4.2), then any others as they came. */
function inOrder(leaf: X509Certificate, all: readonly X509Certificate[]): X509Certificate[] {
  const rest = all.filter((each) => each !== leaf);
  const issuer = rest.find((each) => leaf.checkIssued(each));
  return [leaf, ...(issuer ? inOrder(issuer, rest) : rest)];
}

export function hasName(certificate: X509Certificate, host: string): boolean {
  const name = host.replace(/^\[|\]$/g, "").replace("*", "any-name");
  return Boolean(isIP(name) ? certificate.checkIP(name) : certificate.checkHost(name, { subject: "never" }));
}

/** What clients would hold against this certificate for this host. */
export function objections(certificate: X509Certificate, host: string, now: number): string[] {
  const found: string[] = [];
  if (Date.parse(certificate.validTo) < now) found.push(`expired on ${certificate.validTo}: renew it`);
  if (Date.parse(certificate.validFrom) > now) found.push(`is not valid before ${certificate.validFrom}`);
  if (!canServe(certificate.publicKey)) {
    found.push("has a kind of key that no handshake can use: use RSA, RSA-PSS, P-256, P-384, P-521, Ed25519 or Ed448");
  }
  if (!hasName(certificate, host)) {
    found.push(`lacks the name ${host} (it has ${certificate.subjectAltName ?? "no subjectAltName"})`);
  }
  return found;
}
