import { claimsFor } from "../vetted-claims.ts";
import { memo } from "../../base/memo.ts";
import { Refusal } from "../../http/refusal.ts";
import type { Issuer } from "../../policy/table.ts";
import type { Authenticated, Authentication } from "../authenticated.ts";
import type { OwnIssuer, Standing } from "../session/own-issuer.ts";

const OTHER_ISSUER = new Refusal("token_invalid", "the key is from an issuer that this route does not accept");

/** Turns the API keys of the table's own issuer into credentials. */
export class OwnKeys {
  readonly #issuer: Issuer;
  readonly #own: OwnIssuer;
  readonly #known = new WeakMap<Standing, Authenticated>();

  constructor(issuer: Issuer, own: OwnIssuer) {
    this.#issuer = issuer;
    this.#own = own;
  }

  authenticate(key: string): Authentication {
    const found = this.#own.key(key);
    return found instanceof Promise
      ? found.then((settled) => this.#credential(key, settled))
      : this.#credential(key, found);
  }

  #credential(key: string, standing: Standing | Refusal): Authenticated | Refusal {
    if (standing instanceof Refusal) return standing;
    return memo(this.#known, standing, (): Authenticated => ({
      claims: { ...standing.claims, iss: this.#issuer.iss },
      claimsFor,
      keyId: standing.id,
      coversHost: standing.coversHost,
      distrust: ({ isOwn }) => (isOwn ? undefined : OTHER_ISSUER),
      recheck: () => this.authenticate(key),
    }));
  }
}
