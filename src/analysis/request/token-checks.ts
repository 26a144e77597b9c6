// The search for gains looks at claims. What an issuer asks of a token's form and age is compared here.
import { issuersOf } from "../../policy/access.ts";
import type { Issuer, Route } from "../../policy/table.ts";

/** The kinds of token that `now` takes and `old` did not. */
export function looserChecks(old: Issuer, now: Issuer): string[] {
  const [was, is] = [old.introspect, now.introspect];
  return [
    old.typ !== undefined && old.typ !== now.typ && "tokens of another typ",
    (now.maxAge ?? Infinity) > (old.maxAge ?? Infinity) && "older tokens",
    now.decrypts !== undefined && now.decrypts !== old.decrypts && "tokens that are encrypted to another key",
    is && is.provider !== was?.provider && "opaque tokens that it did not ask about",
    is && was && is.cache > was.cache && "revoked tokens for longer",
    was?.always && !is?.always && "JWTs that their issuer would call inactive",
    is?.always && !was?.always && "JWTs on their issuer's word, with the claims that it answers",
  ].filter((each) => typeof each === "string");
}

/** Requests that `former` had may now be judged by another entry with the same keys. */
export function movedIssuerDoubts(where: string, former: Route, route: Route): string[] {
  const formers = issuersOf(former.access);
  return issuersOf(route.access)
    .filter(({ name }) => !formers.some((each) => each.name === name))
    .flatMap((issuer) =>
      formers
        .filter(({ name, keySource }) => keySource === issuer.keySource && name !== issuer.name)
        .flatMap((former) =>
          looserChecks(former, issuer).map(
            (what) =>
              `requests to ${where} may have moved from the issuer ${former.name} to ${issuer.name}, which takes ${what}`,
          ),
        ),
    );
}
