// What `mcp` does beside judging tokens and tools, which the search for gains covers.
import { memo } from "../../base/memo.ts";
import { METADATA_PATH } from "../../policy/mcp.ts";
import { PathPattern } from "../../policy/path-pattern.ts";
import { forwards, type Host, type Route } from "../../policy/table.ts";
import { boundOf, keyOf, meet } from "../request/outline.ts";
import { matches, only } from "../solver/cases.ts";
import { lensOf } from "../solver/readings.ts";
import { methodsOf } from "../solver/requests.ts";
import type { Site, Solver } from "../solver/solve.ts";
import type { GainSearch } from "./gains.ts";
import type { RouteOn } from "./headers.ts";

const UNCHECKED = "foreign origins, and bodies that could be read in two ways";
const servers = new WeakMap<Host, Route[]>();
const isMcp = ({ access }: Route): boolean => access.mcp !== undefined;
const mcpRoutes = (host: Host): Route[] => memo(servers, host, () => host.routes.filter(isMcp));

/** For the requests that came by `old`, and that now come by `now`. With the host's search, its guards count too. */
export function lostMcpDoubts(where: string, old: RouteOn, { route }: RouteOn, search?: GainSearch): string[] {
  if (isMcp(route)) return [];
  const name = where + route.path.source;
  if (isMcp(old.route)) return [`${name} is not an MCP route as before, and lets in ${UNCHECKED}`];
  const guard = search?.losesGuard(route, old.route, isMcp, mcpRoutes(old.host));
  return guard
    ? [`on paths that look like the MCP route ${guard.path.source}, ${name} may now let in ${UNCHECKED}`]
    : [];
}

/** The sites whose pages can call the MCP routes of `now`, and could not call those of `old`. */
export function mcpOriginDoubts(where: string, old: Host, now: Host): string[] {
  const origins = [...(now.cors?.origins ?? [])].filter(
    (origin) => !old.cors?.origins.has(origin) && !old.cors?.origins.has("*"),
  );
  return origins.length > 0 && mcpRoutes(old).length > 0 && mcpRoutes(now).length > 0
    ? [`pages of ${origins.join(", ")} can now call the MCP routes of ${where}`]
    : [];
}

/** For a host: new origins for its MCP routes, and metadata's paths that have gone back to the routes. */
export function mcpHostDoubts(solver: Solver, where: string, site: Site, old: Host): string[] {
  const { host } = site;
  const doubts = mcpOriginDoubts(where, old, host);
  const published = (each: Host): Route[] => mcpRoutes(each).filter(({ access }) => access.mcp!.servers.length > 0);
  const kept = new Set(published(host).map(({ path }) => keyOf(path)));
  for (const { path } of published(old).filter((former) => !kept.has(keyOf(former.path)))) {
    const metadata = new PathPattern(METADATA_PATH + path.source.replace(/\/$/, ""));
    const taker = host.routes.find((route) => {
      if (!forwards(route) || !meet(boundOf(route.path), boundOf(metadata))) return false;
      const conditions = [{ paths: only(matches(metadata, lensOf(route).normal)) }];
      return solver.solve({ site, route, methods: methodsOf(host, route), conditions, anyCaller: true });
    });
    if (taker) {
      doubts.push(
        `the path of the metadata of ${where}${path.source} now leads to the backend of ${taker.path.source}`,
      );
    }
  }
  return doubts;
}
