import { expect } from "chai";
import { runCases } from "../../src/analysis/cases.ts";
import { check } from "../../src/analysis/check/check.ts";
import { diff } from "../../src/analysis/diff/diff.ts";
import { diffText } from "../../src/analysis/diff/text.ts";
import { explain } from "../../src/analysis/explain.ts";
import { explanationText } from "../../src/analysis/explain-text.ts";
import { reach, reachText } from "../../src/analysis/reach.ts";
import { listRoutes } from "../../src/analysis/routes.ts";
import { commandPath } from "../support/compose.ts";
import { run } from "../support/programs.ts";
import { siteFolder } from "../support/proxy.ts";
import { configOf, withRoutes } from "../support/table.ts";

const config = (...routes) => configOf(withRoutes(...routes));
const REST = "{path: /, require: {}}";
const ROUTES = [
  "{path: /old, redirect: /new, require: {}}",
  "{path: /robots.txt, respond: {body: hello}, require: {}}",
  "{path: /internal, deny: true}",
  "{path: /ops, allowFrom: [10.0.0.0/8], require: {role: ops}}",
  "{path: /metrics, allowFrom: [10.0.0.0/8], require: {}}",
  "{path: /, keepPath: true, authenticated: true}",
];

describe("the policy commands, with addresses and the proxy's own answers", () => {
  const { table } = config(...ROUTES);

  it("list them", () => {
    expect(listRoutes(table).map(({ rule, backend }) => `${rule} > ${backend}`)).to.deep.equal([
      "public > redirect 308 /new",
      "public > respond 200",
      "denied > -",
      "address in 10.0.0.0/8 and label role=ops > http://127.0.0.1:1",
      "address in 10.0.0.0/8 > http://127.0.0.1:1",
      "any token > http://127.0.0.1:1",
    ]);
    expect(reach(table, {}).map(({ path }) => path)).to.deep.equal(["/old", "/robots.txt"]);
    expect(reachText(reach(table, { from: "10.0.0.1" }))).to.match(/\/old \(redirect 308 \/new\)[^]*\/metrics/);
    expect(reach(table, { claims: {} }).at(-1).except).to.deep.equal(["/internal", "/ops", "/metrics"]);
  });

  it("explain them", () => {
    const text = (path, caller = {}) => explanationText(explain(table, "GET", `https://api.test${path}`, caller));
    expect(text("/old/a?b")).to.match(/^ALLOW +308\n[^]*redirect to \/new\/a\?b$/);
    expect(text("/Internal")).to.match(/403 denied[^]*guard +\/internal[^]*no one passes/);
    expect(text("/ops")).to.match(/403 address_refused[^]*✗ an address in 10.0.0.0\/8$/);
    expect(text("/ops", { from: "10.0.0.1" })).to.match(/✓ an address in .*\n +✗ a valid token/);
    expect(text("/metrics", { from: "10.0.0.1" }))
      .to.match(/^ALLOW/)
      .and.not.include("token");
  });

  it("take an address in a case and on the command line", async () => {
    const cases = (from) => `- {request: GET https://api.test/metrics, from: ${from}, expect: allow}`;
    expect(["10.0.0.1", "11.0.0.1"].map((from) => runCases(table, "c", cases(from)).passed)).to.deep.equal([
      true,
      false,
    ]);
    expect(() => runCases(table, "c", cases("10.0.0.0/8"))).to.throw("expected one address");
    const options = { cwd: siteFolder(withRoutes(...ROUTES)).folder, env: { PATH: commandPath() } };
    const explained = (from) => run("sh", ["-c", `jwtd-proxy explain GET api.test/metrics --from ${from}`], options);
    const [good, bad] = await Promise.all([explained("10.0.0.1"), explained("office")]);
    expect(good.stdout).to.match(/^ALLOW/);
    expect(bad.stderr).to.include("Expected one address");
  });

  for (const [routes, codes] of [
    [ROUTES, []],
    [["{path: /a, methods: DELETE, deny: true}", REST], []],
    [[REST, "{path: /a, deny: true}"], ["route_never_wins"]],
    [["{path: /a, methods: POST, allowFrom: 10.0.0.1, require: {}}", REST], ["method_falls_through"]],
    [["{path: /a, deny: true}", "{path: /x, stripPrefix: /x, authenticated: true}"], ["strip_prefix_bypass"]],
    [
      ["{path: /a, allowFrom: 10.0.0.1, require: {}}", "{path: /x, stripPrefix: /x, require: {}}"],
      ["strip_prefix_bypass"],
    ],
    [["{path: /, redirect: /app, require: {}}"], ["redirect_loop"]],
    [["{path: /app, require: {}}", "{path: /, redirect: /app, require: {}}"], []],
  ]) {
    it(`warn of ${codes[0] ?? "nothing"} in ${routes[0]}`, () => {
      const found = check(config(...routes), new Map(), 0).map(({ code }) => code);
      expect(found.filter((code) => code !== "unused_issuer")).to.deep.equal(codes);
    });
  }
});

describe("diff, with addresses and the proxy's own answers", () => {
  const from = (networks, rule = "require: {}") => `{path: /a, allowFrom: [${networks}], ${rule}}`;
  const [open, kept] = ["{path: /a, require: {}}", "{path: /a, keepPath: true, require: {}}"];
  const fixed = "{path: /a, respond: {}, require: {}}";
  for (const [before, after, gains] of [
    [[from("10.0.0.0/16")], [from("10.0.0.0/8")], ["/a 10.1.0.0"]],
    [[from("10.0.0.0/8")], [from("10.0.0.0/8, 'fd00::/8'")], ["/a fd00::"]],
    [[from("10.0.0.0/9, 10.128.0.0/9")], [from("'::ffff:10.0.0.0/104'")], []],
    [[from("0.0.0.0/0")], [open], ["/a 2001:db8::1"]],
    [[from("0.0.0.0/0, '::/0'")], [open], []],
    [[from("10.0.0.0/8", "authenticated: true")], [from("10.0.0.7")], ["/a 10.0.0.7"]],
    [["{path: /a, deny: true}", REST], ["{path: /a, deny: true, lookalikes: segment}", REST], ["/ax"]],
    [[from("10.0.0.1"), REST], [from("10.0.0.1", "require: {}, lookalikes: segment"), REST], ["/ax 203.0.113.1"]],
    [[fixed], [open], ["/a"]],
    [["{path: /a, redirect: /b, require: {}}", REST], [REST], ["/a"]],
    [[open], [fixed], []],
    [["{path: /a, allowEncodedSlash: true, require: {}}"], [kept], ["/a/%5C"]],
    [[kept], [open], ["/a/.;"]],
  ]) {
    it(`finds ${gains[0] ?? "no gain"} from ${before[0]} to ${after[0]}`, () => {
      const { widened, unknown } = diff(config(...before), config(...after));
      const found = widened.map((each) => `${each.url.replace("https://api.test", "")} ${each.from ?? ""}`.trim());
      expect([found, unknown]).to.deep.equal([gains, []]);
    });
  }

  it("names the address, and the answer that there was", () => {
    expect(diffText(diff(config(from("10.0.0.1")), config(open)))).to.match(
      /no token, at the address 203.0.113.1\n.*\n.*403 this path is not open/,
    );
    expect(diffText(diff(config(fixed), config(open)))).to.include("before: 200 from the proxy itself");
  });

  it("finds a way round deny and allowFrom at the backend", () => {
    for (const guard of ["{path: /a, deny: true}", from("10.0.0.0/8")]) {
      const { widened } = diff(config(guard, REST), config(guard, "{path: /x, stripPrefix: /x, require: {}}", REST));
      expect(widened.map(({ url }) => url)).to.deep.equal(["https://api.test/x/a"]);
    }
  });

  it("finds what a pattern stops seeing without keepPath", () => {
    const guard = '{path: "/a/<url:https://.*>", deny: true}';
    const { widened } = diff(config(guard, kept), config(guard, "{path: /a, allowEncodedSlash: true, require: {}}"));
    expect(widened.map(({ url }) => url)).to.include("https://api.test/a/https:/;/");
  });
});
