import type { Problem } from "../../yaml/source.ts";
import type { WarningCode } from "../../config/keys/ignore.ts";
import type { Match } from "../../policy/match.ts";
import type { Host, Route, Table } from "../../policy/table.ts";
import { isPublic } from "../../policy/access.ts";
import { byOutline } from "../outline-index.ts";
import { factsOf, type Outline } from "../outline.ts";
import { matchOf, nameFor, type Probe, Probes, urlOf } from "../probes.ts";

/** What a warning is about: a route, a host or an issuer. */
export interface Subject {
  readonly line: number;
  readonly column: number;
  readonly ignore: readonly string[];
}

export interface Warning {
  readonly code: WarningCode;
  readonly subject: Subject;
  readonly message: string;
  readonly example: Probe | undefined;
  readonly fix: string;
  /** Some request gets round a rule, so the table is not served. */
  readonly isHole?: boolean;
}

export interface CodedProblem extends Problem {
  readonly code?: WarningCode;
  readonly example?: string;
  readonly fix?: string;
}

export function asProblems(file: string, warnings: readonly Warning[]): CodedProblem[] {
  return warnings
    .filter(({ code, subject }) => !subject.ignore.includes(code))
    .map(({ code, subject: { line, column }, message, example, fix, isHole }) => {
      const request = example && `${example.method} ${urlOf(example)}`;
      const severity = isHole ? "error" : "warning";
      const ways = isHole ? `${fix}. If this is meant, add "ignore: [${code}]" to the route on line ${line}` : fix;
      return { file, line, column, severity, message: `${message} [${code}]`, code, example: request, fix: ways };
    });
}

export function named({ path, line }: Route): string {
  return `${path.source} (line ${line})`;
}

/** Some paths that concern a route. */
export interface Region {
  readonly route: Route;
  readonly outline: Outline;
}

/** Finds the regions that share paths with an outline, in file order. */
function regionFinder(routes: readonly Route[], outlinesOf: (route: Route) => readonly Outline[]): RegionFinder {
  const regions = routes.flatMap((route) => outlinesOf(route).map((outline) => ({ route, outline })));
  return byOutline(regions, ({ outline }) => outline);
}

type RegionFinder = (outline: Outline) => Region[];

/** The paths that continue a protected route's last segment, as `/admins` does `/admin`. */
function lookalikesOf({ access, path }: Route): Outline[] {
  const { segments } = factsOf(path).bound;
  const last = segments.at(-1);
  if (isPublic(access) || !last || last.open) return [];
  return [{ segments: segments.with(-1, { ...last, open: true }), exact: false }];
}

/** One host, with a way to send it imaginary requests. */
export class HostProber {
  readonly table: Table;
  readonly host: Host;
  readonly name: string;
  readonly probes: Probes;
  #examples: RegionFinder | undefined;
  #lookalikes: RegionFinder | undefined;

  constructor(table: Table, host: Host) {
    this.table = table;
    this.host = host;
    this.name = nameFor(host.name, [table]);
    this.probes = new Probes([host]);
  }

  examplesMeeting(outline: Outline): Region[] {
    return (this.#examples ??= regionFinder(this.host.routes, ({ path }) => factsOf(path).examples))(outline);
  }

  lookalikesMeeting(outline: Outline): Region[] {
    return (this.#lookalikes ??= regionFinder(this.host.routes, lookalikesOf))(outline);
  }

  /** The first of these requests that the route wins. */
  won(
    route: Route,
    requests: Iterable<Probe> = this.probes.requests(route, this.name),
  ): { probe: Probe; match: Match } | undefined {
    for (const probe of requests) {
      const match = matchOf(this.table, probe);
      if (match?.route === route) return { probe, match };
    }
    return undefined;
  }

  requests(route: Route, paths: Iterable<string>): Probe[] {
    return [...paths].flatMap((path) =>
      this.probes.methodsOf(route).map((method) => ({ method, host: this.name, path })),
    );
  }
}
