// Many MCP servers also speak the older HTTP+SSE transport, which takes tool calls at a path of its own.
import { distinctBy } from "../../base/memo.ts";
import { isPublic } from "../../policy/access.ts";
import { toolsOf } from "../../policy/mcp.ts";
import { PathPattern } from "../../policy/path-pattern.ts";
import { percentEncode } from "../../policy/path.ts";
import { forwards, type Route, type Table, takesMethod } from "../../policy/table.ts";
import { atBackend, type Mapping, mappingsByServer } from "../solver/backend-paths.ts";
import { byOutline } from "../outline-index.ts";
import { boundOf, keyOf } from "../request/outline.ts";
import { encodePath } from "../solver/requests.ts";
import { matches, only } from "../solver/cases.ts";
import { toBackend } from "../solver/readings.ts";
import { gravest } from "./order.ts";
import { type HostProber, named, type Warning, wayRound } from "./warning.ts";

/** What the SDKs call that path. */
const MESSAGE_PATHS = ["/message", "/messages", "/messages/"];

interface MessagePath {
  /** The MCP route whose server may listen there. */
  readonly server: Mapping;
  readonly seen: PathPattern;
}

/** Routes without `mcp` that reach the message path of a server whose tools have rules. */
export function mcpBypasses(table: Table, probers: readonly HostProber[]): Warning[] {
  const proberOf = new Map(probers.map((prober) => [prober.host, prober]));
  return [...mappingsByServer(table).values()].flatMap((mappings) => {
    const paths = distinctBy(mappings.filter(({ route }) => hasToolRules(route)).flatMap(messagePathsOf), ({ seen }) =>
      keyOf(seen),
    );
    const near = byOutline(paths, ({ seen }) => boundOf(seen));
    return mappings.flatMap((mapping) => {
      const { host, route } = mapping;
      if (paths.length === 0 || route.access.mcp || !forwards(route) || !takesMethod(route, "POST")) return [];
      return gravest(
        near(atBackend(mapping, boundOf(route.path))).flatMap((path) => bypass(proberOf.get(host)!, mapping, path)),
      );
    });
  });
}

function hasToolRules({ access: { mcp } }: Route): boolean {
  return mcp !== undefined && toolsOf(mcp).some(({ access }) => !isPublic(access));
}

/** At the backend's root, and beside the route's own path. */
function messagePathsOf(server: Mapping): MessagePath[] {
  const parent = atBackend(server, boundOf(server.route.path)).segments.slice(0, -1);
  const beside = parent
    .map(({ text, open }, at) => `/${encodePath(text).replace(/[*:]/g, percentEncode)}${open ? `<v${at}>` : ""}`)
    .join("");
  return ["", beside].flatMap((start) =>
    MESSAGE_PATHS.map((text) => ({ server, seen: new PathPattern(start + text, true) })),
  );
}

function bypass(site: HostProber, mapping: Mapping, { server, seen }: MessagePath): Warning[] {
  const { route, backend } = mapping;
  const conditions = [{ paths: only(matches(seen, toBackend(mapping))) }];
  const answer = site.solver.solve({
    site,
    route,
    methods: ["POST"],
    conditions,
    avoids: ({ access }) => access.mcp !== undefined,
  });
  return wayRound(answer, server.route, {
    code: "mcp_bypass",
    subject: route,
    isHole: true,
    message: `${route.path.source} reaches a path of ${backend.origin} where MCP servers with the older SSE transport take calls, without the tools' rules of ${server.host.name}${named(server.route)}`,
    fix: `close the example's path with "deny: true" above this route, or serve both paths under one route with "mcp"`,
  });
}
