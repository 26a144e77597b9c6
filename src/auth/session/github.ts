import { calculatePKCECodeChallenge } from "oauth4webapi";
import type { Clock } from "../../base/clock.ts";
import { type Claims, isObject } from "../../policy/claims.ts";
import type { OAuthClient } from "../jwt/oauth-client.ts";
import { type OAuthCall, providerError, refreshError } from "./oauth-errors.ts";
import { type ProviderGrant, LoginError, type LoginRequest, type Provider } from "./provider.ts";

/** How long the claims stand while GitHub cannot be asked. */
const CLAIMS_LIFETIME = 3_600_000;
/** How many pages of one list are read. A page has 100 items. */
const MAX_PAGES = 100;

type Item = Record<string, unknown>;
type Tokens = Pick<ProviderGrant, "accessToken" | "refreshToken">;

/** GitHub speaks OAuth but not OpenID Connect, so the claims come from its REST API. */
export class GitHubProvider implements Provider {
  readonly #client: OAuthClient;
  readonly #clock: Clock;
  readonly #url: string;
  readonly #api: string;

  constructor(client: OAuthClient, clock: Clock) {
    this.#client = client;
    this.#clock = clock;
    this.#url = client.settings.url;
    const { hostname } = new URL(this.#url);
    this.#api =
      hostname === "github.com" || hostname.endsWith(".ghe.com") ? `https://api.${hostname}` : `${this.#url}/api/v3`;
  }

  async authorizationUrl({ redirectUri, state, codeVerifier }: LoginRequest, afresh: boolean): Promise<URL> {
    const { id, scopes = ["read:org", "user:email"], params } = this.#client.settings;
    const query = new URLSearchParams({
      ...params,
      ...(afresh && { prompt: "select_account" }),
      client_id: id,
      redirect_uri: redirectUri,
      scope: scopes.join(" "),
      state,
      code_challenge: await calculatePKCECodeChallenge(codeVerifier),
      code_challenge_method: "S256",
    });
    return new URL(`${this.#url}/login/oauth/authorize?${query.toString()}`);
  }

  async redeem(callback: URLSearchParams, { redirectUri, codeVerifier }: LoginRequest): Promise<ProviderGrant> {
    const [code, error, iss] = ["code", "error", "iss"].map((name) => callback.get(name));
    const call = { redirectUri, secrets: [code] };
    if (iss && iss !== this.#url && iss !== `${this.#url}/login/oauth`) {
      throw new LoginError("login_failed", "the callback's iss is another provider's");
    }
    if (error) throw providerError(error, callback.get("error_description") ?? undefined, call);
    if (!code) throw new LoginError("login_failed", "the callback has no code");
    return this.#grant(await this.#tokens({ code, redirect_uri: redirectUri, code_verifier: codeVerifier }, call));
  }

  async refresh(old: ProviderGrant, keep: (changes: Partial<ProviderGrant>) => Promise<void>): Promise<ProviderGrant> {
    let tokens: Tokens = old;
    // Only a GitHub App's tokens expire, and come with a refresh token.
    if (old.refreshToken !== undefined) {
      tokens = await this.#tokens(
        { grant_type: "refresh_token", refresh_token: old.refreshToken },
        { secrets: [old.refreshToken] },
      );
      await keep(tokens);
    }
    const grant = await this.#grant(tokens);
    if (grant.sources.id_token.sub === old.sources.id_token.sub) return grant;
    throw new LoginError("login_failed", "the token is now another person's");
  }

  async signOutUrl(): Promise<URL | undefined> {
    const { logoutUrl } = this.#client.settings;
    return logoutUrl === undefined ? undefined : new URL(logoutUrl);
  }

  async namesItself(): Promise<boolean> {
    return false;
  }

  async #tokens(form: Record<string, string>, call: OAuthCall): Promise<Tokens> {
    const { id, secret = "" } = this.#client.settings;
    const response = await this.#client.fetch(`${this.#url}/login/oauth/access_token`, {
      method: "POST",
      headers: { accept: "application/json", "content-type": "application/x-www-form-urlencoded" },
      body: new URLSearchParams({ ...form, client_id: id, client_secret: secret }),
    });
    // Its errors come with the status 200.
    const body = response.ok ? await jsonOf(response) : undefined;
    const {
      error,
      error_description: description,
      access_token: accessToken,
      refresh_token: refreshToken,
    } = isObject(body) ? body : {};
    if (typeof error === "string" && form.refresh_token) throw refreshError(400, error, textOf(description), call);
    if (typeof error === "string") throw providerError(error, textOf(description), call);
    if (typeof accessToken !== "string") {
      throw new LoginError("login_unavailable", `GitHub answered ${response.status}, with no token`);
    }
    return { accessToken, refreshToken: textOf(refreshToken) };
  }

  async #grant({ accessToken, refreshToken }: Tokens): Promise<ProviderGrant> {
    const expires = this.#clock() + CLAIMS_LIFETIME;
    const sources = { id_token: await this.#claims(accessToken) };
    return { sources, accessToken, refreshToken, idToken: undefined, tokenIds: [], expires, canRefresh: true };
  }

  /** One request after another, as GitHub asks of its clients. */
  async #claims(token: string): Promise<Claims> {
    const response = await this.#get(`${this.#api}/user`, token);
    const user = await jsonOf(response);
    if (!isObject(user) || typeof user.id !== "number") {
      throw new LoginError("login_unavailable", `GitHub answered ${response.status} for /user, with no user`);
    }
    const email = (await this.#list("/user/emails", token)).find(
      ({ primary, verified }) => primary === true && verified === true,
    )?.email;
    const orgs = (await this.#list("/user/orgs", token)).map(({ login }) => login);
    const teams = (await this.#list("/user/teams", token)).flatMap(({ organization, slug }) =>
      isObject(organization) ? `${String(organization.login)}/${String(slug)}` : [],
    );
    return {
      iss: this.#url,
      sub: String(user.id),
      login: user.login,
      ...(email !== undefined && { email, email_verified: true }),
      orgs,
      teams,
    };
  }

  async #list(path: string, token: string): Promise<Item[]> {
    const items: Item[] = [];
    for (let page = 1; page <= MAX_PAGES; page++) {
      const response = await this.#get(`${this.#api}${path}?per_page=100&page=${page}`, token);
      // The token lacks the scope for this list, which grants nothing then.
      if (page === 1 && (response.status === 403 || response.status === 404)) return [];
      const body = await jsonOf(response);
      if (!Array.isArray(body)) {
        throw new LoginError("login_unavailable", `GitHub answered ${response.status} for ${path}, with no list`);
      }
      items.push(...body.filter(isObject));
      // The link's own URL is not followed, so the token goes nowhere else.
      if (!/rel="next"/.test(response.headers.get("link") ?? "")) return items;
    }
    throw new LoginError("login_failed", `GitHub's ${path} has more than ${MAX_PAGES} pages`);
  }

  async #get(url: string, token: string): Promise<Response> {
    const headers = { accept: "application/vnd.github+json", authorization: `Bearer ${token}` };
    const response = await this.#client.fetch(url, { method: "GET", headers });
    const { status } = response;
    if (status === 401) throw new LoginError("login_refused", "GitHub no longer accepts the token");
    if (status === 429 || (status === 403 && (await isRateLimit(response)))) {
      throw new LoginError("login_unavailable", "GitHub's rate limit is reached", {
        retryAfter: this.#pause(response.headers),
      });
    }
    return response;
  }

  #pause(headers: Headers): number {
    const reset =
      headers.get("x-ratelimit-remaining") === "0"
        ? Number(headers.get("x-ratelimit-reset")) * 1000 - this.#clock()
        : 0;
    const asked = Number(headers.get("retry-after")) * 1000 || reset;
    return Math.min(asked > 0 ? asked : 60_000, CLAIMS_LIFETIME);
  }
}

async function isRateLimit(response: Response): Promise<boolean> {
  const { headers } = response;
  return (
    headers.has("retry-after") ||
    headers.get("x-ratelimit-remaining") === "0" ||
    /rate limit/i.test(await response.clone().text())
  );
}

function jsonOf(response: Response): Promise<unknown> {
  return response.json().catch(() => undefined);
}

function textOf(value: unknown): string | undefined {
  return typeof value === "string" ? value : undefined;
}
