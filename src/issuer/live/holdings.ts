// What the store's users hold now, for `replay`.
import { UserError } from "../../base/errors.ts";
import type { Labels } from "../../policy/claims.ts";
import { textsOf } from "../../policy/claims.ts";
import type { Holdings, KnownClaims } from "../../policy/holders.ts";
import { VERSION } from "../db/migrations.ts";
import { takeSnapshot } from "../directory/read.ts";
import { CLIENT_PREFIX } from "../model/clients.ts";
import type { Rights, UserFields } from "../model/model.ts";
import { heldLabels, labelsFrom, pairsOf } from "../model/rights.ts";
import { labelClaims } from "../model/scope.ts";
import { readingStore } from "../store/open.ts";
import { claimsOfKey, sessionClaims } from "../tokens/entitlement.ts";
import { listGrants } from "../tokens/grants.ts";

const OF_TOKEN = new Set(["sub", "user", "groups", "labels", "scope"]);
const OF_SESSION = new Set([...OF_TOKEN, "preferred_username", "name", "email", "email_verified"]);
/** A key never has a second factor. */
const OF_KEY = new Set([...OF_SESSION, "amr"]);

export function readHoldings(location: string): Promise<Holdings> {
  return readingStore(location, async (reader, version) => {
    if (version < VERSION) throw new UserError("the store is of an earlier version: start the proxy on it once");
    const store = await takeSnapshot(reader);
    const grants = new Map(
      [...(await listGrants(reader, "key")), ...(await listGrants(reader, "login"))].map((grant) => [grant.id, grant]),
    );
    const tokens = await reader.db.selectFrom("tokens").select(["jti", "grant_id"]).execute();
    const logins = new Map(tokens.map(({ jti, grant_id }) => [jti, grant_id]));

    return (subject, credential, host) => {
      const user = store.user.get(subject);
      if (user === undefined) return subject.startsWith(CLIENT_PREFIX) ? undefined : "ended";
      if (user.disabled) return "ended";
      const rights = user.groups.map((name) => store.group.get(name)?.rights ?? {});
      const [kind, id = ""] = credential.split(/:(.*)/s);
      if (kind === "session") return { claims: sessionClaims(user, rights, host), names: OF_SESSION };
      const grant = grants.get(kind === "key" ? id : (logins.get(id) ?? ""));
      if (grant?.user !== subject) return atMost(user, rights);
      if (grant.key) {
        const claims = claimsOfKey(user, rights, grant);
        return claims ? { claims, names: OF_KEY } : "ended";
      }
      const own = { sub: subject, user: subject };
      // Without a client, a token holds just what was asked for, and ends when its user may no longer have that.
      if (grant.client === undefined) return { claims: { ...grant.claims, ...own }, names: OF_TOKEN };
      const labels = heldLabels(rights, grant.service ?? host, (grant.claims.labels ?? {}) as Labels);
      const groups = textsOf(grant.claims.groups).filter((group) => user.groups.includes(group));
      // A client may ask for less at each refresh.
      const isUpperBound = grant.refresh !== undefined;
      return { claims: { ...own, groups, ...labelClaims(labels) }, names: OF_TOKEN, isUpperBound };
    };
  });
}

/** For a credential of which the store has no record. It may have been for any service. */
function atMost({ name, groups, authSchema }: UserFields, rights: readonly Rights[]): KnownClaims {
  const pairs = rights.flatMap((each) => Object.values(each).flatMap(pairsOf));
  const names = new Set(["sub", "user"]);
  // A schema may allow any `groups` or `scope`, and a wildcard any label.
  if (authSchema === undefined) names.add("groups");
  if (!pairs.flat().includes("*")) names.add("labels");
  if (names.has("groups") && names.has("labels")) names.add("scope");
  return { claims: { sub: name, user: name, groups, ...labelClaims(labelsFrom(pairs)) }, names, isUpperBound: true };
}
