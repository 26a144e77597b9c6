import type { Match } from "./match.ts";
import type { Backend } from "./table.ts";

/** The request target that a backend receives: the path that was authorised, after `stripPrefix`. */
export function outgoingTarget({ route, target }: Match, { basePath }: Backend): string {
  let start = 0;
  for (let left = route.strip; left > 0 && start >= 0; left--) start = target.path.indexOf("/", start + 1);
  const rest = start < 0 ? "" : target.path.slice(start);
  return (basePath + rest || "/") + target.query;
}
