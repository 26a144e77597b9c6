import { createPublicKey, type KeyObject, randomUUID } from "node:crypto";
import { CompactSign } from "jose/jws/compact/sign";
import { decodeUnverified } from "../auth/jwt/decode.ts";
import { describeKey, type Key, parseKeys, parsePrivateKey } from "../auth/jwt/keys.ts";
import { FEED_MEMBER } from "../auth/jwt/revocation-id.ts";
import { findSigner, signedClaims } from "../auth/jwt/signature.ts";
import { UserError } from "../base/errors.ts";
import { parseFile } from "../base/files.ts";
import type { Refusal } from "../http/refusal.ts";
import type { Claims } from "../policy/claims.ts";
import { badRequest } from "./api-error.ts";
import type { JsonObject, TokenRequest } from "./model.ts";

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

/** The issuer's keys: one that signs, and retired ones whose tokens are still good. */
export class Signer {
  readonly #issuer: string;
  readonly #secret: KeyObject;
  readonly #keys: readonly Key[];

  constructor(issuer: string, keyFile: string, retiredFiles: readonly string[] = []) {
    this.#issuer = issuer;
    this.#secret = parseFile(keyFile, parsePrivateKey);
    const current = parseFile(keyFile, () => describeKey(createPublicKey(this.#secret)));
    const keys = [current, ...retiredFiles.flatMap((file) => parseFile(file, (text) => parsePublicKeys(text, file)))];
    // A kid that comes from the key itself stays the same when the key retires.
    this.#keys = [...new Map(keys.map((key) => [key.fingerprint, { ...key, kid: key.fingerprint }])).values()];
  }

  get algorithm(): string {
    return this.#keys[0]!.algorithms[0]!;
  }

  get jwks(): JsonObject {
    // An RSA key states no alg: the Go issuer's tokens are RS512, and these are RS256.
    const describe = ({ material, kid, algorithms }: Key): JsonObject => ({
      ...material.export({ format: "jwk" }),
      kid,
      use: "sig",
      alg: material.asymmetricKeyType === "rsa" ? undefined : algorithms[0],
    });
    return { keys: this.#keys.map(describe), [FEED_MEMBER]: "../revocations" };
  }

  /** `exp` is in seconds. */
  async mint(
    { user, claims, lifetime }: TokenRequest,
    now: number,
  ): Promise<{ token: string; jti: string; exp: number }> {
    const { kid, algorithms } = this.#keys[0]!;
    const iat = Math.floor(now / 1000);
    const exp = iat + Math.ceil(lifetime / 1000);
    const jti = randomUUID();
    const payload = { ...claims, user, sub: user, iss: this.#issuer, jti, iat, nbf: iat, exp };
    const token = await new CompactSign(Buffer.from(JSON.stringify(payload)))
      .setProtectedHeader({ alg: algorithms[0]!, typ: "JWT", kid })
      .sign(this.#secret);
    checkTokenSize(token.length);
    return { token, jti, exp };
  }

  /** The claims of a token that one of the keys signed. Its times are not looked at. */
  read(token: string): Promise<{ claims: Claims } | Refusal> {
    return signedClaims(token, this.#keys);
  }

  /** Like `read`, for a token of any purpose, such as an ID token. */
  async readAny(token: string): Promise<Claims | undefined> {
    const decoded = decodeUnverified(token);
    return decoded && (await findSigner(token, decoded, this.#keys)) && decoded.claims;
  }
}
