// What the commands that reason about a table do. They open no port.
import { statSync, writeFileSync } from "node:fs";
import { runCases } from "../../analysis/cases.ts";
import { check, unfollowedFeeds } from "../../analysis/check/check.ts";
import { asProblems, type CodedProblem, HostProber } from "../../analysis/check/warning.ts";
import { passes, readAccepted, withAccepted } from "../../analysis/diff/accept.ts";
import { diff, type Diff } from "../../analysis/diff/diff.ts";
import type { Difference } from "../../analysis/diff/example.ts";
import { peopleChanges } from "../../analysis/diff/people-changes.ts";
import { diffMarkdown, diffText } from "../../analysis/diff/text.ts";
import { explanationText } from "../../analysis/explain-text.ts";
import { explanationOf, matchUrl } from "../../analysis/explain.ts";
import { type InvariantProblem, invariantProblems } from "../../analysis/invariants/prove.ts";
import { Masks } from "../../analysis/masks.ts";
import type { People } from "../../analysis/people/people.ts";
import { reachOfUser, who, whoText } from "../../analysis/people/who.ts";
import { reach, reachText } from "../../analysis/reach.ts";
import { type Caller, checkIssuerName, simulate } from "../../analysis/request/simulate.ts";
import { listRoutes, routesText } from "../../analysis/routes.ts";
import { Solver } from "../../analysis/solver/solve.ts";
import { pastedToken } from "../../auth/pasted-token.ts";
import { redirectUris } from "../../auth/session/attempt.ts";
import { messageOf, quote, UserError } from "../../base/errors.ts";
import { decodeText, Files, readFile } from "../../base/files.ts";
import { printable } from "../../base/printable.ts";
import { type Config, publicPortOf } from "../../config/config.ts";
import { FileReader } from "../../config/file-reader.ts";
import { MAX_TABLE_BYTES } from "../../config/load.ts";
import { findByHost } from "../../http/host-name.ts";
import type { Decision } from "../../policy/authorize.ts";
import type { Match } from "../../policy/match.ts";
import { formatProblem, hasErrors, throwErrors } from "../../yaml/source.ts";
import { suggest } from "../../yaml/suggest.ts";
import { UsageError } from "../common/program.ts";

export interface Flags extends Caller {
  readonly config: string;
  readonly json?: boolean;
  readonly token?: string;
  readonly strict?: boolean;
  readonly files?: boolean;
  readonly format?: string;
  readonly accept?: string;
  readonly store?: string;
  readonly user?: string;
  readonly base?: string;
  readonly out?: string;
  readonly openapi?: readonly { readonly host: string; readonly file: string }[];
}

const masks = new Masks(process.env);

function load(file: string, skipSecrets = true): Config {
  const { config, problems } = masks.load(file, new Files(), skipSecrets);
  throwErrors(masks.apply(problems));
  return config!;
}

function report<T>({ json }: Flags, result: T, text: (value: T) => string, fine = true): void {
  const value = masks.apply(result);
  process.stdout.write(`${printable(json ? JSON.stringify(value, null, 2) : text(value))}\n`);
  if (!fine) process.exitCode = 1;
}

/** `--issuer` alone stands for a token of that issuer which holds nothing. */
function tokenOf({ labels, claims, issuer, from, session, tool }: Flags): Caller {
  return { labels, claims: claims ?? (issuer === undefined && !session ? undefined : {}), issuer, from, session, tool };
}

export async function checkCommand(flags: Flags): Promise<void> {
  const files = new Files();
  const { config, problems: loading } = masks.load(flags.config, files, !flags.files);
  const reader = new FileReader(files, loading);
  const read =
    config && flags.files ? (await import("../../service/load-config.ts")).readNamedFiles(config, reader) : undefined;
  const warnings = config && !hasErrors(loading) ? check(config, read?.certificates ?? new Map(), Date.now()) : [];
  if (config && !hasErrors(loading)) warnings.push(...(await openApiProblems(config, flags)));
  const unproved = config && !hasErrors(loading) ? invariantProblems(config) : undefined;
  const problems: (CodedProblem | InvariantProblem)[] = [...reader.problems, ...warnings, ...(unproved ?? [])].sort(
    (a, b) => a.line - b.line,
  );
  const lines = (problem: CodedProblem | InvariantProblem): string[] =>
    [
      formatProblem(problem),
      problem.example && `  example: ${problem.example}`,
      problem.fix && `  fix: ${problem.fix}`,
    ].filter((line) => line !== undefined);
  const notes = config && !hasErrors(problems) ? redirectUris(config.table, publicPortOf(config)) : [];
  if (config && !hasErrors(problems)) notes.push(...unfollowedFeeds(config));
  const proved = (unproved ? config!.invariants : [])
    .filter(({ name }) => !unproved!.some(({ invariant }) => invariant === name))
    .map(({ name }) => `proved: ${name}`);
  const text = (all: typeof problems): string =>
    [all.flatMap(lines).join("\n") || `${flags.config}: no problems`, ...proved, ...masks.apply(notes)].join("\n");
  report(flags, problems, text, flags.strict ? problems.length === 0 : !hasErrors(problems));
}

async function openApiProblems(config: Config, { openapi = [] }: Flags): Promise<CodedProblem[]> {
  if (openapi.length === 0) return [];
  const { readSpecification } = await import("../../analysis/openapi/operations.ts");
  const { compareWithSpecification } = await import("../../analysis/openapi/compare.ts");
  const { file, table } = config;
  const warnings = openapi.flatMap(({ host: name, file: specification }) => {
    const host = table.hosts.get(name) ?? findByHost(table.hosts, name);
    if (host === undefined) {
      throw new UsageError(`the table has no host ${quote(name)}: ${suggest(name, [...table.hosts.keys()])}`);
    }
    const prober = new HostProber(new Solver(), table, host);
    return compareWithSpecification(
      prober,
      name === host.name ? prober.name : name,
      readSpecification(specification).operations,
    );
  });
  return asProblems(file, warnings);
}

export async function openapiCommand(_flags: Flags, file: string): Promise<void> {
  const { readSpecification } = await import("../../analysis/openapi/operations.ts");
  const { routesFor } = await import("../../analysis/openapi/routes.ts");
  process.stdout.write(routesFor(readSpecification(file)));
}

export async function replayCommand(flags: Flags, before: string, after: string, ...logs: string[]): Promise<void> {
  const [old, now] = [load(before), load(after)];
  const { replay } = await import("../../analysis/replay/replay.ts");
  const { replayText } = await import("../../analysis/replay/text.ts");
  // A checkout has the table but not its store. Its users are then judged as anyone else is, which guesses nothing.
  const holdings = await (now.own ? storeOf({ ...flags, config: after }) : Promise.resolve(undefined))
    .then(async (store) =>
      store === undefined ? undefined : (await import("../../issuer/live/holdings.ts")).readHoldings(store),
    )
    .catch(doingWithoutStore(flags, "users are judged without the store"));
  const result = await replay(old, now, logs, holdings);
  if (result.requests === 0) {
    throw new UsageError(
      `no line of ${logs.join(", ")} is a request: give the JSON lines that the proxy writes at the level info`,
    );
  }
  report(flags, result, replayText, result.refused.length + result.undecided.length === 0);
  if (result.passed > 0 && result.skippedLines.unexplained === result.passed) {
    throw new UsageError(`${before} explains none of the requests that passed: name the table that wrote the log`);
  }
}

function doingWithoutStore({ store }: Flags, effect: string): (error: unknown) => undefined {
  return (error) => {
    if (store !== undefined || !(error instanceof UserError)) throw error;
    process.stderr.write(`jwtd-proxy: warning: ${effect}, since ${printable(messageOf(error))}\n`);
  };
}

export function routesCommand(flags: Flags): void {
  report(flags, listRoutes(load(flags.config).table), routesText);
}

export async function explainCommand(flags: Flags, typed: string, url: string): Promise<void> {
  const method = typed.toUpperCase();
  const config = load(flags.config, flags.token === undefined);
  const found = matchUrl(config.table, method, url);
  const decide = async (match: Match): Promise<Decision> => {
    if (flags.token === undefined) return simulate(config.table, match, tokenOf(flags));
    const { decideOnToken } = await import("../../analysis/real-token.ts");
    const own = config.own && (await (await import("../../service/server.ts")).openOwnIssuer(config));
    return decideOnToken(config, match, pastedToken(flags.token), flags, own).finally(() => own?.close());
  };
  const result =
    flags.user === undefined
      ? explanationOf(method, found, found.refusal ? undefined : await decide(found))
      : await (
          await import("./store-people.ts")
        ).explainUser(config, await neededStore(flags), flags.user, method, url, flags);
  report(flags, result, explanationText, result.decision === "allow");
}

/** The one that `--store` names, or else the table's own. */
async function storeOf({ config, store }: Flags): Promise<string | undefined> {
  return store ?? (await import("../common/table-store.ts")).tableWithStore(config)?.own!.store;
}

async function neededStore(flags: Flags): Promise<string> {
  const store = await storeOf(flags);
  if (store === undefined) throw new UsageError('the table has no issuer with a "store": name one with --store');
  return store;
}

/** Only with a store is the issuer's code loaded. */
async function peopleIn(config: Config, store: string | undefined, { issuer }: Flags): Promise<People | undefined> {
  return store === undefined ? undefined : (await import("./store-people.ts")).peopleOf(config, store, issuer);
}

export async function whoCommand(flags: Flags, method: string, url: string): Promise<void> {
  const config = load(flags.config);
  const found = matchUrl(config.table, method.toUpperCase(), url);
  report(flags, who((await peopleIn(config, await neededStore(flags), flags))!, found, flags), whoText);
}

export async function reachCommand(flags: Flags): Promise<void> {
  const config = load(flags.config);
  const { table } = config;
  const people = await peopleIn(config, flags.user === undefined ? undefined : await neededStore(flags), flags);
  if (people) {
    const rows = reachOfUser(people, flags.user!, flags);
    // The JSON is a list, as it is for a token.
    const note = masks.apply(people.note);
    if (flags.json) process.stderr.write(`${printable(note)}\n`);
    return report(flags, rows, (all) => `${note}\n${reachText(all)}`);
  }
  checkIssuerName(table, flags.issuer);
  report(flags, reach(table, tokenOf(flags)), reachText);
}

export function testCommand(flags: Flags, file: string): void {
  const result = runCases(load(flags.config).table, file, decodeText(readFile(file, MAX_TABLE_BYTES)));
  report(flags, result, ({ report: text }) => text, result.passed);
}

function compare(before: Config, after: Config, people: People | undefined): Diff {
  if (people === undefined) return diff(before, after);
  const differences: Difference[] = [];
  const result = diff(before, after, differences);
  return { ...result, people: peopleChanges(people.formerly(before.table), people, differences) };
}

export async function reportCommand(flags: Flags): Promise<void> {
  const { config: file, base, out = "" } = flags;
  const config = load(file);
  let { store } = flags;
  // A checkout has the table, but neither its store nor that store's password.
  const people = await (config.own ? storeOf(flags) : Promise.resolve(store))
    .then((found) => peopleIn(config, (store = found), flags))
    .catch(doingWithoutStore(flags, "the report shows no people"));
  const changes = base === undefined ? undefined : { base, diff: compare(load(base), config, people) };
  const { reportOf, reportPage } = await import("../../analysis/report/page.ts");
  const page = reportPage(masks.apply(reportOf(config, new Date(), people, changes)));
  const identity = (path: string | undefined): string | undefined => {
    const stats = path === undefined || path.includes("://") ? undefined : statSync(path, { throwIfNoEntry: false });
    return stats && `${stats.dev} ${stats.ino}`;
  };
  try {
    const target = identity(out);
    if (target && [file, base, store].map(identity).includes(target)) throw new Error("the report is made from it");
    writeFileSync(out, page);
  } catch (error) {
    throw new UserError(`cannot write ${out}: ${messageOf(error)}`);
  }
}

export async function diffCommand(flags: Flags, before: string, after: string): Promise<void> {
  const { accept } = flags;
  const accepted =
    accept === undefined ? undefined : readAccepted(accept, decodeText(readFile(accept, MAX_TABLE_BYTES)));
  const [old, now] = [load(before), load(after)];
  const found = compare(old, now, await peopleIn(now, flags.store, flags));
  const result = accepted ? withAccepted(found, accepted) : found;
  const json = flags.json ?? flags.format === "json";
  report({ ...flags, json }, result, flags.format === "markdown" ? diffMarkdown : diffText, passes(result));
}
