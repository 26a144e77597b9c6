import { cpSync, writeFileSync } from "node:fs";
import { gzipSync } from "node:zlib";
import { expect } from "chai";
import { parse } from "yaml";
import { tempFolder } from "../support/cleanup.ts";
import { clientFor, verdict } from "../support/client.ts";
import { startPostgres, startRedis } from "../support/databases.ts";
import { CLIENT, startLoginProvider, visitorOf } from "../support/login.ts";
import { newVisitor, PASS } from "../support/own.ts";
import { need, ROOT, run } from "../support/programs.ts";
import { until } from "../support/wait.ts";
import { type Block, blocksOf, commandsInTables, Reader } from "./reader.ts";

const [APPLICATION] = blocksOf("docs/tutorial.md", "sh");
const siteOf = (reader: Reader): ReturnType<typeof clientFor> =>
  clientFor(reader.ports[8443], { name: "localhost", ca: reader.read("certs/ca.crt") });
const promises = (blocks: readonly Block[]): number =>
  blocks.flatMap(({ text }) => text.match(/# prints: /g) ?? []).length;

describe("the manual's commands", function () {
  this.timeout(180_000);
  let reader: Reader;
  beforeEach(async function () {
    for (const program of ["curl", "sed"]) need(this, program);
    reader = await Reader.start();
  });

  for (const [page, least] of Object.entries({ "api.md": 3, "tutorial.md": 8 })) {
    it(`work as they are written, in ${page}`, async () => {
      const blocks = blocksOf(`docs/${page}`);
      expect(promises(blocks)).to.be.at.least(least);
      await reader.follow(blocks);
    });
  }

  it("put a provider's sign-in before an application, in company.md", async () => {
    const { issuer } = await startLoginProvider([reader.local("https://localhost:8443")]);
    reader.swaps.push(["https://login.example.com", issuer], ["the-secret-from-your-provider", `'${CLIENT.secret}'`]);
    await reader.follow([APPLICATION, ...blocksOf("docs/company.md")]);
    const [ann, bob] = [visitorOf(siteOf(reader)), visitorOf(siteOf(reader))];
    await Promise.all([ann.signIn("ann"), bob.signIn("bob")]);
    expect((await bob.request("/")).text).to.contain("Hello bob@example.com");
    expect((await bob.request("/.jwtd/me")).json.claims.groups).to.deep.equal(["staff"]);
    expect([(await ann.request("/admin")).status, (await bob.request("/admin")).status]).to.deep.equal([200, 403]);
  });

  it("serve the README's table, and print what it shows", async () => {
    const blocks = blocksOf("README.md").filter(({ text }) => !text.includes("jwtd-ctl new"));
    await reader.follow(blocks);
    expect(verdict(await siteOf(reader).request("/tenants/acme"))).to.equal("401 token_missing");
    const shown = blocksOf("README.md", "console");
    expect(shown).to.have.length.above(0);
    for (const { place, text } of shown) {
      for (const step of text.split(/^\$ /m).slice(1)) {
        const [line, ...output] = step.split("\n");
        const { stdout } = await run("sh", ["-c", `${line} 2>&1`], { cwd: reader.env.PWD, env: reader.env });
        expect(stdout, place).to.equal(output.join("\n"));
      }
    }
  });

  it("put a sign-in before a service, in the README", async () => {
    await reader.follow(blocksOf("README.md", "sh").filter(({ text }) => text.includes("jwtd-ctl new")));
    const { headers } = await siteOf(reader).request("/", { headers: { accept: "text/html" } });
    expect(headers.location).to.contain("/.auth/");
  });

  it("manage the people of the page's table, in people.md and oauth.md", async () => {
    reader.swaps.push(
      [/^acme: .*/gm, "listen: 127.0.0.1:8443"],
      [/ *tls: acme\n/g, ""],
      [/(https:\/\/\w+)\.example\.com/g, "$1.localhost:8443"],
      ["wiki.example.com", "wiki.localhost"],
    );
    reader.save("routes.yaml", blocksOf("docs/people.md", "yaml")[0].text);
    await reader.follow([APPLICATION]);
    await reader.type("jwtd-ctl init && jwtd-ctl group add members");
    await reader.type(`jwtd-ctl user add dora --groups members --password '${PASS}'`);
    await reader.type("jwtd-ctl group add-right members -s wiki.example.com -k role -v member");
    await reader.type("jwtd-proxy");
    await reader.type("CURL_CA_BUNDLE=$PWD/certs/ca.crt NODE_EXTRA_CA_CERTS=$PWD/certs/ca.crt");
    reader.helpers.set(/^jwtd-ctl login/, async ({ output }) => {
      const [, url, code] = await until(() => /open (\S+)\nand type the code (\S+)/.exec(output.stderr));
      const dora = newVisitor(reader.read("certs/ca.crt"));
      const consent = await dora.send(await dora.signIn(url, "dora"), "user_code", { user_code: code });
      await dora.send(consent, "decision", { decision: "allow" });
    });
    await reader.follow([...blocksOf("docs/people.md"), ...blocksOf("docs/oauth.md")]);
    expect(commandsInTables("docs/people.md")).to.have.length.of.at.least(5);
    for (const command of commandsInTables("docs/people.md")) await reader.type(command);
  });

  it("set up a server's folder, back it up, restore it and change its keys, in deployment.md", async () => {
    reader.swaps.push(["/var/backups/jwtd", tempFolder()]);
    const blocks = blocksOf("docs/deployment.md").filter(({ text }) => !text.includes("STORE_URL"));
    const restoring = blocks.findIndex(({ text }) => text.includes("jwtd-ctl restore"));
    await reader.follow(blocks.slice(0, restoring));
    reader.env.PWD = tempFolder();
    await reader.follow(blocks.slice(restoring));
    await reader.type("jwtd-proxy check --strict && jwtd-ctl user get admin");
    expect(commandsInTables("docs/deployment.md")).to.have.length.of.at.least(4);
    for (const command of commandsInTables("docs/deployment.md")) await reader.type(command);
  });

  it("move a folder to PostgreSQL and Redis, in deployment.md", async function () {
    const [postgres, redis] = await Promise.all([startPostgres(this), startRedis(this)]);
    const [commands, keys] = blocksOf("docs/deployment.md").filter(({ text }) => text.includes("STORE_URL"));
    await reader.follow([APPLICATION]);
    await reader.type("jwtd-ctl new --backend http://127.0.0.1:3000");
    await reader.type("KEY=$(jwtd-ctl key add admin --service localhost | sed -n 's/^key: //p')");
    reader.env.STORE_URL = await postgres.newDatabase();
    await reader.follow([commands]);
    reader.swaps.push(
      ["rediss://redis.example.com:6379", redis.url],
      ["https://auth.example.com", "https://localhost:8443/.auth"],
    );
    reader.save(
      "routes.yaml",
      reader.read("routes.yaml").replace(/^issuers:\n(?: .*\n)+/m, () => keys.text),
    );
    await reader.type("rm jwtd.db*");
    await reader.type("jwtd-proxy");
    await reader.type(
      'curl -sS --cacert certs/ca.crt https://localhost:8443/ -H "Authorization: Bearer $KEY"\n# prints: Hello admin',
    );
  });

  it("answer for the demo's table, in policy-commands.md", async () => {
    cpSync(`${ROOT}/routes.yaml`, `${reader.env.PWD}/routes.yaml`);
    await reader.type("jwtd-ctl init");
    await reader.follow(blocksOf("docs/policy-commands.md"));
    expect(reader.read("report.html")).to.contain("admin");
  });

  it("write and check a table, in openapi.md, and gate a change to it, in pull-requests.md", async function () {
    need(this, "git");
    await reader.follow(blocksOf("docs/openapi.md"));
    reader.save("cases.yaml", "- { request: GET https://api.example.com/v1/health, expect: allow }");
    const request = {
      host: "api.example.com",
      method: "GET",
      path: "/v1/health",
      route: "/v1/health",
      status: 200,
      msg: "request",
    };
    writeFileSync(`${reader.env.PWD}/proxy.log.gz`, gzipSync(JSON.stringify(request)));
    await reader.type("git init -q && touch accepted.txt && git add . && GITHUB_STEP_SUMMARY=summary.md");
    for (const name of ["base", "change"]) {
      await reader.type(`git -c user.name=a -c user.email=a@example.com commit -q --allow-empty -m ${name}`);
    }
    const steps = parse(blocksOf("docs/pull-requests.md", "yaml")[0].text).jobs.routes.steps.filter(
      ({ run }) => run && run !== "npm ci",
    );
    expect(steps).to.have.length(5);
    for (const step of steps) await reader.type(step.run.replace("npx ", ""));
    expect(reader.read("summary.md")).to.contain("No one gains");
  });

  it("print what replay.md shows", async () => {
    const table = (routes) =>
      `cert: key.pem\nhosts:\n  api.example.com:\n    backend: http://127.0.0.1:1\n    routes:\n${routes}      - { path: /, authenticated: true }\n`;
    reader.save("routes.yaml", table(""));
    reader.save(
      "proposed.yaml",
      `\n\n${table("      - { path: /reports, claims: { groups: finance } }\n      - { path: /old, deny: true }\n")}`,
    );
    const line = (path) =>
      JSON.stringify({
        host: "api.example.com",
        method: "GET",
        path,
        route: "/",
        subject: "bob",
        claims: { groups: [] },
        status: 200,
        msg: "request",
      });
    reader.save("proxy.log", `${line("/reports/2026")}\n${line("/")}\n`);
    writeFileSync(`${reader.env.PWD}/proxy.log.1.gz`, gzipSync(line("/reports")));
    const [command, ...output] = blocksOf("docs/replay.md", "console")[0].text.slice(2).split("\n");
    expect((await run("sh", ["-c", command], { cwd: reader.env.PWD, env: reader.env })).stdout).to.equal(
      output.join("\n"),
    );
  });

  it("upgrade a folder of the last release, in the changelog", async () => {
    cpSync(`${ROOT}/test/fixtures/folder-549ad23`, reader.env.PWD, { recursive: true });
    reader.save("routes.yaml", reader.read("routes.yaml").replaceAll("18443", "8443"));
    await reader.type("jwtd-ctl pki init && jwtd-ctl pki issue localhost wiki.localhost");
    await reader.follow([APPLICATION, ...blocksOf("CHANGELOG.md")]);
    const headers = { authorization: `Bearer ${JSON.parse(reader.read("tokens.json")).ann}` };
    expect((await siteOf(reader).request("/", { headers })).text).to.contain("Hello ann");
  });

  it("serve authy's clients, in moving-from-authy.md", async () => {
    await reader.type("jwtd-ctl pki init && jwtd-ctl pki issue authy && cp certs/authy.key .");
    await reader.follow(blocksOf("docs/moving-from-authy.md"));
  });
});
