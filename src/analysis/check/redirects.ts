import { redirectLocation } from "../../policy/redirect.ts";
import type { Route } from "../../policy/table.ts";
import { matchOf, type Probe } from "../solver/requests.ts";
import type { HostProber, Warning } from "./warning.ts";

/** Browsers give up after this many. */
const MAX_HOPS = 20;

/** Redirects within one host that never arrive, as `{path: /, redirect: /app}` does with no route for /app above it. */
export function redirectLoop(prober: HostProber, route: Route): Warning[] {
  const example = route.action.kind === "redirect" ? prober.won(route)?.probe : undefined;
  let probe = example;
  for (let hop = 0; probe && hop < MAX_HOPS; hop++) probe = follow(prober, probe);
  if (probe === undefined) return [];
  const message = `the redirect of ${route.path.source} leads only to further redirects`;
  const fix = 'put a route for its destination above it, or add "exact: true"';
  return [{ code: "redirect_loop", subject: route, message, example, fix }];
}

function follow({ table }: HostProber, probe: Probe): Probe | undefined {
  const match = matchOf(table, probe);
  const action = match?.route.action;
  if (action?.kind !== "redirect") return undefined;
  const own = `https://${probe.host}`;
  const location = redirectLocation(match!, action, own);
  if (typeof location !== "string" || !location.startsWith(`${own}/`)) return undefined;
  const becomesGet = action.status === 303 || (action.status < 303 && probe.method === "POST");
  return { ...probe, method: becomesGet ? "GET" : probe.method, path: location.slice(own.length).split("#")[0]! };
}
