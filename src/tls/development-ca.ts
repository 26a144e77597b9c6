import "reflect-metadata";
import { createPrivateKey, KeyObject, randomBytes, webcrypto } from "node:crypto";
import { isIP } from "node:net";
import { AsnConvert } from "@peculiar/asn1-schema";
import {
  GeneralName,
  GeneralSubtree,
  GeneralSubtrees,
  id_ce_nameConstraints,
  NameConstraints,
} from "@peculiar/asn1-x509";
import * as x509 from "@peculiar/x509";
import { isLoopback } from "../http/address.ts";

export type KeyType = "rsa" | "p256" | "p521";

/** A certificate and its private key, as PEM. */
export interface Identity {
  readonly cert: string;
  readonly key: string;
}

const DAY = 86_400_000;
const RSA = { name: "RSASSA-PKCS1-v1_5", hash: "SHA-256", modulusLength: 2048, publicExponent: Uint8Array.of(1, 0, 1) };
const ALGORITHMS = {
  rsa: RSA,
  p256: { name: "ECDSA", hash: "SHA-256", namedCurve: "P-256" },
  p521: { name: "ECDSA", hash: "SHA-512", namedCurve: "P-521" },
};
const { subtle } = webcrypto as Crypto;
const { digitalSignature, keyCertSign, cRLSign, keyEncipherment } = x509.KeyUsageFlags;

/** With `names`, it can certify only those, the names below them, and this machine. So its key opens no other site. */
export async function createAuthority(names?: readonly string[]): Promise<Identity> {
  const keys = await generate("p256");
  const certificate = await x509.X509CertificateGenerator.createSelfSigned({
    ...validFor(3650),
    // Each has its own name, so that two of them in one trust store are not confused.
    name: `CN=jwtd development CA ${randomBytes(4).toString("hex")}`,
    keys,
    signingAlgorithm: ALGORITHMS.p256,
    extensions: [
      new x509.BasicConstraintsExtension(true, 0, true),
      new x509.KeyUsagesExtension(keyCertSign | cRLSign, true),
      await x509.SubjectKeyIdentifierExtension.create(keys.publicKey),
      ...(names ? [constraintsTo(names)] : []),
    ],
  });
  return toPem(certificate, keys);
}

function constraintsTo(names: readonly string[]): x509.Extension {
  const bases = [...new Set(["localhost", "[::1]", ...names])].map((name) => {
    const address = name.replace(/^\[|\]$/g, "");
    return isIP(address) ? { iPAddress: `${address}/${isIP(address) === 4 ? 32 : 128}` } : { dNSName: name };
  });
  const subtrees = [{ iPAddress: "127.0.0.0/8" }, ...bases].map(
    (base) => new GeneralSubtree({ base: new GeneralName(base) }),
  );
  return new x509.Extension(
    id_ce_nameConstraints,
    true,
    AsnConvert.serialize(new NameConstraints({ permittedSubtrees: new GeneralSubtrees(subtrees) })),
  );
}

/** Whether the authority's name constraints, if it has any, allow this host. */
export function mayCertify(authority: Identity, host: string): boolean {
  const extension = new x509.X509Certificate(authority.cert).getExtension(id_ce_nameConstraints);
  const subtrees = extension && AsnConvert.parse(extension.value, NameConstraints).permittedSubtrees;
  const address = host.replace(/^\[|\]$/g, "");
  const covers = ({ base: { dNSName, iPAddress } }: GeneralSubtree): boolean =>
    isIP(address) ? isLoopback(address) || iPAddress?.split("/")[0] === address : `.${host}`.endsWith(`.${dNSName}`);
  return subtrees ? [...subtrees].some(covers) : true;
}

/** A certificate for these host names and addresses, good for a server or a client. */
export async function issueCertificate(
  authority: Identity,
  names: readonly string[],
  type: KeyType = "p256",
  days = 397,
): Promise<Identity> {
  const keys = await generate(type);
  const issuer = new x509.X509Certificate(authority.cert);
  const issuerId = issuer.getExtension(x509.SubjectKeyIdentifierExtension)?.keyId;
  const signingAlgorithm = { ...issuer.publicKey.algorithm, hash: "SHA-256" };
  const pkcs8 = new Uint8Array(createPrivateKey(authority.key).export({ type: "pkcs8", format: "der" }));
  const hosts = names.map((name) => name.replace(/^\[|\]$/g, ""));
  const certificate = await x509.X509CertificateGenerator.create({
    ...validFor(days),
    subject: [{ CN: [hosts[0]!.slice(0, 64)] }],
    issuer: issuer.subjectName,
    publicKey: keys.publicKey,
    signingKey: await subtle.importKey("pkcs8", pkcs8, signingAlgorithm, false, ["sign"]),
    signingAlgorithm,
    extensions: [
      new x509.BasicConstraintsExtension(false, undefined, true),
      new x509.KeyUsagesExtension(type === "rsa" ? digitalSignature | keyEncipherment : digitalSignature, true),
      new x509.ExtendedKeyUsageExtension([x509.ExtendedKeyUsage.serverAuth, x509.ExtendedKeyUsage.clientAuth]),
      new x509.SubjectAlternativeNameExtension(
        hosts.map((value): x509.JsonGeneralName => ({ type: isIP(value) ? "ip" : "dns", value })),
      ),
      await x509.SubjectKeyIdentifierExtension.create(keys.publicKey),
      issuerId
        ? new x509.AuthorityKeyIdentifierExtension(issuerId)
        : await x509.AuthorityKeyIdentifierExtension.create(issuer.publicKey),
    ],
  });
  return toPem(certificate, keys);
}

function generate(type: KeyType): Promise<CryptoKeyPair> {
  return subtle.generateKey(ALGORITHMS[type], true, ["sign", "verify"]);
}

function validFor(days: number): { notBefore: Date; notAfter: Date } {
  const notAfter = Date.now() + days * DAY;
  // Backdated, for clocks that run behind.
  return { notBefore: new Date(Math.min(Date.now(), notAfter) - DAY), notAfter: new Date(notAfter) };
}

function toPem(certificate: x509.X509Certificate, { privateKey }: CryptoKeyPair): Identity {
  const key = KeyObject.from(privateKey).export({ type: "pkcs8", format: "pem" }).toString();
  return { cert: `${certificate.toString("pem")}\n`, key };
}
