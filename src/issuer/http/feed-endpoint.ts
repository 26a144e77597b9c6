import { Shares } from "../../limits/shares.ts";
import type { Store } from "../db/store.ts";
import { badRequest } from "../model/api-error.ts";
import { RevocationFeed, revocationsIn } from "../tokens/feed.ts";
import { type Endpoint, endpoints } from "./call.ts";

/** In the feed's answers that one address has not read yet. Anyone may ask for the whole feed. */
const MAX_UNSENT_ENTRIES = 2_000_000;
const NUMBERS = ["after", "wait", "leeway", "limit"];

/** `GET /revocations`, which proxies on other machines follow. */
export function feedEndpoints(store: Store, stopping: AbortSignal): Endpoint[] {
  const feed = new RevocationFeed(revocationsIn(store), () => store.now);
  const unsent = new Shares(2 * MAX_UNSENT_ENTRIES, MAX_UNSENT_ENTRIES);
  return endpoints(false, {
    "GET /revocations": async ({ query, left, client, over }) => {
      const [after = 0, wait = 0, leeway = 0, limit = 0] = NUMBERS.map((name) => numberIn(query, name));
      const asked = {
        after,
        wait: wait * 1000,
        leeway: leeway * 1000,
        limit: limit || undefined,
        mark: query.get("mark") ?? undefined,
      };
      const reserve = (entries: number): boolean => {
        const release = unsent.take(client, entries);
        void over.then(release);
        return release !== undefined;
      };
      return { body: await feed.page(asked, () => !left.aborted && !stopping.aborted, reserve) };
    },
  });
}

function numberIn(query: URLSearchParams, name: string): number {
  const value = Number(query.get(name));
  if (!Number.isFinite(value) || value < 0) throw badRequest(`"${name}" must be a number that is not negative`);
  return value;
}
