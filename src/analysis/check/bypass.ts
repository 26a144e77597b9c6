import { groupBy } from "../../base/memo.ts";
import { isPublic } from "../../policy/access.ts";
import { fixedHostOf } from "../../policy/outgoing.ts";
import type { Variables } from "../../policy/path-pattern.ts";
import { forwards, type Host, type Table, takesMethod } from "../../policy/table.ts";
import {
  admitsClientsOf,
  atBackend,
  detoursOf,
  type Mapping,
  mappingsByServer,
  rewriteOf,
  winning,
} from "../backend-paths.ts";
import { kindOf } from "../diff/gains.ts";
import { byOutline } from "../outline-index.ts";
import { boundOf, keyOf, type Outline } from "../outline.ts";
import { coversPath, methodKinds } from "../requests.ts";
import { type CallerOptions, implies } from "../solver/callers.ts";
import type { Side } from "../solver/formula.ts";
import type { Answer } from "../solver/solve.ts";
import { methodsText } from "../words.ts";
import { gravest } from "./order.ts";
import type { HostProber } from "./warning.ts";
import { named, type Warning, wayRound } from "./warning.ts";

/** Routes that reach a backend's path which a stricter route protects, by another spelling or by another host. */
export function bypasses(table: Table, probers: readonly HostProber[], findsAll = false): Warning[] {
  const proberOf = new Map(probers.map((prober) => [prober.host, prober]));
  return [...mappingsByServer(table).values()].flatMap((mappings) => {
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
    return wayRound(answer, strict.route, {
      code: "strip_prefix_bypass",
      subject: route,
      isHole: true,
      message: `${route.path.source} reaches a path of ${backend.origin} that ${named(strict.route)} protects`,
      fix: "protect the example's path with a route above this one, or give this route a backend URL with a path of its own",
    });
  }
  // Two hosts may well serve one backend to two groups of people. It surprises where one lets in all of the other's, and more.
  if (
    answer === undefined ||
    (!strict.route.access.deny && wayPast(proberOf, strict, lax, true, { tools: [undefined] }))
  ) {
    return [];
  }
  const [own, theirs] = [route, strict.route].map(({ filters }) => fixedHostOf(filters.setHeaders)?.toLowerCase());
  const areSites = own !== undefined && theirs !== undefined && own !== theirs;
  const isLonger = coversPath(strict.route.path, route.path) && route.path.fixedDepth > strict.route.path.fixedDepth;
  return wayRound(answer, strict.route, {
    code: "shared_backend",
    subject: route,
    isHole: !areSites && !isLonger,
    message: `${host.name}${route.path.source} reaches a path of ${backend.origin} that ${strict.host.name}${named(strict.route)} protects`,
    fix: `protect the example's path on ${host.name} too, or give this route another backend`,
  });
}
