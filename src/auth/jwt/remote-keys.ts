import type { Clock } from "../../base/clock.ts";
import { messageOf, quote } from "../../base/errors.ts";
import { isObject } from "../../policy/claims.ts";
import { MAX_REVOCATION_LEEWAY } from "../../policy/validity.ts";
import { discover } from "./discovery.ts";
import { Fetcher, FetchError, type FetchOptions } from "./fetcher.ts";
import { noUsableKey, readJwks } from "./jwks.ts";
import type { KeySource } from "./key-source.ts";
import type { Key } from "./key.ts";
import { FEED_MEMBER } from "./revocation-id.ts";
import { type FeedAddress, Revocations } from "./revocations.ts";

const MAX_BYTES = 1024 * 1024;

/** In milliseconds. */
export const KEY_TIMES = {
  timeout: 5000,
  refresh: 5 * 60_000,
  /** How long the last good keys outlive an outage. */
  keep: 24 * 3_600_000,
  /** Between fetches that tokens cause. */
  cooldown: 5000,
  firstRetry: 500,
  maxRetry: 60_000,
  maxRetryWithoutKeys: 4000,
  maxRetryAfter: 10 * 60_000,
};

export interface KeysAddress extends FetchOptions {
  readonly url: string;
  /** The URL is the issuer's own, and its metadata says where the keys are. */
  readonly discover: boolean;
  /** The terms on which to follow the revocation feed that the key set names. Undefined if the table names one. */
  readonly feed?: Pick<FeedAddress, "maxStale" | "leeway">;
}

/** An issuer's published keys, kept fresh in the background. */
export class RemoteKeys implements KeySource {
  problem: string | undefined;
  /** The feed that the key set names, as jwtd's issuer's does. It is there before the keys are. */
  revocations: Revocations | undefined;
  #feedUrl: string | undefined;
  readonly #address: KeysAddress;
  readonly #fetcher: Fetcher;
  readonly #warn: (message: string) => void;
  readonly #times: typeof KEY_TIMES;
  readonly #clock: Clock;
  #keys: readonly Key[] | undefined;
  #fetchedAt = -Infinity;
  /** Apart, so that forged tokens with a known kid do not hold up a new one. */
  readonly #soughtAt = { known: -Infinity, unknown: -Infinity };
  /** The provider has asked to be left alone until the next timed fetch. */
  #backingOff = false;
  #hasPrivateParts = false;
  #failures = 0;
  #jwksUrl: string | undefined;
  #fetching: Promise<void> | undefined;
  #timer: NodeJS.Timeout | undefined;
  #closed = false;

  constructor(address: KeysAddress, warn: (message: string) => void, times = KEY_TIMES, clock: Clock = Date.now) {
    this.#clock = clock;
    this.#address = address;
    this.#fetcher = new Fetcher(address, MAX_BYTES);
    this.#warn = warn;
    this.#times = times;
    void this.#refresh();
  }

  get keys(): readonly Key[] | undefined {
    return this.#failures > 0 && this.age > this.#times.keep ? undefined : this.#keys;
  }

  /** Since the last good fetch. */
  get age(): number {
    return this.#clock() - this.#fetchedAt;
  }

  async seek(kid: string | undefined): Promise<void> {
    const isKnown = (): boolean => kid !== undefined && (this.keys?.some((key) => key.kid === kid) ?? false);
    const before = this.#keys;
    const kind = isKnown() ? "known" : "unknown";
    await this.#fetching;
    // A kid that was known all along may name a new key by now.
    const isFresh = this.#keys !== before && (kid === undefined || isKnown());
    if (isFresh || this.keys === undefined || this.#backingOff) return;
    if (Math.abs(this.#clock() - this.#soughtAt[kind]) < this.#times.cooldown) return this.#fetching;
    this.#soughtAt[kind] = this.#clock();
    await this.#refresh();
  }

  close(): void {
    this.#closed = true;
    clearTimeout(this.#timer);
    this.#fetcher.close();
    this.revocations?.close();
  }

  #refresh(): Promise<void> {
    return (this.#fetching ??= this.#attempt().finally(() => (this.#fetching = undefined)));
  }

  async #attempt(): Promise<void> {
    const { refresh, firstRetry, maxRetry, maxRetryWithoutKeys, timeout } = this.#times;
    let delay = refresh;
    this.#backingOff = false;
    try {
      this.#jwksUrl = this.#address.discover ? await this.#rediscover() : this.#address.url;
      const json = await this.#fetcher.json(this.#jwksUrl, timeout);
      const set = readJwks(json, "fetched");
      if (set === undefined) throw new Error("the answer is not a JWKS");
      this.#follow(isObject(json) ? json[FEED_MEMBER] : undefined, this.#jwksUrl);
      if (set.hasPrivateParts && !this.#hasPrivateParts) {
        this.#warn("the published key set holds private parts, so those keys are not used: replace them");
      }
      this.#hasPrivateParts = set.hasPrivateParts;
      // A set with no usable key is an answer too: the issuer has withdrawn them.
      this.#keys = set.keys.length > 0 ? set.keys : undefined;
      if (set.keys.length === 0) throw new Error(`the JWKS ${noUsableKey(set)}`);
      this.#fetchedAt = this.#clock();
      this.#failures = 0;
      if (this.problem !== undefined) this.#warn("the keys are back");
      this.problem = undefined;
    } catch (error) {
      if (!this.#closed && this.problem !== messageOf(error)) this.#warn(`cannot fetch keys: ${messageOf(error)}`);
      this.problem = messageOf(error);
      delay = Math.min(firstRetry * 2 ** this.#failures++, this.keys ? maxRetry : maxRetryWithoutKeys);
      const asked = this.#retryAfter(error);
      this.#backingOff = asked > 0;
      delay = Math.max(delay, asked);
    }
    clearTimeout(this.#timer);
    if (!this.#closed) this.#timer = setTimeout(() => void this.#refresh(), delay).unref();
  }

  #follow(named: unknown, jwksUrl: string): void {
    const { feed } = this.#address;
    if (feed === undefined || typeof named !== "string" || this.#closed) return;
    const url = new URL(named, jwksUrl);
    if (url.origin !== new URL(jwksUrl).origin) {
      throw new Error("the key set names a revocation feed at another origin");
    }
    if (feed.leeway > MAX_REVOCATION_LEEWAY) {
      throw new Error('the key set names a revocation feed, with which "leeway" may be 10m at most');
    }
    if (url.href === this.#feedUrl) return;
    this.#feedUrl = url.href;
    this.revocations?.close();
    this.revocations = new Revocations({ ...this.#address, ...feed, url: url.href }, this.#warn);
  }

  /** In milliseconds, or 0 (RFC 9110 §10.2.3). */
  #retryAfter(error: unknown): number {
    const text = (error instanceof FetchError && error.retryAfter) || "0";
    const wait = /^\d+$/.test(text) ? Number(text) * 1000 : Date.parse(text) - this.#clock();
    return wait > 0 ? Math.min(wait, this.#times.maxRetryAfter) : 0;
  }

  /** Asked each time, since the keys may move while their old URL still answers. That one serves if discovery is down. */
  async #rediscover(): Promise<string> {
    try {
      return await this.#discover();
    } catch (error) {
      if (this.#jwksUrl === undefined || this.#retryAfter(error) > 0) throw error;
      return this.#jwksUrl;
    }
  }

  async #discover(): Promise<string> {
    const { url } = this.#address;
    const { jwks_uri: jwksUrl } = await discover(this.#fetcher, url, this.#times.timeout);
    if (typeof jwksUrl !== "string" || !URL.canParse(jwksUrl)) throw new Error("the provider names no jwks_uri");
    // A provider's word is not enough to send a request to this machine's own ports.
    if (
      url.startsWith("https:") &&
      !jwksUrl.startsWith("https:") &&
      !this.#address.allowHttp &&
      new URL(jwksUrl).origin !== this.#address.internalOrigin?.to
    ) {
      throw new Error(`the provider's jwks_uri ${quote(jwksUrl)} is not HTTPS`);
    }
    return jwksUrl;
  }
}
