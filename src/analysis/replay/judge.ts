// Says of one request that passed an old table whether it would pass a new one. It never guesses.
import { memo, RecentMap } from "../../base/memo.ts";
import type { Config } from "../../config/config.ts";
import { accessText, issuersOf } from "../../policy/access.ts";
import { asksForToken, barrier } from "../../policy/authorize.ts";
import type { Holdings, KnownClaims } from "../../policy/holders.ts";
import { sameValues } from "../../policy/lookalikes.ts";
import type { Demand, Match, Miss } from "../../policy/match.ts";
import { mcpObligation, withTools } from "../../policy/mcp.ts";
import { hides, locationText, type Route } from "../../policy/table.ts";
import { outlook } from "../solver/callers.ts";
import type { TokenSource } from "../solver/formula.ts";
import { doubtKey, doubtOn, doubtOnPreflight, trustsOthers } from "./doubts.ts";
import type { Entry } from "./log-lines.ts";
import { residueOf, signatureOf } from "./residue.ts";

/** Undefined if it would pass. */
export type Verdict = { readonly kind: "refused" | "undecided"; readonly reason: string } | "unexplained" | undefined;

const refused = (reason: string): Verdict => ({ kind: "refused", reason });
const undecided = (reason: string): Verdict => ({ kind: "undecided", reason });

/** What holds of all requests that have the same routes and tools in both tables. */
interface Pair {
  /** The two ask for the same, where their variables hold the same. */
  readonly isUnchanged: boolean;
  readonly needs: string;
  readonly doubts: Map<string, { readonly doubt: string | undefined }>;
}

export class Judge {
  readonly #old: Config;
  readonly #now: Config;
  readonly #holdings: Holdings | undefined;
  /** The log has an address only if its issuer trusted it, which another entry for the same keys may not. */
  readonly #vetsAlike: boolean;
  readonly #ids = new Map<Route, number>();
  readonly #pairs = new RecentMap<string, Pair>();
  readonly #proofs = new RecentMap<string, ReturnType<typeof outlook>>();
  readonly #held = new RecentMap<string, { readonly known: ReturnType<Holdings> }>();

  constructor(old: Config, now: Config, holdings: Holdings | undefined) {
    this.#old = old;
    this.#now = now;
    this.#holdings = holdings;
    this.#vetsAlike = old.table.issuers.every(({ keySource, email }) =>
      now.table.issuers.every((other) => other.keySource !== keySource || other.email === email),
    );
  }

  judge(entry: Entry, old: Match, now: Match | Miss): Verdict {
    // The log joins the tools of a batch by spaces, and a name may hold one too.
    const tools = entry.tool === undefined || entry.tool.includes(" ") ? [] : [entry.tool];
    const before = withTools(old, tools);
    if (!this.#explains(entry, before)) return "unexplained";
    const isNewToCors = entry.method === "OPTIONS" && !old.host.cors && entry.issuer === undefined;
    const ofPreflight = isNewToCors ? doubtOnPreflight(old.host, now.host) : undefined;
    if (ofPreflight) return undecided(ofPreflight);
    if (now.refusal && now.metadata && ["GET", "HEAD"].includes(entry.method)) return undefined;
    if (now.refusal) return refused(now.refusal.message);
    if (hides(now.route) && !hides(old.route)) return refused("the proxy answers it with a fixed error");
    const after = withTools(now, tools);
    const pair = this.#pairOf(before, after);
    const doubtOf = (): string | undefined =>
      memo(pair.doubts, doubtKey(entry), () => ({
        doubt: doubtOn(entry, { config: this.#old, match: before }, { config: this.#now, match: after }),
      })).doubt;
    const barred = barrier(after, { client: entry.client })?.refusal;
    if (barred) {
      const isSure =
        barred.error !== "address_refused" || (entry.client !== undefined && !trustsOthers(this.#old, this.#now));
      return isSure ? refused(barred.message) : undecided("its address may not count");
    }
    const verdict = this.#onToken(entry, before, after, pair, doubtOf);
    if (verdict !== undefined) return verdict;
    const [rulesBefore, rulesAfter] =
      entry.tool && tools.length === 0
        ? [old, now].map((each) => JSON.stringify(mcpObligation(each)?.route.access))
        : [];
    const doubt = rulesBefore === rulesAfter ? doubtOf() : "the log does not tell its tools apart";
    return doubt === undefined ? undefined : undecided(doubt);
  }

  #explains({ client, issuer, subject, anonymous, tool }: Entry, before: Match): boolean {
    const barred = barrier(before, { client })?.refusal;
    if (barred && (client !== undefined || barred.error !== "address_refused")) return false;
    if (!asksForToken(before)) return (issuer ?? subject) === undefined || tool?.includes(" ") === true;
    const takes = ({ route }: Demand["obligations"][number]): boolean =>
      issuersOf(route.access).some(({ name }) => name === issuer);
    return anonymous === undefined && (issuer === undefined || before.obligations.some(takes));
  }

  #pairOf(before: Match, after: Match): Pair {
    // A tool's rule has a route of its own, which all names under "*" share.
    const idOf = (route: Route): number => memo(this.#ids, route, () => this.#ids.size);
    const keyOf = ({ route, obligations }: Match): string =>
      obligations.reduce((key, each) => `${key} ${idOf(each.route)}`, String(idOf(route)));
    return memo(this.#pairs, `${keyOf(before)}\n${keyOf(after)}`, () => {
      const [old, now] = [before, after].map(({ obligations }) =>
        JSON.stringify(obligations.map(({ route }) => route.access)),
      );
      const needs = new Set(after.obligations.map(({ route }) => accessText({ ...route.access, mcp: undefined })));
      return { isUnchanged: old === now, needs: `it needs ${[...needs].join(" and ")}`, doubts: new RecentMap() };
    });
  }

  #onToken(
    entry: Entry,
    before: Match,
    after: Match,
    { isUnchanged, needs }: Pair,
    doubtOf: () => string | undefined,
  ): Verdict {
    if (!asksForToken(after)) return undefined;
    if (!asksForToken(before)) {
      const looked = [...before.host.tokenLocations.map(locationText), "header:authorization", "basic", "session"];
      const hadNone =
        entry.anonymous === true && after.host.tokenLocations.every((each) => looked.includes(locationText(each)));
      return hadNone
        ? refused(`it had no token, and ${needs}`)
        : undecided(`its token, if any, was not looked at, and ${needs}`);
    }
    const held = this.#heldBy(entry, before);
    if (held === "ended") return refused("the store no longer lets this user in");
    if (
      isUnchanged &&
      !held &&
      before.obligations.every(({ variables }, at) => sameValues(variables, after.obligations[at]!.variables))
    ) {
      return undefined;
    }
    const logged = this.#loggedBy(entry, held);
    // What a user holds now says nothing of how they met the old rule.
    const first = residueOf(before, logged);
    const second = residueOf(after, held ? [held, ...logged] : logged);
    const isSession = entry.credential?.startsWith("session");
    const isClosed = ({ obligations }: Demand): boolean =>
      obligations.some(({ route }) => route.access.token!.issuers.length === 0);
    if (isClosed(first)) return "unexplained";
    const { mayPass, mayFail } = isClosed(second)
      ? { mayPass: false, mayFail: true }
      : memo(
          this.#proofs,
          `${entry.issuer} ${isSession} ${before.host.name} ${after.host.name} ${signatureOf([first, second])}`,
          () => {
            const named = this.#old.table.issuers.find(({ name }) => name === entry.issuer);
            const isSigner = (signer: TokenSource): boolean =>
              (isSession ?? signer.isSession) === signer.isSession &&
              (named ?? signer.issuer).keySource === signer.issuer.keySource;
            return outlook(
              { table: this.#old.table, demand: first },
              { table: this.#now.table, demand: second },
              isSigner,
            );
          },
        );
    if (!mayFail) return mayPass ? undefined : "unexplained";
    if (mayPass) return undecided(needs);
    // Other keys under the same name may be the same keys, kept in another place.
    const doubt = isClosed(second) ? undefined : doubtOf();
    return doubt === undefined ? refused(needs) : undecided(doubt);
  }

  /** What a user held then no longer counts where the store says what they hold now. */
  #loggedBy({ claims }: Entry, held: KnownClaims | undefined): KnownClaims[] {
    if (claims === undefined) return [];
    const counts = (name: string): boolean =>
      !(held && !held.isUpperBound && held.names.has(name.split(".")[0]!)) &&
      (this.#vetsAlike || !name.startsWith("email"));
    return [{ claims, names: new Set(Object.keys(claims).filter(counts)) }];
  }

  #heldBy({ issuer, subject, credential = "" }: Entry, { hostName }: Match): KnownClaims | "ended" | undefined {
    const [own, holdings] = [this.#old.table.own, this.#holdings];
    if (!holdings || own === undefined || issuer !== own.name || subject === undefined) return undefined;
    return memo(this.#held, `${hostName} ${credential} ${subject}`, () => ({
      known: holdings(subject, credential, hostName),
    })).known;
  }
}
