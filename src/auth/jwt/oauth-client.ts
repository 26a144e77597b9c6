import * as oauth from "oauth4webapi";
import type { Clock } from "../../base/clock.ts";
import { quote } from "../../base/errors.ts";
import type { ClaimSource } from "../../config/keys/login.ts";
import { isSecureUrl } from "../../http/secure-url.ts";
import { TENANT } from "../../policy/validity.ts";
import { discover } from "./discovery.ts";
import { Fetcher, type FetchOptions } from "./fetcher.ts";

const MAX_BYTES = 1024 * 1024;
const TIMEOUT = 10_000;
const REDISCOVER = 5 * 60_000;
/** Between attempts at discovery, so that visitors cannot make the proxy flood a provider that is down. */
const RETRY = 1000;

/** An issuer's `client`, with what it takes from the issuer and the table. */
export interface ClientSettings extends FetchOptions {
  /** The issuer's. */
  readonly url: string;
  readonly id: string;
  /** Undefined for a public client. */
  readonly secret: string | undefined;
  readonly auth: "basic" | "post" | undefined;
  readonly scopes: readonly string[] | undefined;
  readonly params: Readonly<Record<string, string>>;
  readonly logoutUrl: string | undefined;
  readonly claimsFrom: readonly ClaimSource[];
  readonly leeway: number;
}

/** The arguments that oauth4webapi's requests take. */
export interface Prepared {
  readonly server: oauth.AuthorizationServer;
  readonly client: oauth.Client;
  readonly auth: oauth.ClientAuth;
  readonly options: oauth.HttpRequestOptions<string, URLSearchParams | undefined>;
}

/** The proxy as a client of one provider: its metadata, and how to reach it. */
export class OAuthClient {
  readonly settings: ClientSettings;
  readonly #fetcher: Fetcher;
  readonly #clock: Clock;
  #server: oauth.AuthorizationServer | undefined;
  #discovery: Promise<oauth.AuthorizationServer> | undefined;
  #discoverAt = 0;

  constructor(settings: ClientSettings, clock: Clock) {
    this.settings = settings;
    this.#fetcher = new Fetcher(settings, MAX_BYTES);
    this.#clock = clock;
  }

  async prepare(): Promise<Prepared> {
    const server = await this.#metadata();
    const client = {
      client_id: this.settings.id,
      [oauth.clockSkew]: (this.#clock() - Date.now()) / 1000,
      [oauth.clockTolerance]: Math.max(30, this.settings.leeway / 1000),
    };
    // The fetcher decides which URLs are safe.
    const options = { [oauth.allowInsecureRequests]: true, [oauth.customFetch]: this.fetch };
    return { server, client, auth: this.#auth(server), options };
  }

  readonly fetch = (
    url: string,
    request: { method: string; headers: Record<string, string>; body?: URLSearchParams },
  ): Promise<Response> => this.#fetcher.fetch(url, request, TIMEOUT);

  /** An endpoint as a browser reaches it. */
  async browserUrl(endpoint: "authorization_endpoint" | "end_session_endpoint"): Promise<URL | undefined> {
    const named = (await this.#metadata())[endpoint];
    if (named === undefined) return undefined;
    const { internalOrigin, allowHttp } = this.settings;
    const { origin, pathname, search } = new URL(named);
    const url = origin === internalOrigin?.to ? internalOrigin.from + pathname + search : named;
    if (!/^https?:/.test(url) || !isSecureUrl(url, allowHttp)) {
      throw new Error(`the provider's ${endpoint} ${quote(named)} is not HTTPS`);
    }
    return new URL(url);
  }

  /** Renewed in the background, and the last good one serves through an outage. */
  async #metadata(): Promise<oauth.AuthorizationServer> {
    if (performance.now() >= this.#discoverAt) {
      this.#discoverAt = Infinity;
      this.#discovery = this.#discover();
      this.#discovery.then(
        () => (this.#discoverAt = performance.now() + REDISCOVER),
        () => (this.#discoverAt = performance.now() + RETRY),
      );
    }
    return this.#server ?? this.#discovery!;
  }

  async #discover(): Promise<oauth.AuthorizationServer> {
    const { url: issuer } = this.settings;
    // Entra's metadata for all tenants is under "common", and names the issuer with {tenantid}.
    const metadata = await discover(this.#fetcher, issuer, TIMEOUT, issuer.replaceAll(TENANT, "common"));
    // A provider's word is not enough to send the client's secret to this machine's own ports.
    const { allowHttp, internalOrigin } = this.settings;
    for (const name of ["token_endpoint", "userinfo_endpoint", "introspection_endpoint"]) {
      const url = metadata[name];
      if (typeof url !== "string" || url.startsWith("https:") || !issuer.startsWith("https:") || allowHttp) continue;
      if (new URL(url).origin !== internalOrigin?.to) {
        throw new Error(`the provider's ${name} ${quote(url)} is not HTTPS`);
      }
    }
    return (this.#server = metadata as oauth.AuthorizationServer);
  }

  #auth({ token_endpoint_auth_methods_supported: methods }: oauth.AuthorizationServer): oauth.ClientAuth {
    const { id, secret, auth } = this.settings;
    if (secret === undefined) return oauth.None();
    if ((auth ?? (methods?.includes("client_secret_basic") === false ? "post" : "basic")) === "post") {
      return oauth.ClientSecretPost(secret);
    }
    // The library's own Basic also escapes "-", "_" and ".", which several providers do not undo.
    const credentials = Buffer.from(`${encodeURIComponent(id)}:${encodeURIComponent(secret)}`).toString("base64");
    return (_server, _client, _body, headers) => headers.set("authorization", `Basic ${credentials}`);
  }
}
