// Is there a caller whom one demand admits and others refuse? It ranges over addresses, tools, signers and claims.
import { memo } from "../../base/memo.ts";
import { findByHost } from "../../http/host-name.ts";
import { Refusal } from "../../http/refusal.ts";
import { type Circumstances, isPublic } from "../../policy/access.ts";
import { asksForToken, authorize, NO_TOKEN } from "../../policy/authorize.ts";
import { vetEmail } from "../../policy/email.ts";
import type { Obligation } from "../../policy/match.ts";
import { withTools } from "../../policy/mcp.ts";
import type { Variables } from "../../policy/path-pattern.ts";
import { requirementsOf } from "../../policy/rule.ts";
import { type Issuer, type Route, type Table, takesTokens } from "../../policy/table.ts";
import { templateText } from "../../policy/template.ts";
import type { Credential, TokenRule } from "../../policy/token-rule.ts";
import { admits, circumstancesFor } from "../request/circumstances.ts";
import { type Caller, credentialOf, simulate } from "../request/simulate.ts";
import { toolKinds } from "../request/tools.ts";
import { type Budget, withinBudget } from "./budget.ts";
import { type Knowledge, type Model, models } from "./claims.ts";
import { tokensOf } from "./example-token.ts";
import { type Formula, formulaOf, type Side, takes, type TokenSource, type World } from "./formula.ts";
import { symbol } from "./terms.ts";

/** How many models of one signer are put to the server's code, before the answer is undecided. */
const MAX_TRIES = 64;

export interface Candidate {
  readonly circumstances: Circumstances;
  readonly tool: string | undefined;
  /** Undefined for a caller with no token. */
  readonly token?: {
    readonly signer: TokenSource;
    readonly world: World;
    readonly model: Model;
    readonly strict: readonly Formula[];
  };
}

export interface CallerOptions extends Knowledge {
  /** The names to try. By default no tool, and then one of each kind. */
  readonly tools?: readonly (string | undefined)[] | undefined;
}

/** The same issuer in another table, through new keys (which are reported by themselves) or through a new name. */
export function counterpart({ issuers }: Pick<Table, "issuers">, issuer: Issuer): Issuer {
  return (
    issuers.find(({ name }) => name === issuer.name) ??
    issuers.find(({ keySource }) => keySource === issuer.keySource) ??
    issuer
  );
}

function calling(side: Side, tool: string | undefined): Side {
  return tool === undefined ? side : { ...side, demand: withTools(side.demand, [tool]) };
}

function toolsFor(open: Side, strict: readonly Side[], { tools }: CallerOptions): readonly (string | undefined)[] {
  const { plain, misspelt } = toolKinds([open, ...strict].map(({ demand }) => demand));
  return tools ?? [undefined, ...plain, ...misspelt];
}

/** It over-approximates: if it yields nothing, there is no such caller, whatever the symbols in the demands hold. */
export function* candidates(
  open: Side,
  strict: readonly Side[],
  options: CallerOptions,
  budget: Budget,
): Generator<Candidate> {
  for (const tool of toolsFor(open, strict, options)) {
    const [own, others] = [calling(open, tool), strict.map((side) => calling(side, tool))];
    for (const circumstances of circumstancesFor(own.demand, ...others.map(({ demand }) => demand))) {
      const judging = others.filter(({ demand }) => admits(demand, circumstances));
      if (judging.some(({ demand }) => !asksForToken(demand))) continue;
      if (!asksForToken(own.demand)) yield { circumstances, tool };
      else for (const token of tokens(own, judging, options, budget)) yield { circumstances, tool, token };
    }
  }
}

function* tokens(
  open: Side,
  strict: readonly Side[],
  knowledge: Knowledge,
  budget: Budget,
): Generator<NonNullable<Candidate["token"]>> {
  for (const signer of signersOf(open)) {
    for (const world of worldsOf([open, ...strict])) {
      const others = strict.map((side) =>
        formulaOf(side, { ...signer, issuer: counterpart(side.table, signer.issuer) }, world, false),
      );
      for (const model of models(formulaOf(open, signer, world, true), others, world, knowledge, budget)) {
        yield { signer, world, model, strict: others };
      }
    }
  }
}

function signersOf({ table, demand }: Side): TokenSource[] {
  const host = findByHost(table.hosts, demand.hostName);
  const { issuers } = demand.obligations.flatMap(({ route }) => route.access.token ?? [])[0]!;
  const signing = host && !takesTokens(host) ? [] : issuers.filter(({ issuer }) => !issuer.isGitHub);
  return [
    ...signing.map(({ issuer }) => ({ issuer, isSession: false })),
    ...(host?.login ?? []).map((issuer) => ({ issuer, isSession: true })),
  ];
}

const readsEmail = new WeakMap<TokenRule, boolean>();

function worldsOf(sides: readonly Side[]): World[] {
  const rules = sides.flatMap(({ demand }) => demand.obligations.flatMap(({ route }) => route.access.token ?? []));
  const hasEmail = rules.some((token) =>
    memo(readsEmail, token, () => {
      const entries = [token.rule, ...token.issuers.map(({ issuer }) => issuer.rule)].flatMap(requirementsOf);
      return [...entries.map(({ key }) => templateText(key[0]!)), ...token.required.map(({ claim }) => claim[0]!)].some(
        (name) => /^email|</.test(name),
      );
    }),
  );
  const hasDiscovery = rules.some(({ issuers }) => issuers.some(({ issuer }) => issuer.discovered));
  return (hasEmail ? [true, false, undefined] : [undefined]).flatMap((emailVerified) =>
    (hasDiscovery ? [false, true] : [undefined]).map((hasAud) => ({ emailVerified, hasAud })),
  );
}

/** Whether the server's own code lets this caller through a side. `signer` is the caller's issuer in the open table. */
export function passesAs(side: Side, caller: Caller, signer: Issuer | undefined): boolean {
  const { table, asks } = side;
  const issuer = signer && counterpart(table, signer);
  const { demand } = calling(side, caller.tool);
  const given = credentialOf(table, demand, { ...caller, issuer: issuer?.name, session: false }, 0);
  if (given instanceof Refusal) return !authorize(demand, { client: caller.from, credential: given, now: 0 }).refusal;
  const own = { issuer: issuer!, isSession: caller.session === true };
  const credential: Credential = {
    ...given,
    ...(own.isSession && !asks && { claimsFor: (each: Issuer) => vetEmail(given.claimsFor!(own.issuer), each.email) }),
    // A session is not asked for an audience.
    ...((own.isSession || (asks && !side.byAudience)) && { isSession: true }),
    distrust: (each) => (takes(each, own, side) ? undefined : NO_TOKEN),
  };
  const lenient = ({ route, ...rest }: Obligation): Obligation => {
    const { token } = route.access;
    return {
      ...rest,
      route: { ...route, access: { ...route.access, token: token && { ...token, refusesSessions: false } } },
    };
  };
  const judged = asks ? { ...demand, obligations: demand.obligations.map(lenient) } : demand;
  return !authorize(judged, { client: caller.from, credential, now: 0 }).refusal;
}

/**
 * For real requests: callers of whom the server's own code confirms that `open` admits them, and all of `strict` refuse.
 * There is one for the route itself, or else one for each tool. With none, "undecided" says that there may still be one.
 */
export function confirmedCallers(
  open: Side,
  strict: readonly Side[],
  options: CallerOptions,
  budget: Budget,
): Caller[] | "undecided" {
  const found: Caller[] = [];
  let isUnsure = false;
  const misspelt = options.tools ? [] : toolKinds([open, ...strict].map(({ demand }) => demand)).misspelt;
  for (const tool of toolsFor(open, strict, options)) {
    if (found.length > 0 && misspelt.includes(tool!)) break;
    // If the route itself is gained, its tools go without saying. But if only an audience is, they may be worse news.
    const [first] = found;
    const judges =
      first && first.tool === undefined ? strict.map((side): Side => ({ ...side, asks: "rights" })) : strict;
    const signer = open.table.issuers.find(({ name }) => name === first?.issuer);
    if (judges !== strict && !judges.some((side) => passesAs(side, first!, signer))) break;
    let tries = 0;
    for (const candidate of candidates(open, judges, { ...options, tools: [tool] }, budget)) {
      const caller = confirm(candidate, open, judges);
      if (caller) found.push(caller);
      isUnsure ||= !caller;
      if (caller || ++tries === MAX_TRIES) break;
    }
  }
  return found.length === 0 && isUnsure ? "undecided" : found;
}

function confirm(
  { circumstances: { client }, tool, token }: Candidate,
  open: Side,
  strict: readonly Side[],
): Caller | undefined {
  const issuer = token?.signer.issuer;
  const shows = (caller: Caller): boolean =>
    !simulate(open.table, open.demand, caller).refusal && !strict.some((side) => passesAs(side, caller, issuer));
  const bare = { ...(client !== undefined && { from: client }), ...(tool !== undefined && { tool }) };
  if (token === undefined) return shows(bare) ? bare : undefined;
  for (const { labels, ...claims } of tokensOf(token.model, token.world, token.strict)) {
    const described = {
      labels: labels as Caller["labels"],
      claims: { iss: "another-issuer", ...claims },
      issuer: issuer!.name,
    };
    const caller = { ...bare, ...(token.signer.isSession && { session: true }), ...described };
    if (!shows(caller)) continue;
    // `explain` fills these in, so they are left out if that has the same effect.
    return ["iss", issuer!.audienceClaim, "email_verified"].reduce<Caller>((longer, name) => {
      const { [name]: _dropped, ...rest } = longer.claims!;
      return name in longer.claims! && shows({ ...longer, claims: rest }) ? { ...longer, claims: rest } : longer;
    }, caller);
  }
  return undefined;
}

/** Whether no caller whom `open` admits is refused by `strict`, whatever their symbols hold. False if that is not proved. */
export function implies(open: Side, strict: Side, options: CallerOptions = {}): boolean {
  return withinBudget((budget) => candidates(open, [strict], options, budget).next().done) === true;
}

/** Of the tokens from these signers that pass `first`: whether one may pass `second`, and whether one may fail it. False is a proof. */
export function outlook(
  first: Side,
  second: Side,
  isSigner: (signer: TokenSource) => boolean,
): { mayPass: boolean; mayFail: boolean } {
  const exists = (passes: boolean): boolean =>
    withinBudget((budget) =>
      signersOf(first)
        .filter(isSigner)
        .some((signer) => {
          // Another issuer may have taken its name, so the keys decide.
          const issuers = second.table.issuers.filter(({ keySource }) => keySource === signer.issuer.keySource);
          const there = { ...signer, issuer: counterpart({ issuers }, signer.issuer) };
          return worldsOf([first, second]).some((world) => {
            const [own, other] = [formulaOf(first, signer, world, true), formulaOf(second, there, world, passes)];
            return !models(passes ? { all: [own, other] } : own, passes ? [] : [other], world, {}, budget).next().done;
          });
        }),
    ) !== false;
  return { mayPass: exists(true), mayFail: exists(false) };
}

/** What one route alone demands. Unless values are given, each variable is a symbol, named by this text and its place. */
export function alone(table: Table, hostName: string, route: Route, values: Variables | string = ""): Side {
  const variables =
    typeof values === "string"
      ? new Map(route.path.names.map((name, at) => [name, symbol(values + at, true)]))
      : values;
  return { table, demand: { hostName, obligations: isPublic(route.access) ? [] : [{ route, variables }] } };
}
