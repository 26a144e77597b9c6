import { isPublic } from "../../policy/access.ts";
import { asksForToken } from "../../policy/authorize.ts";
import type { Match } from "../../policy/match.ts";
import { withTools } from "../../policy/mcp.ts";
import { fixedHostOf } from "../../policy/outgoing.ts";
import { type Host, type Route, type Table, takesMethod } from "../../policy/table.ts";
import { admitsClientsOf, atBackend, type Mapping, mappingsByServer, rewriteOf } from "../backend-paths.ts";
import { admits, circumstancesFor } from "../circumstances.ts";
import { callerIn } from "../compare.ts";
import { byOutline } from "../outline-index.ts";
import { factsOf, meet, type Outline } from "../outline.ts";
import { simulate } from "../simulate.ts";
import { findToken, type Found } from "../token-search.ts";
import { toolKinds } from "../tools.ts";
import { methodsText } from "../words.ts";
import { type HostProber, named, type Warning } from "./warning.ts";

/** Some paths of a route, as its clients and as its backend see them. */
interface Exposure {
  readonly mapping: Mapping;
  readonly prober: HostProber;
  readonly own: Outline;
  readonly seen: Outline;
}

/** Routes that reach a backend's path which a stricter route protects, by another spelling or by another host. */
export function bypasses(table: Table, probers: readonly HostProber[]): Warning[] {
  const proberOf = new Map(probers.map((prober) => [prober.host, prober]));
  const warnings = new Map<Route, Warning>();
  for (const mappings of mappingsByServer(table).values()) {
    const exposures = mappings.flatMap((mapping) =>
      factsOf(mapping.route.path).examples.map((own) => ({
        mapping,
        prober: proberOf.get(mapping.host)!,
        own,
        seen: atBackend(mapping, own),
      })),
    );
    const guarded = distinct(
      exposures.filter(({ mapping }) => !isPublic(mapping.route.access) || mapping.host.clientCa !== undefined),
    );
    const near = byOutline(guarded, ({ seen }) => seen);
    for (const exposure of exposures) {
      const { route } = exposure.mapping;
      for (const other of near(exposure.seen)) {
        if (warnings.get(route)?.isHole) break;
        const warning = bypass(table, exposure, other);
        if (warning) warnings.set(route, warning);
      }
    }
  }
  return [...warnings.values()];
}

/** A thousand hosts that protect one backend alike count as one. */
function distinct(exposures: readonly Exposure[]): Exposure[] {
  const kinds = new Map<string, Map<string, Exposure>>();
  const lists = new Map<Host, string>();
  const listOf = (host: Host): string =>
    lists.get(host) ??
    lists.set(host, host.routes.map(({ path, methods }) => factsOf(path).key + methodsText(methods)).join()).get(host)!;
  for (const each of exposures) {
    const { route } = each.mapping;
    const kind = JSON.stringify([
      rewriteOf(each.mapping),
      each.own,
      route.order,
      [...(route.methods ?? [])],
      route.access,
      each.mapping.host.clientCa,
      fixedHostOf(route.filters.setHeaders),
    ]);
    const alike = kinds.get(kind) ?? kinds.set(kind, new Map()).get(kind)!;
    const list = listOf(each.mapping.host);
    if (!alike.has(list)) alike.set(list, each);
  }
  return [...kinds.values()].flatMap((alike) => [...alike.values()]);
}

function bypass(table: Table, lax: Exposure, strict: Exposure): Warning | undefined {
  const [{ host, route, backend }, other] = [lax.mapping, strict.mapping];
  const isRewritten = [lax, strict].some(({ mapping }) => mapping.strip > 0 || mapping.base.length > 0);
  const shared =
    route === other.route || (host === other.host && !isRewritten) ? undefined : meet(lax.seen, strict.seen);
  if (shared === undefined) return undefined;
  const [first, second] = [lax, strict].map(({ mapping, prober, own }) => {
    const { probes } = lax.prober;
    const segments = [...probes.fill(own).slice(0, mapping.strip), ...probes.fill(shared).slice(mapping.base.length)];
    const requests = prober.requests(mapping.route, probes.endings(segments, shared.exact));
    return prober.won(
      mapping.route,
      requests.filter(({ method }) => takesMethod(route, method) && takesMethod(other.route, method)),
    );
  });
  if (!first || !second || !asksLess(table, first.match, second.match)) return undefined;
  if (isRewritten) {
    return {
      code: "strip_prefix_bypass",
      isHole: true,
      subject: route,
      message: `${route.path.source} reaches a path of ${backend.origin} that ${named(other.route)} protects`,
      example: first.probe,
      fix: "protect the example's path with a route above this one, or give this route a backend URL with a path of its own",
    };
  }
  // Two hosts may well serve one backend to two groups of people. It surprises where one lets in all of the other's, and more.
  if (asksLess(table, second.match, first.match)) return undefined;
  const [own, theirs] = [route, other.route].map(({ filters }) => fixedHostOf(filters.setHeaders)?.toLowerCase());
  const areSites = own !== undefined && theirs !== undefined && own !== theirs;
  return {
    code: "shared_backend",
    isHole: !areSites && lax.seen.segments.length <= strict.seen.segments.length,
    subject: route,
    message: `${host.name}${route.path.source} reaches a path of ${backend.origin} that ${other.host.name}${named(other.route)} protects`,
    example: first.probe,
    fix: `protect the example's path on ${host.name} too, or give this route another backend`,
  };
}

/** Whether some rights open `lax` and not `strict`. The two may be on different hosts, so audiences are left out. */
function asksLess(table: Table, lax: Match, strict: Match): boolean {
  if (!admitsClientsOf(strict.host, lax.host)) return true;
  const calls = [[], ...toolKinds([lax, strict]).plain.map((tool) => [tool])];
  return calls.some((tools) => asksLessOf(table, withTools(lax, tools), withTools(strict, tools)));
}

function asksLessOf(table: Table, lax: Match, strict: Match): boolean {
  return circumstancesFor(lax, strict).some((circumstances) => {
    if (!asksForToken(lax)) return !admits(strict, circumstances) || asksForToken(strict);
    const opensStrict = ({
      issuer,
      claims: { [issuer.audienceClaim]: _audience, service: _service, ...claims },
    }: Found): boolean => !simulate(table, strict, { ...callerIn(circumstances), claims, issuer: issuer.name }).refusal;
    return findToken(lax, circumstances, opensStrict) !== undefined;
  });
}
