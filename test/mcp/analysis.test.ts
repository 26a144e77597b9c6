import { prove } from "../../src/analysis/invariants/prove.ts";
import { readFileSync } from "node:fs";
import { expect } from "chai";
import { runCases } from "../../src/analysis/cases.ts";
import { check } from "../../src/analysis/check/check.ts";
import { diff } from "../../src/analysis/diff/diff.ts";
import { diffText } from "../../src/analysis/diff/text.ts";
import { explain } from "../../src/analysis/explain.ts";
import { explanationText } from "../../src/analysis/explain-text.ts";
import { reach, reachText } from "../../src/analysis/reach.ts";
import { listRoutes, routesText } from "../../src/analysis/routes.ts";
import { sign } from "../support/keys.ts";
import { run } from "../support/programs.ts";
import { siteFolder } from "../support/proxy.ts";
import { configOf, problemsOf } from "../support/table.ts";

const URL = "https://api.test/mcp";
const ISS = "https://login.test";
const admin = { claims: { scope: "admin" } };
const TOOLS = { delete_repo: admin, drop_all: { deny: true } };
const server = (tools: any = TOOLS, more = {}) => ({ path: "/mcp", claims: { scope: "mcp" }, mcp: { tools }, ...more });
const tableOf = (routes, host = {}, issuer = {}) => ({
  publicPort: 443,
  issuers: { corp: { issuer: ISS, key: "issuer.pem", ...issuer } },
  hosts: { "api.test": { backend: "http://127.0.0.1:1", routes: [routes].flat(), ...host } },
});
const config = (routes, host?) => configOf(tableOf(routes, host));
const user = { claims: { scope: "mcp" } };

describe("a table with mcp", () => {
  for (const [route, issuer, why] of [
    [server(), { issuer: undefined }, '"corp" has none'],
    [server(), { issuer: "jwtd" }, '"corp" has none'],
    [server({ a: {} }), {}, "states no rule"],
    [server({ a: { deny: false } }), {}, "states no rule"],
    [server({ a: { deny: true, ...admin } }), {}, "stands alone"],
    [server({ a: { require: {}, ...admin } }), {}, "stands alone"],
    [server({ "delete_*": admin }), {}, "no pattern"],
    [server({ a: admin, A: admin }), {}, "for one"],
    [server({ "a\u200b": admin }), {}, "\\u200b|invisible|U\\+200B"],
    [server({ a: { claims: { team: "$team" } } }), {}, "team"],
  ] as any) {
    it(`does not load with ${JSON.stringify([route.mcp, issuer])}`, () => {
      expect(problemsOf(JSON.stringify(tableOf(route, {}, issuer))).join("\n")).to.match(
        new RegExp(`error: .*(${why})`),
      );
    });
  }
});

describe("the policy commands, on MCP routes", () => {
  const { table } = config([server(), { path: "/", authenticated: true }]);

  it("explain judges the route, and then the tool", () => {
    const error = (caller, url = URL) => explain(table, "POST", url, caller).error;
    expect(
      [undefined, "search", "delete_repo", "drop_all", "Drop_all"].map((tool) => error({ ...user, tool })),
    ).to.deep.equal([null, null, "insufficient_scope", "denied", "bad_request"]);
    expect(error({ tool: "drop_all" })).to.equal("token_missing");
    expect(error({ claims: { scope: "mcp", aud: "api.test" } })).to.equal("wrong_audience");
    expect(
      error({ claims: { scope: "mcp", aud: [URL, "api.test"] }, tool: "drop_all" }, "https://api.test/MCP"),
    ).to.equal("denied");
    expect(explanationText(explain(table, "POST", URL, { ...user, tool: "delete_repo" })))
      .to.match(/tool +"delete_repo"\nneeds.*\n +✗ claim scope = "admin"/)
      .and.not.include("guard");
  });

  it("shuts a session out", () => {
    const { table: signed } = configOf(tableOf(server(), { login: "corp" }, { client: { id: "a", secret: "b" } }));
    expect(explain(signed, "POST", URL, { ...user, session: true }).error).to.equal("wrong_audience");
  });

  it("explain and routes know the metadata", () => {
    const url = "https://api.test/.well-known/oauth-protected-resource/mcp";
    const result = explain(table, "GET", url, {});
    expect(result).to.include({ decision: "allow", backend: null });
    expect(JSON.parse((result.answer as any).body).resource).to.equal(URL);
    expect(explain(table, "POST", url, {}).status).to.equal(405);
    expect(listRoutes(table)[0].mcp).to.deep.equal({ resource: URL, metadata: url });
    expect(routesText(listRoutes(table)))
      .to.include("tool drop_all: denied")
      .and.include(`audience ${URL}`);
  });

  it("explain takes --tool, with a real token too", async () => {
    const { file } = siteFolder(tableOf(server()));
    const token = await sign({ iss: ISS, aud: URL, scope: "mcp" });
    const errors = [
      ["--claims", '{"scope":"mcp"}'],
      ["--token", token],
    ].map(async (flags) => {
      const args = ["explain", "POST", URL, "--config", file, "--json", "--tool", "delete_repo", ...flags];
      const { stdout, ...ending } = await run("jwtd-proxy", args);
      expect(ending, flags[0]).to.deep.equal({ code: 1, signal: null, stderr: "" });
      return JSON.parse(stdout).error;
    });
    expect(await Promise.all(errors)).to.deep.equal(["insufficient_scope", "insufficient_scope"]);
  });

  it("a case takes a tool", () => {
    const passes = (tool) =>
      runCases(table, "c.yaml", JSON.stringify([{ request: `POST ${URL}`, ...user, tool, expect: "allow" }])).passed;
    expect([passes("search"), passes("delete_repo")]).to.deep.equal([true, false]);
  });

  it("reach tells the tools that a token may call, with a variable too", () => {
    const tools = { ...TOOLS, own: { claims: { teams: "$team" } }, "*": admin };
    const teams = config(server(tools, { path: "/<team>/mcp" })).table;
    const rows = reach(teams, { claims: { scope: "mcp", teams: "red" } });
    expect(rows.map((row) => row.tools)).to.deep.equal([
      { allowed: ["own"], refused: ["delete_repo", "drop_all", "*"] },
    ]);
    expect(reachText(reach(table, user))).to.include("/mcp (every tool but delete_repo, drop_all)");
    expect(reach(table, { ...user, tool: "drop_all" }).map(({ path }) => path)).to.deep.equal(["/"]);
  });

  it("check finds a tool that no token can call, and a way round the tools' rules", () => {
    const codes = (...routes) => check(config(routes), new Map(), 0).map(({ code }) => code);
    expect(codes(server())).to.deep.equal([]);
    expect(codes(server({ a: { claims: { scope: "x y" } } }))).to.deep.equal(["unsatisfiable_rule"]);
    expect(codes(server(), { path: "/old", ...user, stripPrefix: "/old" })).to.deep.equal([
      "strip_prefix_bypass",
      "mcp_bypass",
    ]);
  });

  it("check finds a route that reaches the older transport's path for calls", () => {
    const examples = (...routes) =>
      check(config(routes), new Map(), 0).flatMap(({ code, example }) => (code === "mcp_bypass" ? [example] : []));
    const open = (path, more = {}) => ({ path, require: {}, ...more });
    const post = (path) => [`POST https://api.test${path}`];
    expect(examples(server(), open("/"))).to.deep.equal(post("/message"));
    expect(examples(server(TOOLS, { path: "/sse" }), open("/messages/"))).to.deep.equal(post("/messages/"));
    expect(examples(server(TOOLS, { path: "/v1/sse" }), open("/v1"))).to.deep.equal(post("/v1/message"));
    expect(examples(server(), open("/app", { stripPrefix: "/app" }))).to.deep.equal(post("/app/message"));
    for (const routes of [
      [server(), { path: "/message", deny: true }, open("/")],
      [server({}), open("/")],
      [server(), open("/health")],
      [server(), open("/", { methods: ["GET"] })],
      [server(), open("/", { backend: "http://127.0.0.1:2" })],
      [server(), open("/", { ignore: ["mcp_bypass"] })],
      [server(TOOLS, { path: "/" })],
    ]) {
      expect(examples(...routes), JSON.stringify(routes)).to.deep.equal([]);
    }
  });

  const own = { audience: "tools" };
  for (const [what, before, after, tools] of [
    ["nothing", server(), server(), []],
    ["a tool's rule removed", server(), server({ drop_all: { deny: true } }), ["delete_repo"]],
    ["two removed", server(), server({}), ["delete_repo", "drop_all"]],
    ["a rule added", server({}), server(), []],
    ['"*" removed', server({ "*": admin }), server({}), ["any_other_tool"]],
    ['a tool taken out from under "*"', server({ "*": admin }), server({ a: { require: {} }, "*": admin }), ["a"]],
    ["a name in another case", server({ a: { require: {} } }), server({}), ["A"]],
    ["mcp removed", server(), server({}, { mcp: undefined }), [undefined, "delete_repo", "drop_all"]],
    [
      "mcp removed beside an audience",
      server(TOOLS, own),
      server({}, { ...own, mcp: undefined }),
      ["delete_repo", "drop_all"],
    ],
    ["a URL that takes in more", server({}), server({}, { path: "/" }), [undefined, undefined]],
  ] as any) {
    it(`diff names the tools gained with ${what}, and explain agrees`, () => {
      const configs = [config(before), config(after)];
      const result = diff(configs[0], configs[1]);
      expect(result.widened.map(({ tool }) => tool)).to.deep.equal(tools);
      for (const example of result.widened) {
        const said = configs.map((each) => explain(each.table, example.method, example.url, example).decision);
        expect(said).to.deep.equal(["deny", "allow"]);
        if (example.tool) expect(diffText(result)).to.include(`calling the tool "${example.tool}"`);
      }
    });
  }

  it("diff doubts what no example can show", () => {
    const doubts = (before, after) =>
      diff(before, after)
        .unknown.map(({ reason }) => reason)
        .join("\n");
    const quiet = { ...own, forwardToken: false };
    const rest = { path: "/", authenticated: true, ...quiet };
    expect(doubts(config([server({}, quiet), rest]), config([server({}, { ...quiet, mcp: false }), rest])))
      .to.include("not an MCP route")
      .and.include("look like the MCP route")
      .and.include("metadata");
    expect(doubts(config(server()), config(server(), { cors: { origins: ["*"] } }))).to.include("can now call");
    const host = { forwardToken: true };
    expect(doubts(config(server(), host), config(server(TOOLS, host), host))).to.include("now gets tokens");
    expect(doubts(config([server(), rest]), config([server({}), rest]))).to.equal("");
  });
});

describe("rules for resources and prompts", () => {
  const closed = server(undefined, {
    mcp: { tools: { "*": { public: true } }, resources: admin, prompts: { deny: true } },
  });
  const open = server(undefined, { mcp: { tools: { "*": { deny: true } } } });
  const invariants = [{ name: "files", path: "/mcp", uses: "resources", needs: admin }];

  it("are seen by explain, test cases, routes and reach", async () => {
    const { file } = siteFolder(tableOf(closed));
    const { stdout } = await run("jwtd-proxy", [
      "explain",
      "POST",
      URL,
      "--config",
      file,
      "--claims",
      '{"scope":"mcp"}',
      "--uses",
      "resources",
    ]);
    expect(stdout)
      .to.match(/uses +resources/)
      .and.include("insufficient_scope");
    const { table } = config(closed);
    const cases = ["resources", "prompts"].map((uses, at) => ({
      request: `POST ${URL}`,
      claims: { scope: "mcp admin" },
      uses,
      expect: at ? "403" : "allow",
    }));
    expect(runCases(table, "cases.yaml", JSON.stringify(cases)).report).to.include("2 passed");
    expect(routesText(listRoutes(table))).to.include("resources: claim scope=admin; prompts: denied");
    expect(reachText(reach(table, { claims: { scope: "mcp admin" } }))).to.include(
      "(every tool; resources; no prompts)",
    );
  });

  it("are gains in diff once they go, whatever `*` says of tools", () => {
    const result = diff(config(closed), config(open));
    expect(result.widened.map(({ tool }) => tool)).to.deep.equal(["resources/*", "prompts/*"]);
    expect(diffText(result)).to.include("using resources");
  });

  it("prove an invariant, which fails without them", () => {
    const outcomes = [closed, open].map((route) => prove(configOf({ ...tableOf(route), invariants }))[0].outcome);
    expect(outcomes).to.deep.equal(["proved", "violated"]);
  });

  it("are in the report", async () => {
    const { file, folder } = siteFolder(tableOf(closed));
    await run("jwtd-proxy", ["report", "--config", file, "--out", `${folder}/report.html`]);
    expect(readFileSync(`${folder}/report.html`, "utf8"))
      .to.include("The use of resources needs")
      .and.include("The use of prompts is closed.");
  });
});
