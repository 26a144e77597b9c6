import { LRUCache } from "lru-cache";
import type { Lookup, Standing } from "../../auth/session/own-issuer.ts";
import { messageOf } from "../../base/errors.ts";
import { memo } from "../../base/memo.ts";
import { Refusal } from "../../http/refusal.ts";
import { EVERYONE, requiresSecondFactor, type Store } from "../db/store.ts";
import { rightsOf } from "../directory/read.ts";
import type { User } from "../model/model.ts";
import { readSignIn } from "../sign-in/records.ts";
import { keyGrant } from "../tokens/api-keys.ts";
import { Judge, sessionClaims } from "../tokens/entitlement.ts";

const ENDED = new Refusal("token_expired", "the session has ended");
const NO_KEY = new Refusal("token_invalid", "the key is unknown, expired or revoked");
const NO_RIGHT = new Refusal("insufficient_scope", "the key's owner has no right on its service");
const MAX_FORGOTTEN = 10_000;

interface Known {
  readonly standing: Standing;
  readonly user: string;
  /** When it ends, or one of the user's memberships does. */
  readonly until: number;
  /** The count of changes from before it was read. */
  readonly asOf: number;
}

/** What sessions and keys stand for. Each is read once, and again only after the store has said that its user changed. */
export class Standings {
  /** The sign-ins and keys that have been used since this was last emptied. */
  readonly used = new Set<string>();
  readonly #store: Store;
  readonly #outage: () => string | undefined;
  readonly #known = new LRUCache<string, Known>({ max: 20_000 });
  readonly #loading = new Map<string, Promise<Standing | Refusal>>();
  readonly #changedAt = new Map<string, number>();
  #allChangedAt = 0;
  #changes = 0;

  /** `outage` says why what is known is too old to serve. */
  constructor(store: Store, outage: () => string | undefined) {
    this.#store = store;
    this.#outage = outage;
  }

  forget(user: string): void {
    this.#changedAt.set(user, ++this.#changes);
    this.#loading.clear();
    if (user !== EVERYONE && this.#changedAt.size < MAX_FORGOTTEN) return;
    this.#changedAt.clear();
    this.#allChangedAt = this.#changes;
  }

  session(id: string, host: string): Lookup {
    return this.#find(`${id} ${host}`, async () => {
      const found = await readSignIn(this.#store, "id", id);
      if (found === undefined || found.signIn.amr.length === 0) return ENDED;
      const { user, signIn } = found;
      if (!signIn.amr.includes("mfa") && (await requiresSecondFactor(this.#store))) return ENDED;
      return {
        user,
        expires: signIn.expires,
        standing: { id, claims: sessionClaims(user, await rightsOf(this.#store, user), host) },
      };
    });
  }

  key(key: string): Lookup {
    return this.#find(key, async () => {
      const [grant, judge] = [await keyGrant(this.#store, key), new Judge(this.#store)];
      if (!grant?.key || grant.expires <= this.#store.now || (await judge.lapse(grant))) return NO_KEY;
      const claims = await judge.keyClaims(grant);
      if (claims === undefined) return NO_RIGHT;
      const standing = {
        id: grant.id,
        coversHost: grant.byTable && claims.service !== undefined,
        claims: { ...claims, exp: grant.expires / 1000 },
      };
      return { user: (await judge.subject(grant.user))!, expires: grant.expires, standing };
    });
  }

  #find(name: string, read: () => Promise<{ user: User; expires: number; standing: Standing } | Refusal>): Lookup {
    const known = this.#known.get(name);
    const isCurrent =
      known &&
      known.asOf >= Math.max(this.#allChangedAt, this.#changedAt.get(known.user) ?? 0) &&
      this.#store.now < known.until;
    const outage = this.#outage();
    if (outage !== undefined) return unreadable(outage);
    if (isCurrent) return (this.used.add(known.standing.id), known.standing);
    // A copy, since a slice would keep the whole header alive in the cache.
    const own = Buffer.from(name).toString();
    return memo(this.#loading, own, () => {
      const asOf = this.#changes;
      const keep = (found: Awaited<ReturnType<typeof read>>): Standing | Refusal => {
        if (found instanceof Refusal) return (this.#known.delete(own), found);
        const { user, expires, standing } = found;
        const until = Math.min(expires, user.expires ?? Infinity, ...(user.ends ?? []).map(([, time]) => time));
        this.#known.set(own, { standing, user: user.name, until, asOf });
        this.used.add(standing.id);
        return standing;
      };
      return read()
        .then(keep, (error: unknown) => unreadable(messageOf(error)))
        .finally(() => asOf === this.#changes && this.#loading.delete(own));
    });
  }
}

function unreadable(detail: string): Refusal {
  return new Refusal("sessions_unavailable", "the issuer's store cannot be read", { detail });
}
