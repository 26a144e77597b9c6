import { createPublicKey, type JsonWebKey, type KeyObject } from "node:crypto";
import { messageOf, quote, UserError } from "../../base/errors.ts";
import { isObject } from "../../policy/claims.ts";
import { toPem } from "../pem.ts";
import { describeKey, type Key, secretKey } from "./key.ts";
import { type Found, readTextKeys } from "./text-keys.ts";

export interface KeySet extends Found {
  /** Some keys are rightly passed over, being for encryption (RFC 7517 §5). */
  readonly hasOtherUses: boolean;
  /** Whoever can read the set can sign, or decrypt, with some key. If it was fetched, those keys are left out. */
  readonly hasPrivateParts: boolean;
}

type Jwk = Record<string, unknown>;

const MAX_KEYS = 2000;
/** Under one kid of a map. */
const MAX_BLOCKS = 5;

/**
 * The signing keys of a JWKS, a list of JWKs, one JWK, or a map of `kid` to PEM. Undefined if it is none of these.
 * A secret that anyone can fetch is none, so `oct` keys count only in a local set.
 */
export function readJwks(json: unknown, from: "local" | "fetched"): KeySet | undefined {
  const entries = entriesOf(json);
  if (entries === undefined) return undefined;
  if (entries.length > MAX_KEYS) throw new UserError(`the set has ${entries.length} keys, and ${MAX_KEYS} is the most`);
  const set = { keys: [] as Key[], faults: [] as string[], hasOtherUses: false, hasPrivateParts: false };
  const leaked = new Set<string>();
  for (const [name, entry] of entries) {
    // .NET writes every member, and leaves the unused ones null or empty.
    const jwk = isObject(entry) ? Object.fromEntries(Object.entries(entry).filter(([, value]) => isSet(value))) : {};
    const isPrivate = isPem(entry) ? entry.includes("PRIVATE KEY") : ["d", "p", "q", "k"].some((part) => part in jwk);
    set.hasPrivateParts ||= isPrivate;
    try {
      if (isPrivate && from === "fetched" && jwk.kty !== "oct") {
        for (const { fingerprint } of isPem(entry) ? fromPem(entry, name) : [describeKey(publicHalf(jwk))]) {
          leaked.add(fingerprint);
        }
        throw new UserError("its private part is published, so anyone can sign with it");
      }
      if (isPem(entry)) set.keys.push(...fromPem(entry, name));
      else if (isForSignatures(jwk)) set.keys.push(fromJwk(jwk, from));
      else set.hasOtherUses = true;
    } catch (error) {
      set.faults.push(`key ${quote(kidOf(jwk) ?? name)}: ${messageOf(error)}`);
    }
  }
  return { ...set, keys: set.keys.filter(({ fingerprint }) => !leaked.has(fingerprint)) };
}

/** Why a set has no key to use. */
export function noUsableKey({ faults, hasOtherUses }: KeySet): string {
  const reasons = [...faults.slice(0, 3), ...(hasOtherUses ? ["a key is not for signatures"] : [])];
  return `holds no usable signing key (${reasons.join("; ") || "no keys"})`;
}

/** Each key with a name for messages: its `kid` in a map, or else its number. */
function entriesOf(json: unknown): [string, unknown][] | undefined {
  const numbered = (list: unknown[]): [string, unknown][] =>
    list.map((each, at) => [String(at + 1), isObject(each) ? each : {}]);
  const isJwk = (each: unknown): boolean => isObject(each) && "kty" in each;
  if (Array.isArray(json)) return json.some(isJwk) ? numbered(json) : undefined;
  if (!isObject(json)) return undefined;
  if (Array.isArray(json.keys)) return numbered(json.keys);
  if (isJwk(json)) return numbered([json]);
  const entries = Object.entries(json);
  // Any other JSON with a PEM in it, such as a service account's file, does not name its key by kid.
  return entries.length > 0 && entries.every(([, value]) => isPem(value)) ? entries : undefined;
}

const isPem = (value: unknown): value is string => typeof value === "string" && value.includes("-----BEGIN");
const isSet = (value: unknown): boolean =>
  value !== null && value !== "" && !(Array.isArray(value) && value.length === 0);
const kidOf = ({ kid }: Jwk): string | undefined => (typeof kid === "string" ? kid : undefined);

function fromPem(pem: string, kid: string): Key[] {
  if (pem.split("-----BEGIN").length - 1 > MAX_BLOCKS) throw new UserError(`it has more than ${MAX_BLOCKS} PEM blocks`);
  const { keys, faults } = readTextKeys(pem);
  if (keys.length === 0) throw new UserError(faults[0]);
  return keys.map((key) => ({ ...key, kid }));
}

function isForSignatures({ use = "sig", key_ops: operations, alg }: Jwk): boolean {
  const verifies = !Array.isArray(operations) || operations.includes("verify") || operations.includes("sign");
  const encrypts = typeof alg === "string" && /^(?:RSA-OAEP|RSA1_5|ECDH-|A\d{3}|dir$)/.test(alg);
  return use === "sig" && verifies && !encrypts;
}

function fromJwk(jwk: Jwk, from: "local" | "fetched"): Key {
  const { kty, k, alg, issuer } = jwk;
  if (kty === "oct" && from === "fetched") throw new UserError("a secret counts only in a local file");
  const key =
    kty === "oct" && typeof k === "string" ? secretKey(Buffer.from(k, "base64url")) : describeKey(publicHalf(jwk));
  if (alg !== undefined && !key.algorithms.includes(alg as string)) throw new UserError("its alg does not fit it");
  // Ed25519 has two names for one algorithm.
  const narrowed = alg !== undefined && key.material.asymmetricKeyType !== "ed25519";
  return {
    ...key,
    kid: kidOf(jwk),
    issuer: typeof issuer === "string" ? issuer : undefined,
    algorithms: narrowed ? [alg as string] : key.algorithms,
  };
}

function publicHalf({ kty, crv, n, e, x, y, x5c }: Jwk): KeyObject {
  try {
    // RFC 7517 §4.7: the first certificate holds the key.
    if (n === undefined && x === undefined) return createPublicKey(toPem("CERTIFICATE", (x5c as string[])[0]!)!);
    return createPublicKey({ key: { kty, crv, n, e, x, y } as JsonWebKey, format: "jwk" });
  } catch {
    throw new UserError("the JWK is damaged, or of an unknown kind");
  }
}
