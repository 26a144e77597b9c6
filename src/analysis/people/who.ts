import { quote, UserError } from "../../base/errors.ts";
import { memo } from "../../base/memo.ts";
import type { Circumstances } from "../../policy/access.ts";
import { barrier } from "../../policy/authorize.ts";
import type { Holder } from "../../policy/holders.ts";
import type { Match, Miss } from "../../policy/match.ts";
import { circumstancesFor } from "../request/circumstances.ts";
import { reachBy, type Reached, type Visitor } from "../reach.ts";
import type { Caller } from "../request/simulate.ts";
import { aligned, printable } from "../words.ts";
import { type Gate, type Listed, listed, type People } from "./people.ts";
import { bindingsFor, calling, namesFor } from "./variants.ts";

export interface Who extends Listed {
  /** The table's name for the store's issuer. */
  readonly issuer: string;
  readonly note: string;
  /** It needs no token, so others can make it too. */
  readonly public: boolean;
  /** Why no token could pass. */
  readonly refusal?: string;
}

export function who(people: People, request: Match | Miss, { from, tool }: Caller): Who {
  const [found, circumstances] = [request.refusal ? request : calling(request, tool), { client: from }];
  const gate = people.gate(found.refusal ? undefined : found, circumstances);
  const refusal = found.refusal ?? barrier(found, circumstances)?.refusal;
  const lacksAddress = from === undefined && !found.refusal && circumstancesFor(found).length > 0;
  const hint = lacksAddress ? ". To ask about a listed one, give --from" : "";
  return {
    ...listed(
      people.holders.all.filter((holder) => gate.admits(holder)),
      () => ({}),
    ),
    issuer: people.issuer!.name,
    note: people.note,
    public: gate.isPublic,
    ...(refusal && { refusal: `${refusal.status} ${refusal.message}${hint}` }),
  };
}

export function whoText({ users, clients, note, public: isPublic, refusal }: Who): string {
  const rows = Object.entries({ user: users, client: clients }).flatMap(([kind, all]) =>
    all.map(({ name, groups }) => [kind, name, groups.join(", ")]),
  );
  const answer = refusal
    ? `No one: ${printable(refusal)}`
    : rows.length === 0
      ? "No one in the store."
      : aligned([["KIND", "NAME", "GROUPS"], ...rows]);
  return [printable(note), ...(isPublic ? ["Anyone can make this request: it needs no token."] : []), answer].join(
    "\n",
  );
}

/** All that one user opens, with any token that they can get. A client goes by its `sub`. */
export function reachOfUser(people: People, name: string, caller: Caller): Reached[] {
  const holder = people.holders.all.find(({ sub }) => sub === name);
  if (holder === undefined) throw new UserError(`the store has no user ${quote(name)}`);
  return reachBy(people.table, visitorsOf(people, () => [{ client: caller.from }], caller.tool)(holder));
}

/** Each person as a visitor, in the circumstances that are to be tried for a request. */
export function visitorsOf(
  people: People,
  tried: (match: Match) => readonly Circumstances[],
  calls?: string,
): (holder: Holder) => Visitor {
  const known = new Map<Match, Map<string | undefined, Gate[]>>();
  const gatesOf = (match: Match, tool: string | undefined): Gate[] =>
    memo(
      memo(known, match, () => new Map()),
      tool,
      () => tried(calling(match, tool)).map((each) => people.gate(calling(match, tool), each)),
    );
  return (holder) => ({
    names: (host) => namesFor(people, holder, host),
    bindings: (rule) => bindingsFor(people, holder, rule),
    passes: (match, tool = calls) => gatesOf(match, tool).some((gate) => gate.isPublic || gate.admits(holder)),
  });
}
