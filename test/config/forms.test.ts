import { spawnSync } from "node:child_process";
import { expect } from "chai";
import fc from "fast-check";
import { runCases } from "../../src/analysis/cases.ts";
import { check } from "../../src/analysis/check/check.ts";
import { boundOf, meet } from "../../src/analysis/request/outline.ts";
import { OutlineIndex } from "../../src/analysis/outline-index.ts";
import { reach } from "../../src/analysis/reach.ts";
import { parseConfig } from "../../src/config/load.ts";
import { PathPattern } from "../../src/policy/path-pattern.ts";
import { hasErrors } from "../../src/yaml/source.ts";
import { decider } from "../support/decide.ts";
import { ROOT } from "../support/programs.ts";
import { configOf, problemsOf, SEEDED, withRoutes } from "../support/table.ts";

const routeWith = (keys) => withRoutes(`{path: /, ${keys}, require: {}}`);
const routeOf = (text) => configOf(text).table.hosts.get("api.test").routes[0];

describe("values as people type them", () => {
  it("reads days, spaces and fractions", () => {
    const timeouts = ["1d", "30 s", "1h 30m"].map((text) => routeOf(routeWith(`timeout: ${text}`)).action.timeout);
    expect(timeouts).to.deep.equal([86_400_000, 30_000, 5_400_000]);
    const sizes = ["1.5MB", "0.5 KiB", "1.1kb"].map((text) => routeOf(routeWith(`maxBody: ${text}`)).filters.maxBody);
    expect(sizes).to.deep.equal([1_500_000, 512, 1100]);
    for (const keys of ["maxBody: 1.500", "timeout: 1 30s"]) expect(problemsOf(routeWith(keys))).to.have.length(1);
  });

  it("reads a tab before a bracket, and keeps one inside a value", () => {
    const decide = decider('{path: /, methods:\t[GET], require:\t{a: "x\t[y"}}');
    expect(["x\t[y", "x [y"].map((a) => decide("/", { labels: { a } }))).to.deep.equal(["allow", "insufficient_scope"]);
  });

  it("reads a case's expectation in any letter case", () => {
    const { table } = configOf(routeWith("methods: GET"));
    const passes = (word) => runCases(table, "c.yaml", `- {request: GET https://api.test/, expect: ${word}}`).passed;
    expect([passes("Allow"), passes("DENY")]).to.deep.equal([true, false]);
  });

  it("reads True in a case's claims as a real token's true, and names a URL that only looks right", () => {
    const { table } = configOf(withRoutes("{path: /café, claims: {verified: true}}"));
    const run = (path) =>
      runCases(table, "c.yaml", `- {request: GET https://api.test${path}, claims: {verified: True}, expect: allow}`);
    expect(run("/café")).to.deep.equal({ passed: true, report: "1 passed, 0 failed" });
    expect(run("/cafe\u0301").report).to.match(/^c.yaml:1:13: warning: .*NFC/);
  });

  for (const [keys, ending] of [
    ["open: true", /says "public: true"$/],
    ["include: a.yaml", /"include": expected one of path, /],
    ["auth: none", /"auth": expected one of path, /],
    ["exatc: true", /did you mean "exact"\?$/],
    ["strip_prefix: /", /did you mean "stripPrefix"\?$/],
    ["methods: ALL", /leave "methods" out to take all$/],
    ['methods: "put, delete"', /write several as \[PUT, DELETE\]$/],
    ["backend: app.test:443", /write "https:\/\/app.test:443"$/],
    ["backend: 99999", /expected a URL/],
    ["stripPrefix: ^/api", /write "\/api"$/],
  ] as any) {
    it(`advises on ${keys}`, () => expect(problemsOf(routeWith(keys)).join("\n")).to.match(ending));
  }

  it("keeps every origin of a list that was written as one", () => {
    const text = `${routeWith("methods: GET")}    cors:\n      origins: https://a.test/, https://b.test/\n`;
    const list = /write (\[.*\])$/.exec(problemsOf(text)[0])[1];
    const { cors } = configOf(text.replace(/origins: .*/, `origins: ${list}`)).table.hosts.get("api.test");
    expect([...cors.origins]).to.deep.equal(["https://a.test", "https://b.test"]);
  });
});

describe("a table past its limits", () => {
  it("is refused for 3 million values, in a heap too small to parse them", () => {
    const script = `const { parseConfig } = require("./src/config/load.ts");
      for (const text of ["x-a: [" + "a,".repeat(3e6) + "]", "x-a:\\n" + "-\\n".repeat(3e6)])
        console.log(parseConfig("t.yaml", text, {}).problems[0].message);`;
    const flags = ["--max-old-space-size=200", "--import", "tsx", "-e", script];
    const { stdout, stderr } = spawnSync(process.execPath, flags, { cwd: ROOT, encoding: "utf8" });
    expect(stdout.match(/more than 1000000 values/g), stderr).to.have.length(2);
  });

  it("loads whatever its comments hold", () =>
    expect(problemsOf(`# ${",".repeat(1_100_000)}\n${routeWith("methods: GET")}`)).to.deep.equal([]));

  it("lists a thousand errors, and says that there are more", () => {
    const problems = problemsOf(routeWith(`methods: [${"x, ".repeat(2000)}x]`));
    expect(problems).to.have.length(1001);
    expect(problems.at(-1)).to.contain("more than 1000 errors");
  });
});

describe("any text", () => {
  const textOf = (pieces) =>
    fc.array(fc.constantFrom(...pieces.split(" "), " ", "\n"), { maxLength: 8 }).map((each) => each.join(""));
  const analyse = (route) => {
    const { config, problems } = parseConfig("t.yaml", withRoutes(JSON.stringify(route)), { A: "<v>" });
    if (hasErrors(problems)) return false;
    check(config, new Map(), 0);
    reach(config.table, { claims: { a: "ab" } });
    expect(decider(JSON.stringify(route).replaceAll("${A}", "x"))(`/${"a".repeat(2000)}!`, {})).to.be.a("string");
    return true;
  };

  for (const [place, pieces, routeFor] of [
    [
      "pattern",
      String.raw`a a b . * + ? | ( ) (a+)+ (?: (?i) [ ] [^/] ^ $ {2} {1000} { } < > \ \d \pL \Q /`,
      (text) => ({ path: `/<v:${text}>`, claims: { a: "$v" } }),
    ],
    [
      "template",
      "a b . , * $ $$ $v <v> <w> < > { } ${ ${A} ${B:- __proto__ “ é",
      (text) => ({ path: "/<v>", claims: { a: text, [`k${text}`]: "x" } }),
    ],
  ] as any) {
    it(`as a ${place} is refused, or can be checked and matched`, () => {
      let loaded = 0;
      fc.assert(
        fc.property(textOf(pieces), (text) => void (loaded += Number(analyse(routeFor(text))))),
        SEEDED,
      );
      expect(loaded).to.be.above(20);
    });
  }
});

describe("the index of outlines", () => {
  it("finds what trying each would", () => {
    const segment = fc.constantFrom("a", "ab", "b", "<v>", "a<v>", "ab<v>", "<v:x+>");
    const outline = fc.tuple(fc.array(segment, { maxLength: 3 }), fc.boolean()).map(([segments, exact]) => {
      const path = `/${segments.map((text, at) => text.replace("<v", `<v${at}`)).join("/")}`;
      return boundOf(new PathPattern(path, exact));
    });
    const property = fc.property(fc.array(outline), outline, (all, wanted) => {
      const index = new OutlineIndex();
      all.forEach((each, at) => {
        index.meeting(each);
        index.add(each, at);
      });
      expect(index.meeting(wanted)).to.have.members(all.flatMap((each, at) => (meet(each, wanted) ? at : [])));
    });
    fc.assert(property, SEEDED);
  });
});
