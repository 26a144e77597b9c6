// Warnings about issuers, and about what rules ask of tokens.
import type { Config } from "../../config/config.ts";
import { issuersOf, tokenRuleOf } from "../../policy/access.ts";
import { isScopeClaim } from "../../policy/claims.ts";
import { featureOf, toolsOf } from "../../policy/mcp.ts";
import type { Rule } from "../../policy/rule.ts";
import { type Route, takesTokens } from "../../policy/table.ts";
import { templateText } from "../../policy/template.ts";
import { loginsFor } from "../logins.ts";
import { circumstancesFor } from "../request/circumstances.ts";
import { withinBudget } from "../solver/budget.ts";
import { candidates } from "../solver/callers.ts";
import { methodsOf } from "../solver/requests.ts";
import type { Witness } from "../solver/solve.ts";
import { type HostProber, named, type Warning } from "./warning.ts";

/** Claims that hold one value in any real token. */
const SINGLE = ["azp", "client_id", "service", "user"];

export function unsatisfiable(prober: HostProber, route: Route): Warning[] {
  const token = tokenRuleOf(route.access);
  const own = token && prober.won(route);
  // Where a guard admits no one, `lookalikeGuard` says so.
  const [circumstances] = own ? circumstancesFor(own.match) : [];
  if (!own || !circumstances) return [];
  const warn = (why: string, fix: string): Warning[] => [
    {
      code: "unsatisfiable_rule",
      subject: route,
      message: `no token can pass ${route.path.source}: ${why}`,
      example: own.probe,
      fix,
    },
  ];
  if (asksSpacedScope(token.rule)) {
    return warn("a token's scopes are split on spaces", "write {all: [a, b]} for both, or [a, b] for either");
  }
  if (canPass(prober, own, undefined)) return [];
  const guard = own.match.obligations.slice(1).find((each) => tokenRuleOf(each.route.access))?.route;
  if (guard) {
    return warn(
      `it would have to satisfy the guard ${named(guard)} too`,
      `move it above line ${guard.line}, or give both the same issuers`,
    );
  }
  return warn(
    "its rule and its issuer ask one claim for two values, or for one that tokens are refused for",
    "remove one of the requirements",
  );
}

/** Warns of each tool that no token can call, on an MCP route that some token can pass. */
export function uncallableTools(prober: HostProber, route: Route): Warning[] {
  const own = route.access.mcp && prober.won(route);
  const [circumstances] = own ? circumstancesFor(own.match) : [];
  if (!own || !circumstances || unsatisfiable(prober, route).length > 0) return [];
  return toolsOf(route.access.mcp).flatMap(({ name, access: { token } }) => {
    const isSpaced = token && asksSpacedScope(token.rule);
    // No tool is listed as "*", so that name gets the rule for all others.
    if (!token || (!isSpaced && canPass(prober, own, name))) return [];
    return {
      code: "unsatisfiable_rule",
      subject: route,
      message: `no token can ${featureOf(name) ? `use the ${featureOf(name)}` : `call the tool ${name}`} of ${route.path.source}`,
      example: own.probe,
      fix: isSpaced
        ? "write its scopes as {all: [a, b]} for both, or [a, b] for either"
        : 'ask for nothing that contradicts the route\'s rule, or write "deny: true"',
    };
  });
}

/** False only if it is proved that no real token passes any request of the route. */
function canPass(site: HostProber, { match }: Witness, tool: string | undefined): boolean {
  const options = { tools: [tool], alsoSingle: SINGLE };
  const usual = withinBudget(
    (budget) => !candidates({ table: site.table, demand: match }, [], options, budget).next().done,
  );
  return Boolean(
    usual || site.solver.solve({ site, route: match.route, methods: methodsOf(site.host, match.route), ...options }),
  );
}

function asksSpacedScope({ requirements }: Rule): boolean {
  return requirements.some(({ source, key, values, all }) => {
    const spaced = values.filter((value) => templateText(value).includes(" ")).length;
    return source === "claim" && isScopeClaim(key.map(templateText).join(".")) && spaced >= (all ? 1 : values.length);
  });
}

export function sharedAudiences(probers: readonly HostProber[]): Warning[] {
  const owners = new Map<string, HostProber>();
  return probers.flatMap((prober) => {
    const { host } = prober;
    let warning: Warning | undefined;
    // A session counts on its own host alone, and GitHub gives nothing else.
    for (const route of takesTokens(host) ? host.routes : []) {
      for (const { issuer, audience: audiences } of tokenRuleOf(route.access)?.issuers ?? []) {
        if (issuer.isGitHub) continue;
        for (const audience of audiences ?? [host.name]) {
          const key = JSON.stringify([issuer.keySource, issuer.iss, issuer.audienceClaim, audience]);
          const owner = owners.get(key) ?? owners.set(key, prober).get(key)!;
          if (
            owner === prober ||
            warning ||
            [route, owner.host].some(({ ignore }) => ignore.includes("shared_audience"))
          ) {
            continue;
          }
          const message = `${host.name} and ${owner.host.name} share the audience ${audience}, so either's backend can replay its tokens on the other`;
          warning = {
            code: "shared_audience",
            subject: host,
            message,
            example: prober.won(route)?.probe,
            fix: 'give each host its own "audience"',
          };
        }
      }
    }
    return warning ?? [];
  });
}

export function unusedIssuers({ issuers, table }: Config): Warning[] {
  const used = new Set(
    [...table.hosts.values()].flatMap((host) =>
      host.routes.flatMap((route) => [...issuersOf(route.access), ...loginsFor(host, route)]),
    ),
  );
  return issuers
    .filter(({ issuer, written }) => !used.has(issuer) && written.revocations === undefined && !issuer.isOwn)
    .map(({ issuer: { name }, place, written: { ignore = [] } }) => ({
      code: "unused_issuer",
      subject: { ...place, ignore },
      message: `no route takes tokens of the issuer ${name}`,
      example: undefined,
      fix: `remove it, or name it in a host's or a route's "issuers"`,
    }));
}
