import { issuersOf } from "../../policy/access.ts";
import type { Route, Table } from "../../policy/table.ts";
import { type Example, example } from "../example.ts";
import { explain } from "../explain.ts";
import { counterpart } from "../solver/callers.ts";
import { type Probe, urlOf } from "../solver/requests.ts";
import type { BackendGain } from "./backend-gains.ts";
import type { Gain } from "./gains.ts";

/** A request that one table may allow to a token which the other refuses, there or at `formerly`. */
export interface Difference {
  readonly kind: "gain" | "loss";
  readonly probe: Probe;
  readonly formerly?: readonly Probe[];
}

export function exampleOf(gain: Gain, strict: Table): Example {
  return example(gain, refusalOf(gain, strict));
}

export function backendExample(gain: BackendGain, route: Route, before: Table): Example {
  const {
    probe,
    token,
    url,
    formerly: [formerly],
    neededCertificate,
  } = gain;
  const why = (old: Probe): string =>
    neededCertificate ? "it needed a client certificate" : refusalOf({ probe: old, token, route }, before);
  const refusal = formerly
    ? `it now reaches ${url}, which only ${urlOf(formerly)} led to: ${why(formerly)}`
    : `it now reaches ${url}, which no request led to`;
  return example({ probe, token, route }, refusal);
}

function refusalOf({ probe, token, route }: Gain, strict: Table): string {
  const issuer = issuersOf(route.access).find(({ name }) => name === token.issuer);
  const { status, message, checks, answer } = explain(strict, probe.method, urlOf(probe), {
    ...token,
    issuer: issuer ? counterpart(strict, issuer).name : token.issuer,
  });
  if (answer) return `${status} from the proxy itself, and nothing reached a backend`;
  const failed = checks.find(({ refusal }) => refusal !== undefined);
  return `${status} ${message}${failed?.guard ? `, as a lookalike of ${failed.route.path}` : ""}`;
}
