import { expect } from "chai";
import fc from "fast-check";
import { parseConfig } from "../../src/config/load.ts";
import { decodeText } from "../../src/base/files.ts";
import { decider } from "../support/decide.ts";
import { configOf, problemsOf, SEEDED, withRoutes } from "../support/table.ts";

const routesOf = (text, env?) => configOf(text, env).table.hosts.get("api.test").routes;

describe("the route table", () => {
  it("loads a table of the Go proxy", () => {
    const { table, startup } = configOf(`
listen: :443
cert: /etc/jwtd-proxy/jwtd.crt
hosts:
  http-echo:
    backend: http://http-echo:80
    project: default
    tls:
      cert: /etc/jwtd-proxy/echo.crt
      key: /etc/jwtd-proxy/echo.key
    routes:
      - path: /{scope}/{id:[0-9]{1,4}}
        require:
          scope: $scope
`);
    expect(startup.listen).to.include({ port: 443 });
    expect(table.hosts.get("http-echo").routes[0].path.names).to.deep.equal(["scope", "id"]);
  });

  it("keeps labels as they were typed", () => {
    const decide = decider("{path: /, require: {007: 1.10, beta: yes, id: 12345678901234567890}}");
    expect(decide("/", { labels: { "007": "1.10", beta: "yes", id: "12345678901234567890" } })).to.equal("allow");
  });

  it("follows anchors and merge keys", () => {
    const [, second] = routesOf(withRoutes("&base {path: /a, methods: PUT, require: {r: x}}", "{<<: *base, path: /b}"));
    expect([second.path.source, ...second.methods]).to.deep.equal(["/b", "PUT"]);
  });

  it("reads the environment, as text and never as YAML or a variable", () => {
    const text = withRoutes('{path: "/${A:-a}/<v>", require: {r: "${B}"}}');
    const [route] = routesOf(text, { B: "<v>: x" });
    expect(route.path.source).to.equal("/a/<v>");
    expect(route.access.token.rule.requirements[0].values).to.deep.equal([["<v>: x"]]);
    expect(problemsOf(text)[0]).to.contain("B is not set");
  });

  it("reads a BOM, CRLF and loosely written methods as the clean file", () => {
    const clean = routesOf(withRoutes("{path: /, methods: [GET], require: {}}"));
    for (const methods of ["[get]", "GET"]) {
      const text = `\ufeff${withRoutes(`{path: /, methods: ${methods}, require: {}}`).replaceAll("\n", "\r\n")}`;
      expect(routesOf(decodeText(Buffer.from(text)))).to.deep.equal(clean);
    }
  });

  it("does not advise making a route public when its rule is under an unknown key", () => {
    expect(problemsOf(withRoutes("{path: /a, groups: admins}")).join("\n"))
      .to.contain('write "claims: {groups: …}"')
      .and.not.contain("public");
  });

  for (const [route, message] of [
    ["{path: /a}", 'write "public: true"'],
    ["{path: /a, require: }", "has no value"],
    ["{path: /a, claims: {groups: a, b}}", 'a comma begins a new key, here "b"'],
    ["{path: /a, require: {}, methods: GET, POST}", 'a comma begins a new key, here "POST"'],
    ["{path: /a, claims: {groups: a, b: }}", "has no value: expected"],
    ["{path: /a, require: {r: []}}", "is empty"],
    ["{path: /a, require: {r: {all: []}}}", "is empty"],
    ["{path: /a, methods: [], require: {}}", "is empty"],
    ["{path: /a, authenticated: false}", "is not a rule"],
    ["{path: /a, authenticated: true, require: {}}", "stands alone"],
    ["{path: /<tenant>, require: {t: $tenent}}", 'did you mean "tenant"'],
    ["{path: /a, require: {t: x/<t>}}", "does not define"],
    ["{path: /a, require: {}, method: GET}", 'did you mean "methods"'],
    ["{path: /a, require: {}, methods: GTE}", "unknown method"],
    ["{path: /a, require: {}, x-methods: GET}", "unknown key"],
    ["{path: /${A}, require: {}}", "quote it"],
    ["{path: /a}", 'in "claims" or "require"'],
    ["{path: /a/{t}, require: {t: $t}}", 'quote it, as in "/a/{t}"'],
    ["{ path: /a/<id:[0-9]+>/b, public: true }", 'quote it, as in "/a/<id:[0-9]+>/b"'],
    ["{path: a, require: {}}", 'write "/a"'],
    ["{path: /a/*, require: {}}", "no wildcard"],
    ["{path: /<a>/<a>, require: {}}", "appears twice"],
    ['{path: "/<a:(>", require: {}}', "not valid RE2"],
    ["{path: /abc, stripPrefix: /ab, require: {}}", "whole leading segments"],
    ["{path: /a, backend: localhost:80, require: {}}", 'write "http://localhost:80"'],
    ["{path: /a, require: {r: a, r: b}}", "already set on line 6"],
  ]) {
    it(`refuses ${route}`, () => {
      expect(problemsOf(withRoutes(route)).join("\n"))
        .to.match(/^t\.yaml:6:\d+: error: /)
        .and.contain(message);
    });
  }

  it("reports every mistake in one run, each at its place", () => {
    const problems = problemsOf(
      `leway: 5s\n${withRoutes("{path: /a}", "{path: /b, require: {x: $y}}")}listen: nowhere\n`,
    );
    expect(problems.map((line) => line.split(": ")[0])).to.deep.equal([
      "t.yaml:1:1",
      "t.yaml:7:9",
      "t.yaml:8:33",
      "t.yaml:9:9",
    ]);
  });

  for (const [text, value] of [
    ["hosts:\n  *.example.com:\n    routes: []\n", "*.example.com"],
    ["listen: [::]:443\nhosts: {}\n", "[::]:443"],
  ]) {
    it(`says to quote ${value}`, () => expect(problemsOf(text).join()).to.contain(`quote it, as in "${value}"`));
  }

  it("says to quote a secret's variable, and shows nothing of its line", () => {
    expect(problemsOf("issuers:\n  corp: { secret: ${HIDDEN} }\n").join())
      .to.contain("a variable needs quotes")
      .and.not.contain("HIDDEN");
  });

  it("says where a host's key belongs", () => {
    expect(problemsOf(`compress: true\n${withRoutes("{path: /, public: true}")}`).join()).to.contain(
      'unknown key "compress": it is a setting of a host',
    );
  });

  it("does not take a URL for a file's path", () => {
    expect(problemsOf("cert: https://login.test/jwks.json\nhosts: {}\n").join()).to.contain("{jwks: URL}");
  });

  it("names a tab, a fence and an invisible character", () => {
    expect(problemsOf("hosts:\n\tbackend: http://x:${PORT}\n").join()).to.contain("indent with spaces");
    expect(problemsOf("listen:\u00a0:443\nhosts: {}\n").join()).to.contain("U+00A0");
    expect(problemsOf("- a: b\n\tc: d\n").join()).to.contain("indent with spaces");
    expect(problemsOf("```yaml\nhosts: {}\n```\n").join()).to.contain("Markdown fence");
  });

  it("bounds nesting and aliases", () => {
    expect(problemsOf(`hosts: ${"[".repeat(5000)}`).join()).to.match(/depth/i);
    const laughs = Array.from({ length: 12 }, (_, n) => `x-${n + 1}: &a${n + 1} [${`*a${n},`.repeat(9)}]`);
    expect(problemsOf(`x-0: &a0 x\n${laughs.join("\n")}`).join()).to.contain("more than 1000000 values");
    expect(problemsOf("hosts: &a {x: *a}").join()).to.contain("no finished anchor");
  });

  it("loads ten thousand routes", () => {
    const routes = Array.from({ length: 10_000 }, (_, n) => `{path: /r${n}/<t>, require: {t: $t}}`);
    expect(decider(...routes)("/r9999/a", { labels: { t: "a" } })).to.equal("allow");
  });

  it("answers any damage with a table or a problem, never a throw", () => {
    const text = withRoutes(
      "&a {path: /<a>, require: {a: [$a, b]}}",
      '{<<: *a, path: "/{a:x+}/b", stripPrefix: "/<a>"}',
    );
    const junk = fc.oneof(
      fc.constantFrom(..."{}[]<>:*&!|\"'$%#-,?\n\t\0\\".split(""), "", "${"),
      fc.string({ unit: "binary" }),
    );
    const edits = fc.array(fc.tuple(fc.nat(text.length), fc.nat(4), junk), { minLength: 1, maxLength: 4 });
    const property = fc.property(edits, (changes) => {
      const damaged = changes.reduce((all, [at, cut, insert]) => all.slice(0, at) + insert + all.slice(at + cut), text);
      const { config, problems } = parseConfig("t.yaml", damaged, {});
      return config !== undefined || problems.length > 0;
    });
    fc.assert(property, { ...SEEDED, numRuns: 3000 });
  });
});
