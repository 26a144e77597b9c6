// What a route's backend may be told depends on the other routes that lead there.
import type { Steps } from "../base/steps.ts";
import { looksAtTokens } from "../policy/access.ts";
import { serversOf } from "../policy/backend.ts";
import type { Host, Route } from "../policy/table.ts";
import { filledHeaders } from "./compile-headers.ts";

type Linked = { -readonly [K in "ownedHeaders" | "isBystander"]: Route[K] };

/** The last step of compiling: fills in `ownedHeaders` and `isBystander`. */
export function* linkRoutes(hosts: readonly Host[]): Steps<void> {
  const filledAt = new Map<string, Set<string>>();
  for (const route of hosts.flatMap(({ routes }) => routes)) {
    for (const server of serversOf(route)) {
      filledAt.set(server, addAll(filledAt.get(server) ?? new Set(), filledHeaders(route.filters)));
    }
    yield;
  }
  for (const { routes } of hosts) {
    const ofHost = new Set(routes.flatMap(({ filters }) => filledHeaders(filters)));
    const judging = routes.filter(looksAtTokens);
    const getTokens = new Set(judging.filter(({ filters }) => filters.forwardToken !== false).flatMap(serversOf));
    const owned = new Map<string, Set<string>>();
    for (const route of routes) {
      const servers = serversOf(route);
      const key = servers.join(" ");
      if (!owned.has(key)) {
        owned.set(
          key,
          addAll(
            new Set(ofHost),
            servers.flatMap((server) => [...filledAt.get(server)!]),
          ),
        );
      }
      const linked: Linked = route;
      linked.ownedHeaders = owned.get(key)!;
      linked.isBystander =
        judging.length > 0 && !route.filters.forwardToken && servers.some((server) => !getTokens.has(server));
      yield;
    }
  }
}

function addAll(set: Set<string>, items: readonly string[]): Set<string> {
  for (const item of items) set.add(item);
  return set;
}
