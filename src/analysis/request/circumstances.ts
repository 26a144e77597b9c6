// The part of a request that is neither its path nor its token. It has few cases that matter, and a proof tries each.
import { representatives } from "../../http/networks.ts";
import type { Circumstances } from "../../policy/access.ts";
import { barrier } from "../../policy/authorize.ts";
import type { Demand } from "../../policy/match.ts";

const ANY: readonly Circumstances[] = [{ client: undefined }];

export function admits(demand: Demand, circumstances: Circumstances): boolean {
  return barrier(demand, circumstances) === undefined;
}

/**
 * Circumstances in which `open` admits a request: one for each way in which the others then judge it. The client has
 * an address only if one of them asks for it.
 */
export function circumstancesFor(open: Demand, ...others: readonly Demand[]): Circumstances[] {
  const networks = [open, ...others].flatMap(({ obligations }) =>
    obligations.flatMap(({ route }) => route.access.allowFrom ?? []),
  );
  const all = networks.length === 0 ? ANY : representatives(networks).map((client) => ({ client }));
  const kinds = new Map<string, Circumstances>();
  for (const each of all.filter((circumstances) => admits(open, circumstances))) {
    const kind = others.map((demand) => admits(demand, each)).join();
    if (!kinds.has(kind)) kinds.set(kind, each);
  }
  return [...kinds.values()];
}
