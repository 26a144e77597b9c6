import { readFileSync } from "node:fs";
import { expect } from "chai";
import { parse } from "yaml";
import { check } from "../../src/analysis/check/check.ts";
import { explain } from "../../src/analysis/explain.ts";
import { blocksOf } from "../docs/reader.ts";
import { bearer, sign } from "../support/keys.ts";
import { ROOT } from "../support/programs.ts";
import { PRIVATE, startProxy, tableOf } from "../support/proxy.ts";
import { startBackend } from "../support/servers.ts";
import { configOf } from "../support/table.ts";

const PAGE = readFileSync(`${ROOT}/docs/login.md`, "utf8");
const [GUIDE] = blocksOf("docs/company.md", "yaml");
const blockUnder = (heading) => /```\w+\n(.*?)```/s.exec(PAGE.split(`# ${heading}\n`)[1])[1];

describe("the page on login", () => {
  const email = "ann@example.com";
  for (const [heading, claims, user, stranger] of [
    ["Keycloak", { preferred_username: "ann", groups: ["/staff"] }, "ann", { groups: ["/guests"] }],
    ["Google", { email, email_verified: true, hd: "example.com" }, email, { email, email_verified: true }],
    ["Microsoft Entra ID", { oid: "7", roles: ["Wiki.User"] }, "7", { oid: "8" }],
    ["Okta", { preferred_username: email, groups: ["Everyone", "Staff"] }, email, { groups: ["Everyone"] }],
    ["Auth0", { email, email_verified: true, "https://example.com/roles": ["staff"] }, email, { email }],
    ["GitHub", { login: "ann", orgs: ["acme"], teams: ["acme/writers"] }, "ann", { orgs: ["acme"], teams: [] }],
  ] as any) {
    it(`has a recipe under "${heading}" that fits the guide's table with no warning, and tells staff from strangers`, () => {
      const { issuers, ...own } = parse(blockUnder(heading));
      const site = { ...parse(GUIDE.text).hosts.localhost, ...own, login: Object.keys(issuers)[0] };
      const config = configOf(JSON.stringify({ issuers, hosts: { "wiki.example.com": site } }), {
        CLIENT_SECRET: "secret",
      });
      expect(check(config, new Map(), 0)).to.deep.equal([]);
      const open = (held) => explain(config.table, "GET", "wiki.example.com/", { claims: held });
      expect([open(claims).backend.headers["X-User"], open(stranger).status]).to.deep.equal([user, 403]);
    });
  }

  it("has lines for a backend that take the proxy's assertion for its host, and nothing else", async () => {
    const table = tableOf(await startBackend(), PRIVATE, { assertion: { claims: "email" } }, { publicPort: 443 });
    table.hosts["other.test"] = table.hosts["api.test"];
    const proxy = await startProxy(table);
    const keys = await startBackend(async ({ url }, response) =>
      response.end(JSON.stringify((await proxy.request(url)).json)),
    );
    const code = blockUnder("assertion")
      .replace('"jose"', JSON.stringify(import.meta.resolve("jose")))
      .replace("https://wiki.example.com/.jwtd", `${keys.url}/.jwtd`)
      .replaceAll("wiki.example.com", "api.test");
    const { callerOf } = await import(`data:text/javascript,${encodeURIComponent(code)}`);
    const seenBy = async (host) =>
      (await proxy.request("/", { host, headers: bearer(await sign({ aud: host, email })) })).json;
    expect(await callerOf(await seenBy("api.test"))).to.include({ sub: "alice", idp: "default", email });
    const others = [await seenBy("other.test"), { headers: {} }, { headers: { "x-jwtd-assertion": await sign() } }];
    const outcomes = await Promise.allSettled(others.map((request) => callerOf(request)));
    expect(outcomes.map(({ status }) => status)).to.deep.equal(["rejected", "rejected", "rejected"]);
  });
});
