import type { Clock } from "../../base/clock.ts";
import type { Refusal } from "../../http/refusal.ts";
import type { Claims } from "../../policy/claims.ts";
import type { Issuer } from "../../policy/table.ts";
import type { KeyTrust } from "../jwt/key-source.ts";
import { type ClientSettings, OAuthClient } from "../jwt/oauth-client.ts";
import { REVOKED } from "../jwt/revocation-id.ts";
import { unavailable } from "../jwt/verifier.ts";
import { mergeClaims } from "./claims.ts";
import { GitHubProvider } from "./github.ts";
import { OidcProvider } from "./oidc.ts";
import type { OwnIssuer } from "./own-issuer.ts";
import type { Provider, ProviderGrant } from "./provider.ts";

/** One issuer at which people sign in, as one table describes it. */
export class Login {
  readonly issuer: Issuer;
  readonly settings: ClientSettings;
  readonly provider: Provider;
  /** Present if the proxy runs this issuer. */
  readonly own: OwnIssuer | undefined;
  /** The issuer's URL and the client's id. A session that began under others is void. */
  readonly binding: string;
  /** All entries that stand for the same issuer. The revocation feed of each counts. */
  readonly #trusts: readonly KeyTrust[];

  constructor(
    issuer: Issuer,
    settings: ClientSettings,
    trusts: ReadonlyMap<Issuer, KeyTrust & { readonly own?: OwnIssuer | undefined }>,
    clock: Clock,
  ) {
    const client = (): OAuthClient => new OAuthClient(settings, clock);
    this.issuer = issuer;
    this.settings = settings;
    this.own = trusts.get(issuer)!.own;
    this.provider =
      this.own?.provider ??
      (issuer.isGitHub
        ? new GitHubProvider(client(), clock)
        : new OidcProvider(client(), trusts.get(issuer)!.source, clock));
    this.binding = JSON.stringify([settings.url, settings.id]);
    this.#trusts = [...trusts].flatMap(([{ keySource, iss }, trust]) =>
      keySource === issuer.keySource || iss === issuer.iss ? [trust] : [],
    );
  }

  claimsOf({ sources }: ProviderGrant): Claims {
    return mergeClaims(sources, this.settings.claimsFrom, this.issuer.email);
  }

  /** Resolves once each revocation feed has been tried. */
  async ready(): Promise<void> {
    for (const trust of this.#trusts) {
      // The keys may name a feed.
      if (trust.source.keys === undefined) await trust.source.seek(undefined);
      await trust.revocations?.starting;
    }
  }

  revocation({ tokenIds }: ProviderGrant): Refusal | undefined {
    if (this.own) return undefined;
    for (const { revocations: feed } of this.#trusts) {
      if (feed === undefined) continue;
      if (tokenIds.some((id) => feed.has(id))) return REVOKED;
      if (feed.isStale) return unavailable("revocations", this.issuer, feed.problem);
    }
    return undefined;
  }
}
