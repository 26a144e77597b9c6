import { expect } from "chai";
import { check } from "../../src/analysis/check/check.ts";
import { diff } from "../../src/analysis/diff/diff.ts";
import { explain } from "../../src/analysis/explain.ts";
import { prove } from "../../src/analysis/invariants/prove.ts";
import {
  callerFor,
  canReach,
  destination,
  fits,
  matched,
  outcome,
  requestsFor,
  satisfies,
} from "../support/brute-force.ts";
import { SEEDED } from "../support/table.ts";
import { randomSource, TableGenerator } from "../support/table-generator.ts";

/** Each run is of two tables. SEED and RUNS make a long one, in which run N has the seed SEED + N. */
const RUNS = Number(process.env.RUNS ?? 150);
const [REQUESTS, CALLERS] = [120, 8];

const shown = ({ issuer, ...caller }, request) =>
  `${JSON.stringify(request)} by ${JSON.stringify({ issuer: issuer?.name, ...caller })}`;

function judgeDiff(random, before, after, requests, { widened, unknown }) {
  for (const example of JSON.parse(JSON.stringify(widened))) {
    expect(explain(after.table, example.method, example.url, example).decision, JSON.stringify(example)).to.equal(
      "allow",
    );
  }
  for (const request of unknown.length > 0 ? [] : requests) {
    const [old, now] = [matched(before, request), matched(after, request)];
    if (now === undefined || widened.some(({ route }) => route.line === now.route.line)) continue;
    const others = old?.obligations.map(({ route, variables }) => ({ rule: route.access.token?.rule, variables }));
    const there = destination(now);
    let mayHaveMoved = there && JSON.stringify(there) !== JSON.stringify(destination(old));
    for (let n = 0; n < CALLERS; n++) {
      const caller = callerFor(random, after, now, others);
      const gets = outcome(now, caller);
      if (gets > outcome(old, caller)) throw new Error(`diff misses the gain ${shown(caller, request)}`);
      if (gets < 2 || !mayHaveMoved || request.path.includes("//")) continue;
      if (!canReach(before, there, request.method, caller, request)) {
        throw new Error(`diff misses the move ${shown(caller, request)}`);
      }
      mayHaveMoved = false;
    }
  }
}

function judgeTable(random, config, requests, verdicts) {
  const warnings = check(config, new Map(), 0);
  for (const request of requests) {
    const match = matched(config, request);
    if (match === undefined) continue;
    const said = warnings
      .filter(({ line }) => line === match.route.line)
      .map(({ message }) => message)
      .join();
    expect(said, JSON.stringify(request)).not.to.contain("can never win");
    for (const { invariant, outcome: verdict } of verdicts.filter((each) => /proved|unmatched/.test(each.outcome))) {
      for (const variables of fits(invariant, request, match)) {
        if (verdict === "unmatched") throw new Error(`${invariant.name} fits ${JSON.stringify(request)}`);
        for (let n = 0; n < CALLERS; n++) {
          const near = callerFor(random, config, match, [{ rule: invariant.needs.rule, variables }]);
          const caller = { ...near, tool: invariant.tool ?? near.tool };
          if (outcome(match, caller) > 0 && !satisfies(invariant.needs, variables, config, match, caller)) {
            throw new Error(`${invariant.name} is proved, and broken by ${shown(caller, request)}`);
          }
        }
      }
    }
    const caller = said.includes("no token can pass") && callerFor(random, config, match);
    if (caller && !Array.isArray(caller.claims?.service)) {
      expect(outcome(match, caller), `${said} ${shown(caller, request)}`).to.equal(0);
    }
  }
}

describe("the solver, against brute force", () => {
  it("proves nothing that a request refutes, and leaves under 1% undecided", function () {
    this.timeout(RUNS * 1000 + 30_000);
    const counts = { proved: 0, violated: 0, unmatched: 0, undecided: 0, gains: 0, none: 0, doubted: 0 };
    for (let seed = SEEDED.seed; seed < SEEDED.seed + RUNS; seed++) {
      const random = randomSource(seed);
      const pair = new TableGenerator(random).pair();
      const configs = pair.map(({ config }) => config);
      const requests = requestsFor(random, configs, REQUESTS);
      try {
        for (const [before, after] of [configs, configs.toReversed()]) {
          const [result, verdicts] = [diff(before, after), prove(after)];
          judgeDiff(random, before, after, requests, result);
          judgeTable(random, after, requests, verdicts);
          for (const each of verdicts) counts[each.outcome]++;
          const isUndecided = result.unknown.some(({ reason }) => reason.startsWith("whether anyone gains"));
          counts[
            isUndecided
              ? "undecided"
              : result.widened.length > 0
                ? "gains"
                : result.unknown.length > 0
                  ? "doubted"
                  : "none"
          ]++;
        }
      } catch (error) {
        error.message = `SEED=${seed}: ${error.message}\n${pair.map(({ text }) => text).join("\n\n")}\n`;
        throw error;
      }
    }
    if (process.env.RUNS) console.log(counts);
    expect(Math.min(counts.proved, counts.violated, counts.gains, counts.none)).to.be.at.least(Math.floor(RUNS / 8));
    expect(counts.undecided / (RUNS * 8)).to.be.below(0.01);
  });
});
