import type { Route } from "../policy/table.ts";
import type { Caller } from "./request/simulate.ts";
import { type Probe, urlOf } from "./solver/requests.ts";

/** A request that one table allows, and that another, or an invariant, would not. */
export interface Example extends Caller {
  readonly method: string;
  readonly url: string;
  /** The route that allows it. */
  readonly route: { readonly path: string; readonly line: number };
  /** Why it should be refused. */
  readonly refusal: string;
}

export function example(
  { probe, token, route }: { probe: Probe; token: Caller; route: Route },
  refusal: string,
): Example {
  const { path, line } = route;
  return { method: probe.method, url: urlOf(probe), ...token, route: { path: path.source, line }, refusal };
}
