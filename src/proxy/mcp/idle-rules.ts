// A rule for `delete_repo` protects nothing if the server calls the tool `deleteRepo`.
import type { Log } from "../../base/log.ts";
import { memo } from "../../base/memo.ts";
import type { Match } from "../../policy/match.ts";
import { featureOf, type Mcp } from "../../policy/mcp.ts";
import { nearest } from "../../yaml/suggest.ts";
import type { Filtered } from "./lists.ts";

/** A list with more tools than this is not followed to its end. */
const MAX_TOOLS = 10_000;

/** For each server of the table that is served: the pages of its list so far, and the rules that were logged. */
const progress = new WeakMap<Mcp, { names: string[]; next: string | undefined; logged: Set<string> }>();

/** Once the server's whole list has passed by, logs each rule for a tool that it lacks. `cursor` asked for this page. */
export function logIdleRules(
  log: Log,
  { host, route }: Match,
  cursor: string | undefined,
  page: NonNullable<Filtered["page"]>,
): void {
  const { mcp } = route.access;
  if (mcp === undefined) return;
  const seen = memo(progress, mcp, () => ({ names: [], next: undefined, logged: new Set<string>() }));
  if (cursor !== undefined && (cursor !== seen.next || seen.names.length > MAX_TOOLS)) return;
  const names = cursor === undefined ? [...page.names] : [...seen.names, ...page.names];
  [seen.names, seen.next] = [page.nextCursor ? names : [], page.nextCursor];
  if (page.nextCursor) return;
  const offered = new Set(names);
  for (const { name } of Object.values(mcp.tools).filter((tool) => tool !== undefined)) {
    if (featureOf(name) || offered.has(name) || seen.logged.has(name)) continue;
    seen.logged.add(name);
    const fields = { host: host.name, route: route.path.source, tool: name, nearest: nearest(name, names)?.name };
    log.warn(fields, "the table has a rule for a tool that the MCP server does not list");
  }
}
