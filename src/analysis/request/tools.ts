// The tool that a request calls. Few names matter, and a proof tries each.
import type { Demand } from "../../policy/match.ts";
import { featureOf } from "../../policy/mcp.ts";

/** A name of each kind that these demands tell apart. */
export interface ToolKinds {
  /** The listed ones, and one that stands for all others. */
  readonly plain: readonly string[];
  /** For each listed one, a name that could be taken for it. Only a route that lists it refuses that. */
  readonly misspelt: readonly string[];
}

export function toolKinds(demands: readonly Demand[]): ToolKinds {
  const servers = demands.flatMap(({ obligations }) => obligations.flatMap(({ route }) => route.access.mcp ?? []));
  if (servers.length === 0) return { plain: [], misspelt: [] };
  const listed = new Set(servers.flatMap(({ tools }) => Object.values(tools).map((tool) => tool!.name)));
  let other = "any_other_tool";
  while (servers.some(({ tools }) => other in tools)) other += "_";
  // No listed name ends in a space.
  const misspell = (name: string): string =>
    [name.toUpperCase(), name.toLowerCase()].find((each) => !listed.has(each)) ?? `${name} `;
  return { plain: [...listed, other], misspelt: [...listed].filter((name) => !featureOf(name)).map(misspell) };
}
