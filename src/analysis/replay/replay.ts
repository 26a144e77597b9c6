// Goes through a log line by line, and keeps only counts.
import { memo } from "../../base/memo.ts";
import type { Config } from "../../config/config.ts";
import { asksForToken } from "../../policy/authorize.ts";
import type { Holdings } from "../../policy/holders.ts";
import { type Match, matchRequest, type Miss } from "../../policy/match.ts";
import type { Route } from "../../policy/table.ts";
import { diff, type Diff } from "../diff/diff.ts";
import { doubtOnPreflight } from "./doubts.ts";
import { Judge, type Verdict } from "./judge.ts";
import { type Entry, entryOf, linesOf } from "./log-lines.ts";

/** Subjects are named until there are this many in all findings together. Requests are counted beyond that. */
export const MAX_SUBJECTS = 100_000;
/** The log cuts a path at this length. */
const LOGGED_PATH = 1024;
const CLIENT_LEFT = 499;
/** These befall a request after the table has let it in. */
const AFTER_DECISION = /^(?:backend_\w+|no_healthy_backend)$/;

export interface Finding {
  readonly host: string;
  /** The new table's, or where that has none, the old one's. */
  readonly route: string;
  readonly count: number;
  /** The most frequent first. */
  readonly subjects: readonly string[];
  /** For each of `subjects`, its requests. */
  readonly counts: readonly number[];
  readonly example: string;
  /** Why the example is listed. */
  readonly reason: string;
}

export interface Replay {
  readonly requests: number;
  /** Those that the old table let in. */
  readonly passed: number;
  readonly skipped: number;
  readonly skippedLines: Readonly<Record<"other" | "damaged" | "cut" | "unexplained", number>>;
  /** Lines that the proxy says it could not write. */
  readonly dropped: number;
  readonly filesWithoutRequests: readonly string[];
  readonly refused: readonly Finding[];
  readonly undecided: readonly Finding[];
  readonly unused: readonly { host: string; route: string; methods: readonly string[] | null; line: number }[];
}

type Tally = Pick<Finding, "host" | "route" | "example" | "reason"> & { count: number; subjects: Map<string, number> };

export async function replay(old: Config, now: Config, files: readonly string[], holdings?: Holdings): Promise<Replay> {
  const run = new Run(old, now, holdings);
  const filesWithoutRequests: string[] = [];
  for (const file of files) {
    const before = run.requests;
    for await (const lines of linesOf(file)) for (const line of lines) run.read(line);
    if (run.requests === before) filesWithoutRequests.push(file);
  }
  return { ...run.result(), filesWithoutRequests };
}

class Run {
  requests = 0;
  readonly #old: Config;
  readonly #now: Config;
  readonly #judge: Judge;
  readonly #skipped = { other: 0, damaged: 0, cut: 0, unexplained: 0 };
  readonly #tallies = { refused: new Map<string, Tally>(), undecided: new Map<string, Tally>() };
  readonly #used = new Set<Route>();
  #losses: Diff | undefined;
  #passed = 0;
  #dropped = 0;
  #subjects = 0;

  constructor(old: Config, now: Config, holdings: Holdings | undefined) {
    this.#old = old;
    this.#now = now;
    this.#judge = new Judge(old, now, holdings);
  }

  read(line: string): void {
    if (line.trim() === "") return;
    const entry = entryOf(line);
    if (typeof entry === "number") this.#dropped += entry;
    if (typeof entry !== "object") {
      this.#skipped[entry === "damaged" ? entry : "other"]++;
      return;
    }
    this.requests++;
    const { method, host, path, override, route } = entry;
    if (host === undefined || path === undefined) return;
    const isCut = path.length >= LOGGED_PATH || path.includes("[hidden]");
    const target =
      (isCut ? path.replace(/%.?$/, "") : path) + (override ? `?_method=${encodeURIComponent(override)}` : "");
    const now = matchRequest(this.#now.table, method, host, target);
    if (now.route) this.#used.add(now.route);
    if (!wasLetIn(entry) || (route === undefined && method !== "OPTIONS")) return;
    const old = matchRequest(this.#old.table, method, host, target);
    const hasDecision = (entry.issuer ?? entry.subject ?? entry.anonymous) !== undefined;
    if (!hasDecision && method === "OPTIONS" && entry.status === 204 && old.host?.cors) {
      const doubt = doubtOnPreflight(old.host, now.host);
      if (doubt) this.#count("undecided", doubt, entry, old, now.route);
      return;
    }
    if (route === undefined || (!hasDecision && !old.refusal && this.#endedEarly(entry, old))) return;
    this.#passed++;
    const judged = !old.refusal && old.route.path.source === route ? this.#judge.judge(entry, old, now) : "unexplained";
    const verdict = isCut ? this.#onCutPath(route, judged) : judged;
    if (verdict === "unexplained") this.#skipped.unexplained++;
    else if (verdict) this.#count(verdict.kind, verdict.reason, entry, old, isCut ? undefined : now.route);
  }

  /** A redirect to HTTPS, and a client that left early, have a route and no decision. An earlier version's public requests look alike. */
  #endedEarly({ status }: Entry, old: Match): boolean {
    const asks = asksForToken(old);
    return status === 308 ? asks || this.#old.startup.redirectHttp !== undefined : asks && status === CLIENT_LEFT;
  }

  /** The rest of its path is not known, so it is safe only if the part passes, and no one loses anything on its route. */
  #onCutPath(route: string, ofPart: Verdict): Verdict {
    this.#skipped.cut++;
    const { widened, unknown } = (this.#losses ??= diff(this.#now, this.#old));
    const mayLose =
      typeof ofPart === "object" || unknown.length > 0 || widened.some((loss) => loss.route.path === route);
    return mayLose ? { kind: "undecided", reason: "the log has only a part of its path" } : undefined;
  }

  #count(
    kind: "refused" | "undecided",
    reason: string,
    entry: Entry,
    old: Match | Miss,
    taker: Route | undefined,
  ): void {
    const [host, route] = [old.host?.name ?? "", taker?.path.source ?? old.route?.path.source ?? ""];
    const tally = memo(this.#tallies[kind], `${host} ${taker?.order} ${route}`, () => {
      const example = `${entry.method} https://${entry.host}${entry.path}`;
      return { host, route, count: 0, subjects: new Map<string, number>(), example, reason };
    });
    tally.count++;
    const { subject } = entry;
    const known = subject === undefined ? undefined : tally.subjects.get(subject);
    if (subject !== undefined && (known !== undefined || this.#subjects++ < MAX_SUBJECTS)) {
      tally.subjects.set(subject, (known ?? 0) + 1);
    }
  }

  result(): Omit<Replay, "filesWithoutRequests"> {
    const findings = (tallies: ReadonlyMap<string, Tally>): Finding[] =>
      [...tallies.values()]
        .sort((a, b) => b.count - a.count)
        .map(({ host, route, count, subjects, example, reason }) => {
          const sorted = [...subjects].sort((a, b) => b[1] - a[1]);
          return {
            host,
            route,
            count,
            subjects: sorted.map(([name]) => name),
            counts: sorted.map(([, each]) => each),
            example,
            reason,
          };
        });
    const unused = [...this.#now.table.hosts.values()].flatMap(({ name, routes }) =>
      routes
        .filter((route) => !this.#used.has(route))
        .map(({ path, methods, line }) => ({
          host: name,
          route: path.source,
          methods: methods ? [...methods] : null,
          line,
        })),
    );
    return {
      requests: this.requests,
      passed: this.#passed,
      skipped: Object.values(this.#skipped).reduce((sum, each) => sum + each),
      skippedLines: this.#skipped,
      dropped: this.#dropped,
      refused: findings(this.#tallies.refused),
      undecided: findings(this.#tallies.undecided),
      unused,
    };
  }
}

/** A stream that was ended later has an error too, beside the status that it began with. */
function wasLetIn({ error, status }: Entry): boolean {
  return error === undefined || status < 300 || AFTER_DECISION.test(error);
}
