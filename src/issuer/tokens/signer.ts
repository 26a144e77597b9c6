import { createPublicKey, type KeyObject, randomUUID } from "node:crypto";
import { CompactSign } from "jose/jws/compact/sign";
import { decodeUnverified } from "../../auth/jwt/decode.ts";
import { describeKey } from "../../auth/jwt/key.ts";
import { parseKeys, parsePrivateKey } from "../../auth/jwt/keys.ts";
import { FEED_MEMBER } from "../../auth/jwt/revocation-id.ts";
import { findSigner, signedClaims } from "../../auth/jwt/signature.ts";
import { UserError } from "../../base/errors.ts";
import { parseFile } from "../../base/files.ts";
import type { Key } from "../../auth/jwt/key.ts";
import type { Refusal } from "../../http/refusal.ts";
import type { Claims } from "../../policy/claims.ts";
import { badRequest } from "../model/api-error.ts";
import type { JsonObject, TokenRequest } from "../model/model.ts";

/** The proxy takes 64 KiB of headers, and `/revoke` as much of a body. The rest is for what goes with a token. */
const MAX_TOKEN_BYTES = 48 * 1024;

function checkTokenSize(bytes: number): void {
  if (bytes <= MAX_TOKEN_BYTES) return;
  throw badRequest(`the token would be larger than ${MAX_TOKEN_BYTES / 1024} KiB: ask for fewer labels or claims`);
}

/** Refuses what no key could sign within the limit, before any work is spent on it. */
export function checkRequestSize({ user, claims }: TokenRequest): void {
  checkTokenSize((Buffer.byteLength(JSON.stringify([user, claims])) * 4) / 3);
}

/** These are published, so none may be a secret. */
function parsePublicKeys(text: string, file: string): Key[] {
  const keys = parseKeys(text, (message) => process.emitWarning(`${file}: ${message}`)).filter(
    ({ material }) => material.type === "public",
  );
  if (keys.length === 0) throw new UserError("it holds a secret, which cannot be published: give a public key");
  return keys;
}

/** One key that signs, and all whose tokens are good, that one first. */
export interface KeyRing {
  readonly secret: KeyObject;
  readonly keys: readonly Key[];
}

export function keyRing(secret: KeyObject, others: readonly Key[]): KeyRing {
  const keys = [describeKey(createPublicKey(secret)), ...others];
  // A kid that comes from the key itself stays the same when the key retires.
  return {
    secret,
    keys: [...new Map(keys.map((key) => [key.fingerprint, { ...key, kid: key.fingerprint }])).values()],
  };
}

export function keysInFiles(keyFile: string, retiredFiles: readonly string[] = []): KeyRing {
  const retired = (): Key[] => retiredFiles.flatMap((file) => parseFile(file, (text) => parsePublicKeys(text, file)));
  const { secret } = parseFile(keyFile, (text) => keyRing(parsePrivateKey(text), []));
  return keyRing(secret, retired());
}

export class Signer {
  readonly #issuer: string;
  /** A store's own keys change while it serves. */
  ring: KeyRing;

  constructor(issuer: string, ring: KeyRing) {
    this.#issuer = issuer;
    this.ring = ring;
  }

  get algorithm(): string {
    return this.ring.keys[0]!.algorithms[0]!;
  }

  get jwks(): JsonObject {
    // An RSA key states no alg: the Go issuer's tokens are RS512, and these are RS256.
    const describe = ({ material, kid, algorithms }: Key): JsonObject => ({
      ...material.export({ format: "jwk" }),
      kid,
      use: "sig",
      alg: material.asymmetricKeyType === "rsa" ? undefined : algorithms[0],
    });
    return { keys: this.ring.keys.map(describe), [FEED_MEMBER]: "../revocations" };
  }

  /** `exp` is in seconds. */
  async mint(
    { user, claims, lifetime }: Pick<TokenRequest, "user" | "claims" | "lifetime">,
    now: number,
  ): Promise<{ token: string; jti: string; exp: number }> {
    const { kid, algorithms } = this.ring.keys[0]!;
    const iat = Math.floor(now / 1000);
    const exp = iat + Math.ceil(lifetime / 1000);
    const jti = randomUUID();
    const payload = { ...claims, user, sub: user, iss: this.#issuer, jti, iat, nbf: iat, exp };
    const token = await new CompactSign(Buffer.from(JSON.stringify(payload)))
      .setProtectedHeader({ alg: algorithms[0]!, typ: "JWT", kid })
      .sign(this.ring.secret);
    checkTokenSize(token.length);
    return { token, jti, exp };
  }

  /** The claims of a token that one of the keys signed. Its times are not looked at. */
  read(token: string): Promise<{ claims: Claims } | Refusal> {
    return signedClaims(token, this.ring.keys);
  }

  /** Like `read`, for a token of any purpose, such as an ID token. */
  async readAny(token: string): Promise<Claims | undefined> {
    const decoded = decodeUnverified(token);
    return decoded && (await findSigner(token, decoded, this.ring.keys)) && decoded.claims;
  }
}
