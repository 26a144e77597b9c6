import { groupBy } from "../../base/memo.ts";
import { isPublic } from "../../policy/access.ts";
import { toolsOf } from "../../policy/mcp.ts";
import { fixedHostOf } from "../../policy/outgoing.ts";
import type { Variables } from "../../policy/path-pattern.ts";
import { backendsOf, forwards, type Host, type Route, type Table, takesMethod } from "../../policy/table.ts";
import { kindOf } from "../diff/gains.ts";
import { byOutline } from "../outline-index.ts";
import { boundOf, keyOf, type Outline } from "../request/outline.ts";
import {
  admitsClientsOf,
  atBackend,
  detoursOf,
  type Mapping,
  mappingsByServer,
  mappingsOf,
  rewriteOf,
  winning,
} from "../solver/backend-paths.ts";
import { type CallerOptions, implies } from "../solver/callers.ts";
import type { Side } from "../solver/formula.ts";
import { coversPath, methodKinds } from "../solver/requests.ts";
import type { Answer } from "../solver/solve.ts";
import { methodsText } from "../words.ts";
import { gravest } from "./order.ts";
import { type HostProber, named, type Warning, wayRound } from "./warning.ts";

/** Routes that reach a backend's path which a stricter route protects, by another spelling or by another host. */
export function bypasses(table: Table, probers: readonly HostProber[], findsAll = false): Warning[] {
  const proberOf = new Map(probers.map((prober) => [prober.host, prober]));
  const denials = groupBy(probers.flatMap(deniedMappings), ({ server }) => server);
  return [...mappingsByServer(table)].flatMap(([server, own]) => {
    const mappings = [...own, ...(denials.get(server) ?? [])];
    const isRewritten = ({ strip, base }: Mapping): boolean => strip > 0 || base.length > 0;
    if (mappings.every((each) => each.host === mappings[0]!.host && !isRewritten(each))) return [];
    const seenBy = (mapping: Mapping): Outline => atBackend(mapping, boundOf(mapping.route.path));
    const guarded = mappings.filter(({ route, host }) => !isPublic(route.access) || host.clientCa !== undefined);
    // A thousand hosts that protect one backend alike are asked about once, unless some request does get round them.
    const kinds = [...groupBy(guarded, protectionOf).values()];
    const near = byOutline(kinds, ([first]) => seenBy(first!));
    return mappings
      .filter(({ route }) => forwards(route))
      .flatMap((lax) => {
        const found: Warning[] = [];
        for (const alike of near(seenBy(lax))) {
          const others = alike.filter(
            (strict) =>
              strict.route !== lax.route && (strict.host !== lax.host || isRewritten(lax) || isRewritten(strict)),
          );
          if (others.length === 0 || !wayPast(proberOf, lax, others[0]!, false)) continue;
          for (const strict of others) {
            const own = bypass(proberOf, lax, strict, lax.strip > 0 || rewriteOf(lax) !== rewriteOf(strict));
            found.push(...own);
            if (own.length > 0 && !findsAll) break;
          }
          if (!findsAll && found.some(({ isHole }) => isHole)) break;
        }
        return findsAll ? found : gravest(found);
      });
  });
}

/** A `deny` on a host that has no backend of its own closes a part of what a later route leads to. */
function deniedMappings({ host, meeting }: HostProber): Mapping[] {
  return host.routes
    .filter((route) => route.access.deny && backendsOf(route).length === 0)
    .flatMap((route) =>
      meeting(boundOf(route.path))
        .filter((later) => later.order > route.order && coversPath(later.path, route.path))
        .slice(0, 1)
        .flatMap((later) => mappingsOf(host, later).map((mapping) => ({ ...mapping, route }))),
    );
}

function protectionOf(mapping: Mapping): string {
  const { route, host } = mapping;
  const methods = methodsText(route.methods);
  return JSON.stringify([
    rewriteOf(mapping),
    keyOf(route.path),
    methods,
    kindOf(route),
    host.clientCa,
    fixedHostOf(route.filters.setHeaders),
  ]);
}

/** A request of `lax` for a backend's path that `strict` would refuse the same caller. Audiences are left out, as hosts differ in those. */
function wayPast(
  proberOf: ReadonlyMap<Host, HostProber>,
  lax: Mapping,
  strict: Mapping,
  mustWin: boolean,
  more: CallerOptions = {},
): Answer {
  const [site, other] = [proberOf.get(lax.host)!, proberOf.get(strict.host)!];
  const needsCertificate = !admitsClientsOf(strict.host, lax.host);
  const rightsOf = (values: Variables | string): Side => ({ ...other.alone(strict.route, values), asks: "rights" });
  const isTwin = keyOf(lax.route.path) === keyOf(strict.route.path) && rewriteOf(lax) === rewriteOf(strict);
  if (!needsCertificate && implies(site.alone(lax.route), rightsOf(isTwin ? "" : "other"))) return undefined;
  const methods = methodKinds([...lax.host.routes, ...(mustWin ? strict.host.routes : [strict.route])]).filter(
    (method) => takesMethod(lax.route, method) && takesMethod(strict.route, method),
  );
  return site.solver.first(
    detoursOf(lax, strict, other).map((detour) => {
      const { paths, winner } = winning(detour, strict.route);
      const condition = { paths, ...(mustWin && { winner }), ...(!needsCertificate && { fails: rightsOf }) };
      return { site, route: lax.route, methods, conditions: [condition], ...more };
    }),
  );
}

function bypass(
  proberOf: ReadonlyMap<Host, HostProber>,
  lax: Mapping,
  strict: Mapping,
  isRewritten: boolean,
): Warning[] {
  const { host, route, backend } = lax;
  const answer = wayPast(proberOf, lax, strict, true);
  if (isRewritten) {
    // A route that spells out a deeper path of the backend is an exception that was written on purpose.
    const isDeeper =
      lax.strip === 0 &&
      lax.base.length === 0 &&
      strict.strip > 0 &&
      route.path.fixedDepth > strict.base.length + strict.route.path.fixedDepth - strict.strip;
    const [here, there] = host === strict.host ? ["", ""] : [host.name, strict.host.name];
    return wayRound(answer, strict.route, {
      code: "strip_prefix_bypass",
      subject: route,
      isHole: !isDeeper && !areToldApart(route, strict.route),
      message: `${here}${route.path.source} reaches a path of ${backend.origin} that ${there}${named(strict.route)} protects`,
      fix: "protect the example's path with a route above this one, or give this route a backend URL with a path of its own",
    });
  }
  // Two hosts may well serve one backend to two groups of people. It surprises where one lets in all of the other's, and more.
  if (answer === undefined) return [];
  const skipsTools =
    strict.route.access.mcp &&
    !route.access.mcp &&
    toolsOf(strict.route.access.mcp).some(({ access }) => !isPublic(access));
  const areGroups =
    !strict.route.access.deny &&
    !skipsTools &&
    wayPast(proberOf, strict, lax, true, { tools: [undefined] }) !== undefined;
  if (areGroups && strict.route.path.fixedDepth <= route.path.fixedDepth) return [];
  const [own, theirs] = [route, strict.route].map(({ filters }) => fixedHostOf(filters.setHeaders)?.toLowerCase());
  const areSites = own !== undefined && theirs !== undefined && own !== theirs;
  const isLonger = coversPath(strict.route.path, route.path) && route.path.fixedDepth > strict.route.path.fixedDepth;
  return wayRound(answer, strict.route, {
    code: "shared_backend",
    subject: route,
    isHole: !areSites && !isLonger && !areGroups,
    message: `${host.name}${route.path.source} reaches a path of ${backend.origin} that ${strict.host.name}${named(strict.route)} protects`,
    fix: `protect the example's path on ${host.name} too, or give this route another backend`,
  });
}

/** Both are protected, and each tells the backend which it is by a header of its own, such as a tenant's. */
function areToldApart(lax: Route, strict: Route): boolean {
  const fixed = ({ filters }: Route, key: string): string | undefined => {
    const value = filters.setHeaders.find((header) => header.key === key)?.value;
    return value?.every((part) => typeof part === "string") ? value.join("") : undefined;
  };
  return (
    !isPublic(lax.access) &&
    !strict.access.deny &&
    lax.filters.setHeaders.some(({ key }) => {
      const [own, theirs] = [fixed(lax, key), fixed(strict, key)];
      return own !== undefined && theirs !== undefined && own !== theirs;
    })
  );
}
