// What the store's users hold now, for `replay`.
import { UserError } from "../../base/errors.ts";
import type { Labels } from "../../policy/claims.ts";
import { textsOf } from "../../policy/claims.ts";
import type { Holdings } from "../../policy/holders.ts";
import { VERSION } from "../db/migrations.ts";
import { takeSnapshot } from "../directory/read.ts";
import { CLIENT_PREFIX } from "../model/clients.ts";
import { heldLabels } from "../model/rights.ts";
import { labelClaims } from "../model/scope.ts";
import { readingStore } from "../store/open.ts";
import { claimsOfKey, sessionClaims } from "../tokens/entitlement.ts";
import { listGrants } from "../tokens/grants.ts";

const OF_TOKEN = new Set(["sub", "user", "groups", "labels", "scope"]);
const OF_SESSION = new Set([...OF_TOKEN, "preferred_username", "name", "email", "email_verified"]);
/** A key never has a second factor. */
const OF_KEY = new Set([...OF_SESSION, "amr"]);
/** Under a wildcard right, a token may hold labels that no list names. */
const OF_ANY = new Set(["sub", "user", "groups"]);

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
      const all = sessionClaims(user, rights, host);
      if (kind === "session") return { claims: all, names: OF_SESSION };
      const grant = grants.get(kind === "key" ? id : (logins.get(id) ?? ""));
      if (grant?.user !== subject) {
        return { claims: all, names: JSON.stringify(rights).includes("*") ? OF_ANY : OF_TOKEN, isUpperBound: true };
      }
      if (grant.key) {
        const claims = claimsOfKey(user, rights, grant);
        return claims ? { claims, names: OF_KEY } : "ended";
      }
      const labels = heldLabels(rights, grant.service ?? host, (grant.claims.labels ?? {}) as Labels);
      const groups = textsOf(grant.claims.groups).filter((group) => user.groups.includes(group));
      return { claims: { sub: subject, user: subject, groups, ...labelClaims(labels) }, names: OF_TOKEN };
    };
  });
}
