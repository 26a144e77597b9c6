// Someone can only gain where some token does, so it is enough to ask about the requests that the search for gains met.
import { quote } from "../../base/errors.ts";
import { memo } from "../../base/memo.ts";
import type { Holder } from "../../policy/holders.ts";
import { callText, featureOf } from "../../policy/mcp.ts";
import { type Listed, listed, type Named, type People } from "../people/people.ts";
import { byProbe, calling, rebound, type Variant, variantsFor } from "../people/variants.ts";
import { circumstancesFor } from "../request/circumstances.ts";
import { toolKinds } from "../request/tools.ts";
import { matchOf, type Probe, requestText } from "../solver/requests.ts";
import type { Difference } from "./example.ts";
import { givesAsMuch } from "./refusals.ts";

export interface Affected extends Named {
  /** One for each route and tool, such as `GET https://shop.example.com/orders`. It names the tool and the address where they matter. */
  readonly requests: readonly string[];
}

export interface PeopleChanges {
  readonly issuer: string;
  readonly note: string;
  readonly gain: Listed<Affected>;
  readonly lose: Listed<Affected>;
}

export function peopleChanges(before: People, after: People, differences: readonly Difference[]): PeopleChanges {
  const of = (kind: Difference["kind"], open: People, strict: People): Listed<Affected> =>
    affected(
      open,
      strict,
      differences.filter((each) => each.kind === kind),
    );
  return {
    issuer: after.issuer!.name,
    note: after.note,
    gain: of("gain", after, before),
    lose: of("loss", before, after),
  };
}

/** One way to make a request. */
interface Door {
  readonly probe: Probe;
  readonly tool: string | undefined;
  readonly from: string | undefined;
  isNewTo(holder: Holder): boolean;
}

function affected(open: People, strict: People, differences: readonly Difference[]): Listed<Affected> {
  const found = new Map<Holder, Map<string, string>>();
  for (const { probe, formerly } of differences) {
    const match = matchOf(open.table, probe)!;
    const doors = byProbe(({ probe: own, binding }: Variant): Door[] => {
      const allowed = matchOf(open.table, own);
      if (allowed?.route !== match.route) return [];
      // A request that moved to another backend is held against the old ways there, if there were any.
      const oldWays = formerly?.map((old) => rebound(matchOf(strict.table, old)!, old, binding)) ?? [own];
      const rivals = oldWays.map((old) => matchOf(strict.table, old)).filter((old) => givesAsMuch(old, allowed.route));
      return [undefined, ...toolKinds([allowed, ...rivals]).plain].flatMap((tool) => {
        const [now, ...others] = [calling(allowed, tool), ...rivals.map((rival) => calling(rival, tool))];
        return circumstancesFor(now, ...others).map((each): Door => {
          const [gate, gates] = [open.gate(now, each), others.map((other) => strict.gate(other, each))];
          return {
            probe: own,
            tool,
            from: each.client,
            isNewTo: (holder) => gate.admits(holder) && !gates.some((was) => was.admits(holder)),
          };
        });
      });
    });
    const variants = variantsFor(open, match, probe);
    for (const holder of open.holders.all) {
      const all = variants(holder)
        .flatMap(doors)
        .filter((door) => door.isNewTo(holder));
      // If the route itself is gained, its tools go without saying.
      for (const { probe: request, tool, from } of all.some((door) => door.tool === undefined)
        ? all.filter((door) => door.tool === undefined)
        : all) {
        const text =
          requestText(request) +
          (tool === undefined ? "" : featureOf(tool) ? ` ${callText(tool)}` : ` calling ${quote(tool)}`) +
          (from === undefined ? "" : ` from ${from}`);
        memo(
          memo(found, holder, () => new Map()),
          `${match.host.name} ${match.route.order} ${tool}`,
          () => text,
        );
      }
    }
  }
  return listed(found.keys(), (holder) => ({ requests: [...found.get(holder)!.values()] }));
}

/** Rows of what happens, to whom, and where. */
export function changeRows({ gain, lose }: PeopleChanges): [what: string, who: string, where: string][] {
  return Object.entries({ gains: gain, loses: lose }).flatMap(([what, { users, clients }]) =>
    [...users, ...clients.map((each) => ({ ...each, name: `the client ${each.name}` }))].map(
      ({ name, requests }): [string, string, string] => [what, name, requests.join(", ")],
    ),
  );
}
