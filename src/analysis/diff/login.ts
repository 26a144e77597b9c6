// What sessions and forwarded tokens change, which a search over tokens and rules does not see.
import { memo } from "../../base/memo.ts";
import { forwardsMore } from "../../config/keys/login.ts";
import { isPublic, looksAtTokens } from "../../policy/access.ts";
import { serversOf } from "../../policy/backend.ts";
import type { Host, Issuer, Route } from "../../policy/table.ts";
import { loginsFor } from "../logins.ts";
import type { GainSearch } from "./gains.ts";
import type { RouteOn } from "./headers.ts";

/** Why the backend may get a token with the requests that came by `old`, and that now come by `now`. */
export function forwardingDoubts(where: string, old: RouteOn, now: RouteOn, search?: GainSearch): string[] {
  const { route } = now;
  const name = where + route.path.source;
  if (route.filters.forwardToken === false || route.access.deny) return [];
  const more = forwardsMore(old.route.filters.forwardToken, route.filters.forwardToken, name);
  if (more) return [more];
  if (
    old.route.isBystander &&
    !route.isBystander &&
    serversOf(old.route).some((each) => serversOf(route).includes(each))
  ) {
    if (isPublic(route.access)) return [`the backend of ${name} now gets tokens that it did not`];
  }
  const lost = [
    search?.losesGuard(
      route,
      old.route,
      withholds,
      memo(withholders, old.host, () => old.host.routes.filter(withholds)),
    ) ?? [],
  ].flat();
  return [
    ...(sendsSessionTokens(old) ? [] : sessionTokenDoubts(where, now)),
    ...lost.map(
      ({ path }) =>
        `the backend of ${name} now gets tokens on paths that look like ${path.source}, which withheld them`,
    ),
  ];
}

export function expiryDoubts(where: string, { route: former }: RouteOn, { route }: RouteOn): string[] {
  return former.filters.closeOnExpiry && !route.filters.closeOnExpiry && [former, route].every(looksAtTokens)
    ? [`streams on ${where}${route.path.source} now outlive a token that expires`]
    : [];
}

/** For requests that carried no session's token to the backend before. */
export function sessionTokenDoubts(where: string, now: RouteOn): string[] {
  return sendsSessionTokens(now)
    ? [`the backend of ${where}${now.route.path.source} now gets the access tokens of those who sign in`]
    : [];
}

function sendsSessionTokens({ host, route }: RouteOn): boolean {
  return route.filters.forwardToken === true && loginsFor(host, route).length > 0;
}

const withholders = new WeakMap<Host, Route[]>();

function withholds({ filters }: Route): boolean {
  return filters.forwardToken === false;
}

/**
 * A session needs no audience, and a token needs no sign-in, so neither stands for the other.
 * On one host the key `login` speaks for itself; `old` may also be another host's way to the same backend.
 */
export function credentialDoubts(where: string, old: RouteOn, now: RouteOn): string[] {
  // An MCP route refuses a token in the query.
  const hasPlaceForToken = ({ host, route }: RouteOn): boolean =>
    host.tokenLocations.some(({ kind }) => kind !== "session" && !(kind === "query" && route.access.mcp));
  const isKnown = ({ name }: Issuer): boolean => old.host.login.some((each) => each.name === name);
  const added = looksAtTokens(old.route) ? loginsFor(now.host, now.route).filter((login) => !isKnown(login)) : [];
  return [
    // For a public route too, since a protected one may guard its lookalikes.
    ...(!hasPlaceForToken(old) && hasPlaceForToken(now)
      ? [`tokens now open on ${where} what no token could reach`]
      : []),
    ...(added.length > 0 && old.host.name !== now.host.name
      ? [`those who sign in to ${where} now reach what needed a token for ${old.host.name}`]
      : []),
  ];
}
