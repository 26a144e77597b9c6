// What sessions and forwarded tokens change, which a search over tokens and rules does not see.
import { forwardsMore } from "../../config/keys/login.ts";
import { issuersOf, tokenRuleOf } from "../../policy/access.ts";
import { spellsOut } from "../../policy/lookalikes.ts";
import { requirementsOf } from "../../policy/rule.ts";
import { type Host, type Issuer, type Route, takesMethod, takesTokens } from "../../policy/table.ts";
import { namesIn, templateText } from "../../policy/template.ts";
import { sharesSessions } from "../../policy/token-rule.ts";
import { counterpart } from "../compare.ts";
import { loginsFor } from "../logins.ts";
import { factsOf } from "../outline.ts";
import { methodsText } from "../words.ts";
import type { RouteOn } from "./headers.ts";
import { layouts } from "./lookalike-paths.ts";
import type { Pairing } from "./pairing.ts";

/** Why the backend may get a token with the requests that came by `old`, and that now come by `now`. */
export function forwardingDoubts(where: string, old: RouteOn, now: RouteOn): string[] {
  const { route } = now;
  const name = where + route.path.source;
  if (route.filters.forwardToken === false || route.access.deny) return [];
  const more = forwardsMore(old.route.filters.forwardToken, route.filters.forwardToken, name);
  if (more) return [more];
  const lost = withholding(old.host).filter((guard) => isLostGuard(guard, old.route, now));
  return [
    ...(sendsSessionTokens(old) ? [] : sessionTokenDoubts(where, now)),
    ...lost.map(
      ({ path }) =>
        `the backend of ${name} now gets tokens on paths that look like ${path.source}, which withheld them`,
    ),
  ];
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

function withholding(host: Host): Route[] {
  if (!withholders.has(host)) {
    withholders.set(
      host,
      host.routes.filter(({ filters }) => filters.forwardToken === false),
    );
  }
  return withholders.get(host)!;
}

function isLostGuard(guard: Route, former: Route, { host, route }: RouteOn): boolean {
  if (guard.order >= former.order) return false;
  const [own, guarded] = [factsOf(route.path), factsOf(guard.path)];
  if (layouts(own.bound, guarded.bound, route.allowEncodedSlash).next().done) return false;
  const isExcused = own.key !== factsOf(former.path).key && spellsOut(route.path, guard.path, false);
  const heirs = isExcused
    ? []
    : withholding(host).filter(({ order, path }) => order < route.order && factsOf(path).key === guarded.key);
  const takers = [guard, former, route];
  // The empty name stands for every method that none of them lists.
  return ["", ...takers.flatMap(({ methods = [] }) => [...methods])].some(
    (method) => takers.every((each) => takesMethod(each, method)) && !heirs.some((heir) => takesMethod(heir, method)),
  );
}

/**
 * A session needs no audience, and a token needs no sign-in, so neither stands for the other.
 * On one host the key `login` speaks for itself; `old` may also be another host's way to the same backend.
 */
export function credentialDoubts(where: string, old: RouteOn, now: RouteOn): string[] {
  if (!tokenRuleOf(old.route.access) || !tokenRuleOf(now.route.access)) return [];
  const isKnown = ({ name }: Issuer): boolean => old.host.login.some((each) => each.name === name);
  const added = loginsFor(now.host, now.route).filter((login) => !isKnown(login));
  return [
    ...(!takesTokens(old.host) && takesTokens(now.host)
      ? [`tokens now open on ${where} what only those who signed in could reach`]
      : []),
    ...(added.length > 0 && old.host.name !== now.host.name
      ? [`those who sign in to ${where} now reach what needed a token for ${old.host.name}`]
      : []),
  ];
}

/** Entries with the same keys take the same tokens, but `client` and `trustEmail` decide whether their address counts. */
export function emailDoubts(where: string, { open, strict, strictNear, affected }: Pairing): string[] {
  const before = strict.host;
  if (
    before === undefined ||
    ![open.table, strict.table].some(({ issuers }) => issuers.some(({ email }) => email !== "unrefuted"))
  ) {
    return [];
  }
  const whoMay = ({ routes }: Host): string =>
    JSON.stringify(routes.map(({ path, methods, access }) => [factsOf(path).key, methodsText(methods), access]));
  if (whoMay(before) === whoMay(open.host)) return [];
  return affected.flatMap((route) =>
    strictNear(factsOf(route.path).bound).flatMap((former) =>
      twinDoubts(where, { host: before, route: former }, { host: open.host, route }, strict.table.issuers),
    ),
  );
}

/** `issuers` are those of the old table. */
export function twinDoubts(where: string, old: RouteOn, now: RouteOn, issuers: readonly Issuer[]): string[] {
  return [...emailTwinDoubts(where, old, now, issuers), ...clientTwinDoubts(where, old, now, issuers)];
}

/** To the search, entries with the same keys are one. To a session they are not, unless they have the same client. */
function clientTwinDoubts(where: string, old: RouteOn, now: RouteOn, issuers: readonly Issuer[]): string[] {
  if (JSON.stringify(old.route.access) === JSON.stringify(now.route.access)) return [];
  return loginsFor(now.host, now.route).flatMap((login) => {
    const former = counterpart({ issuers }, login);
    const twin = issuersOf(old.route.access).find(
      (each) => each.keySource === former.keySource && !sharesSessions(each, former),
    );
    return twin
      ? `on ${where}${now.route.path.source}, those who sign in at ${login.name} may reach what needed the issuer ${twin.name}`
      : [];
  });
}

function emailTwinDoubts(where: string, old: RouteOn, now: RouteOn, issuers: readonly Issuer[]): string[] {
  return issuersOf(now.route.access).flatMap((issuer) => {
    const { keySource } = counterpart({ issuers }, issuer);
    const twin = issuersOf(old.route.access).find(
      (each) =>
        each.keySource === keySource &&
        each.name !== issuer.name &&
        each.email !== issuer.email &&
        !(each.email === "trusted" && issuer.email === "verified"),
    );
    return twin && (readsEmail(old) || readsEmail(now))
      ? `on ${where}${now.route.path.source}, email and email_domain count by the rules of the issuer ${issuer.name}, which differ from those of ${twin.name}`
      : [];
  });
}

function readsEmail({ host, route }: RouteOn): boolean {
  const rules = [tokenRuleOf(route.access)?.rule, ...issuersOf(route.access).map(({ rule }) => rule)];
  const keys = rules.flatMap((rule) => requirementsOf(rule)).map(({ key }) => key[0]!);
  const sent = [...route.filters.identity.map(({ claim }) => claim[0]!), ...(host.assertion?.claims ?? [])];
  return (
    keys.some((key) => namesIn(key).length > 0) ||
    [...keys.map(templateText), ...sent].some((name) => name === "email" || name === "email_domain")
  );
}
