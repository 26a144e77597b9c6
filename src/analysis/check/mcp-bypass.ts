// Many MCP servers also speak the older HTTP+SSE transport, which takes tool calls at a path of its own.
import { isPublic } from "../../policy/access.ts";
import { toolsOf } from "../../policy/mcp.ts";
import { type Route, type Table, takesMethod } from "../../policy/table.ts";
import { atBackend, atClient, type Mapping, mappingsByServer } from "../backend-paths.ts";
import { byOutline } from "../outline-index.ts";
import { factsOf, meet, type Outline } from "../outline.ts";
import { type HostProber, named, type Warning } from "./warning.ts";

/** What the SDKs call that path. */
const MESSAGE_SEGMENTS = ["message", "messages"];

interface MessagePath {
  /** The MCP route whose server may listen there. */
  readonly server: Mapping;
  readonly seen: Outline;
}

/** Routes without `mcp` that reach the message path of a server whose tools have rules. */
export function mcpBypasses(table: Table, probers: readonly HostProber[]): Warning[] {
  const proberOf = new Map(probers.map((prober) => [prober.host, prober]));
  const warnings = new Map<Route, Warning>();
  for (const mappings of mappingsByServer(table).values()) {
    const paths = mappings.filter(({ route }) => hasToolRules(route)).flatMap(messagePathsOf);
    if (paths.length === 0) continue;
    const near = byOutline(
      [...new Map(paths.map((path) => [JSON.stringify(path.seen), path])).values()],
      ({ seen }) => seen,
    );
    for (const mapping of mappings) {
      const { host, route } = mapping;
      if (route.access.mcp || !takesMethod(route, "POST")) continue;
      for (const own of factsOf(route.path).examples) {
        for (const path of near(atBackend(mapping, own))) {
          if (warnings.has(route)) break;
          const warning = bypass(proberOf.get(host)!, mapping, own, path);
          if (warning) warnings.set(route, warning);
        }
      }
    }
  }
  return [...warnings.values()];
}

function hasToolRules({ access: { mcp } }: Route): boolean {
  return mcp !== undefined && toolsOf(mcp).some(({ access }) => !isPublic(access));
}

/** At the backend's root, and beside the route's own path. */
function messagePathsOf(server: Mapping): MessagePath[] {
  const parents = factsOf(server.route.path).examples.map((own) => atBackend(server, own).segments.slice(0, -1));
  return [[], ...parents].flatMap((parent) =>
    MESSAGE_SEGMENTS.map((text) => ({ server, seen: { segments: [...parent, { text, open: false }], exact: true } })),
  );
}

function bypass(
  prober: HostProber,
  mapping: Mapping,
  own: Outline,
  { server, seen }: MessagePath,
): Warning | undefined {
  const { route, backend } = mapping;
  const sent = atClient(mapping, own, seen);
  const shared = sent && meet(own, sent);
  const requests = (shared ? prober.probes.paths(shared) : []).map((path) => ({
    method: "POST",
    host: prober.name,
    path,
  }));
  const won = prober.won(route, requests);
  if (!won || won.match.obligations.some(({ route: { access } }) => access.deny || access.mcp)) return undefined;
  return {
    code: "mcp_bypass",
    subject: route,
    isHole: true,
    message: `${route.path.source} reaches a path of ${backend.origin} where MCP servers with the older SSE transport take calls, without the tools' rules of ${server.host.name}${named(server.route)}`,
    example: won.probe,
    fix: `close the example's path with "deny: true" above this route, or serve both paths under one route with "mcp"`,
  };
}
