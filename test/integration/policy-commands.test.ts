import { readFileSync } from "node:fs";
import { expect } from "chai";
import { commandPath } from "../support/compose.ts";
import { sign, STRANGER } from "../support/keys.ts";
import { ROOT, run } from "../support/programs.ts";
import { PRIVATE, PUBLIC, siteFolder, tableOf } from "../support/proxy.ts";

const read = (name) => readFileSync(`${ROOT}/${name}`, "utf8");
const block = (name, language) => read(name).split(`\`\`\`${language}\n`)[1].split("```")[0];

describe("the policy commands", () => {
  const inFolder = (table, files = {}) => {
    const { folder } = siteFolder(table, files);
    return (line) => run("sh", ["-c", line], { cwd: folder, env: { PATH: commandPath() } });
  };

  it("run the manual's cases, show a failure as explain does, and name untouched routes", async () => {
    const cases = block("docs/policy-commands.md", "yaml");
    const files = {
      "good.yaml": cases,
      "bad.yaml": cases.replace("403", "allow"),
      "slip.yaml": cases
        .replace("labels", "label")
        .replace("localhost/tenants/globex", "localhorst/")
        .replace("403", "deny"),
    };
    const shell = inFolder(read("routes.yaml"), files);
    const [good, bad, slip] = await Promise.all(Object.keys(files).map((name) => shell(`jwtd-proxy test ${name}`)));
    expect([good.code, bad.code, slip.code]).to.deep.equal([0, 1, 1]);
    expect(good.stdout).to.contain("no case touches localhost/health").and.not.contain("/tenants");
    expect(bad.stdout).to.contain("bad.yaml:4: no other tenant: expected allow\n  DENY ");
    expect(slip.stderr).to.contain('slip.yaml:2:3: error: unknown key "label"').and.contain("would test nothing");
  });

  it("work with no keys and no secrets", async () => {
    const table = (routes) => ({
      issuers: { a: { secret: "${UNSET}" } },
      ...tableOf(
        "http://127.0.0.1:1",
        routes,
        { tls: { cert: "no", key: "no" }, setHeaders: { "X-Key": "${UNSET}" } },
        { cert: undefined },
      ),
    });
    const shell = inFolder(table(PRIVATE), { "open.yaml": table(PUBLIC) });
    const codes = {
      "check --strict --no-files": 0,
      check: 1,
      "check --no-files -c open.yaml": 0,
      "check --no-files --strict -c open.yaml": 1,
      routes: 0,
      "reach --claims {}": 0,
      "explain GET https://api.test/ --labels ''": 0,
      "explain GET https://api.test/": 1,
      "explain GET": 2,
      "diff routes.yaml open.yaml --format markdown": 1,
      "diff open.yaml routes.yaml": 0,
    };
    for (const [line, code] of Object.entries(codes)) {
      expect((await shell(`jwtd-proxy ${line}`)).code, line).to.equal(code);
    }
  });

  it("verify a real token", async () => {
    const shell = inFolder(tableOf("http://127.0.0.1:1", PRIVATE));
    const explain = async (token) =>
      JSON.parse((await shell(`jwtd-proxy explain GET https://api.test/ --json --token ${await token}`)).stdout);
    expect(await explain(sign())).to.deep.include({ decision: "allow", status: 200, route: { path: "/", line: 12 } });
    expect(await explain(sign({}, STRANGER))).to.include({ decision: "deny", status: 401, error: "token_invalid" });
  });
});
