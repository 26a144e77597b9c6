import { createPrivateKey, createPublicKey, generateKeyPairSync, type JsonWebKey, type KeyObject } from "node:crypto";
import { SignJWT } from "jose/jwt/sign";
import { LRUCache } from "lru-cache";
import type { Clock } from "../base/clock.ts";
import { digest } from "../base/digest.ts";
import { findMarked, marksOf } from "../policy/claim-paths.ts";
import { type Claims, subjectOf } from "../policy/claims.ts";
import type { Assertion } from "../policy/table.ts";
import { readOrMake } from "../state/shared-secret.ts";
import type { SharedState } from "../state/shared-state.ts";

const LIFETIME = 5 * 60_000;
/** A caller's assertion is signed once in this time. */
const REUSE = 60_000;
/** One key signs for this long. It is published for a period before, and for one after. */
const PERIOD = 30 * 24 * 3_600_000;

interface SigningKey {
  readonly privateKey: KeyObject;
  readonly jwk: JsonWebKey & { readonly kid: string };
}

/** Whom an assertion is about, and for. */
export interface Subject {
  readonly claims: Claims;
  readonly issuerName: string;
  readonly hostName: string;
  readonly origin: string;
}

interface Signed extends Omit<Subject, "claims"> {
  readonly settings: Assertion;
  readonly time: number;
  readonly token: string;
}

/** Signs `X-Jwtd-Assertion`. A key belongs to a period of the calendar, so all machines rotate together unprompted. */
export class Assertions {
  readonly #state: SharedState;
  readonly #clock: Clock;
  /** Read again each minute, so that workers agree soon after the store was emptied. While it is down, a known key signs on. */
  readonly #keys = new LRUCache<number, SigningKey>({
    max: 4,
    ttl: REUSE,
    allowStale: true,
    noDeleteOnFetchRejection: true,
    fetchMethod: (period) => this.#readOrMake(`assertion-keys/${period}`),
  });
  readonly #signed = new WeakMap<Claims, Signed>();

  constructor(state: SharedState, clock: Clock) {
    this.#state = state;
    this.#clock = clock;
  }

  tokenFor(subject: Subject, settings: Assertion): string | Promise<string> {
    const known = this.#signed.get(subject.claims);
    const isSame =
      known?.settings === settings && known.origin === subject.origin && known.issuerName === subject.issuerName;
    return isSame && Math.abs(this.#clock() - known.time) < REUSE ? known.token : this.#sign(subject, settings);
  }

  async jwks(): Promise<{ keys: JsonWebKey[] }> {
    const period = Math.floor(this.#clock() / PERIOD);
    const keys = await Promise.all([period, period + 1, period - 1].map((each) => this.#key(each)));
    return { keys: keys.map(({ jwk }) => jwk) };
  }

  async #sign({ claims, ...subject }: Subject, settings: Assertion): Promise<string> {
    const time = this.#clock();
    const { privateKey, jwk } = await this.#key(Math.floor(time / PERIOD));
    const payload = {
      ...Object.fromEntries(settings.claims.map((name) => [name, valueOf(claims, name.split("."))])),
      iss: subject.origin,
      aud: subject.hostName,
      sub: subjectOf(claims),
      idp: subject.issuerName,
      iat: Math.floor(time / 1000),
      exp: Math.floor((time + LIFETIME) / 1000),
    };
    const token = await new SignJWT(payload)
      .setProtectedHeader({ alg: "ES256", typ: "jwtd-assertion+jwt", kid: jwk.kid })
      .sign(privateKey);
    this.#signed.set(claims, { ...subject, settings, time, token });
    return token;
  }

  #key(period: number): Promise<SigningKey> {
    return this.#keys.forceFetch(period);
  }

  async #readOrMake(name: string): Promise<SigningKey> {
    const make = (): string =>
      generateKeyPairSync("ec", { namedCurve: "P-256" }).privateKey.export({ type: "pkcs8", format: "pem" }).toString();
    const pem = await readOrMake(this.#state, name, make, 3 * PERIOD);
    const jwk = createPublicKey(pem).export({ format: "jwk" });
    return {
      privateKey: createPrivateKey(pem),
      jwk: { ...jwk, kid: digest(`${jwk.x}.${jwk.y}`).slice(0, 16), alg: "ES256", use: "sig" },
    };
  }
}

function valueOf(claims: Claims, pieces: readonly string[]): unknown {
  return findMarked(claims, pieces, marksOf(pieces));
}
