// A path with a variable is another request for each person: /tenants/acme for one, /tenants/globex for the next.
import { findByHost } from "../../http/host-name.ts";
import { tokenRuleOf } from "../../policy/access.ts";
import type { Holder } from "../../policy/holders.ts";
import type { Match } from "../../policy/match.ts";
import { toolsOf, withTools } from "../../policy/mcp.ts";
import { NO_VARIABLES } from "../../policy/path-pattern.ts";
import { ENCODED_SLASH } from "../../policy/path.ts";
import { requirementsOf, type Rule } from "../../policy/rule.ts";
import type { Host, Route } from "../../policy/table.ts";
import { namesIn, templateText } from "../../policy/template.ts";
import { type Binding, bindingsFrom } from "../reach.ts";
import { encodePath, type Probe } from "../solver/requests.ts";
import { NAME_CLAIMS, type People } from "./people.ts";

export function calling(match: Match, tool: string | undefined): Match {
  return tool === undefined ? match : withTools(match, [tool]);
}

/** A route's rule and those of its tools as one, to find the variables in. */
function ruleOf({ access }: Route): Rule {
  const all = [access, ...(access.mcp ? toolsOf(access.mcp).map((tool) => tool.access) : [])];
  return { requirements: [], anyOf: all.flatMap((each) => tokenRuleOf(each)?.rule ?? []) };
}

/** The values of a rule's variables that someone could meet. The first binds none, and so tries a wildcard right. */
export function bindingsFor({ holders }: People, holder: Holder, rule: Rule | undefined): Binding[] {
  let texts: readonly string[] | undefined;
  return bindingsFrom(rule, ({ source, key }) =>
    source === "claim" && NAME_CLAIMS.includes(key.map(templateText).join("."))
      ? [holder.sub]
      : (texts ??= holders.holdings(holder).texts),
  );
}

/** The names under a wildcard host on which someone has a right. */
export function namesFor({ holders, table }: People, holder: Holder, host: Host): string[] {
  if (!host.name.startsWith("*")) return [];
  const services = new Set(holders.holdings(holder).services);
  return [...services].filter((name) => !name.includes("*") && findByHost(table.hosts, name) === host);
}

/** The request with these values in its route's variables. */
export function rebound({ route, variables, target }: Match, probe: Probe, binding: Binding): Probe {
  if (binding.size === 0) return probe;
  const spell = (values: Binding): string =>
    route.path.stem
      .map((part) => {
        if (typeof part === "string") return part;
        const value = values.get(part.name) ?? variables.get(part.name)!;
        return part.pattern === undefined ? value.replaceAll("/", ENCODED_SLASH) : value;
      })
      .join("");
  return { ...probe, path: encodePath(spell(binding) + target.text.slice(spell(variables).length)) };
}

export interface Variant {
  readonly probe: Probe;
  readonly binding: Binding;
}

/** Each person's own variants of a request. */
export function variantsFor(people: People, match: Match, probe: Probe): (holder: Holder) => Variant[] {
  const rule = ruleOf(match.route);
  const hasVariables = requirementsOf(rule).some(({ key, values }) =>
    [...key, ...values].some((each) => namesIn(each).length > 0),
  );
  return (holder) => {
    const hosts = [probe.host, ...namesFor(people, holder, match.host)];
    return (hasVariables ? bindingsFor(people, holder, rule) : [NO_VARIABLES]).flatMap((binding) =>
      hosts.map((host) => ({ probe: { ...rebound(match, probe, binding), host }, binding })),
    );
  };
}

/** Remembers what is worked out for a request. */
export function byProbe<T>(make: (variant: Variant) => T): (variant: Variant) => T {
  const known = new Map<string, T>();
  return (variant) => {
    const key = variant.probe.host + variant.probe.path;
    return known.get(key) ?? known.set(key, make(variant)).get(key)!;
  };
}
