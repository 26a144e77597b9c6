import { readFileSync, writeFileSync } from "node:fs";
import { expect } from "chai";
import { readStore } from "../../src/issuer/yaml/read.ts";
import { verdict } from "../support/client.ts";
import { claimsOf, issuerFolder, launchIssuer } from "../support/issuer.ts";
import { newBrowser, startProvider } from "../support/oauth.ts";
import { save } from "../support/store.ts";
import { until } from "../support/wait.ts";

const commandsOf = (place) => (line) => place.ctl(...line.split(" "));
const jsonOf = (place) => async (line) => JSON.parse((await commandsOf(place)(`${line} --json`)).stdout);

describe("jwtd-ctl, for clients, keys and logins", () => {
  it("adds a client whose secret it prints once, and never under a service's name", async () => {
    const issuer = await startProvider();
    const [ctl, json] = [commandsOf(issuer), jsonOf(issuer)];
    const { secret } = await json("client add ci -g staff --resource https://git.test/a,b");
    const asked = {
      grant_type: "client_credentials",
      client_id: "ci",
      client_secret: secret,
      resource: "https://git.test",
    };
    expect(verdict(await issuer.post("token", asked))).to.equal("200");
    const shown = { name: "ci", public: false, redirects: [], resources: ["https://git.test/a,b"], groups: ["staff"] };
    expect((await json("client list")).at(-1)).to.deep.equal(shown);
    const refused = [
      ["client add api.test", "both a client and a service"],
      ["group add-right staff -s ci -k a -v b", "both a client and a service"],
      ["client add web --redirect http://web.test/cb", "no redirect URL"],
      ["client rotate cli", "has no secret"],
      ["user add client:ci --password x", "a client's own tokens"],
    ];
    for (const [line, text] of refused) expect((await ctl(line)).stderr, line).to.contain(text);
  });

  it("lets a user who has a client's subject as their name block that client's own tokens", async () => {
    const issuer = await startProvider();
    await save(issuer.opened, "user", { name: "client:robot", groups: [] });
    const asked = { grant_type: "client_credentials", client_id: "robot", resource: "https://git.test" };
    expect(verdict(await issuer.post("token", asked))).to.equal("400 unauthorized_client");
  });

  it("makes, lists and revokes keys and tokens", async () => {
    const issuer = await startProvider();
    const [ctl, json, browser] = [commandsOf(issuer), jsonOf(issuer), newBrowser()];
    const active = (...tokens) => Promise.all(tokens.map(async (token) => (await issuer.introspect(token)).active));
    const { key, ...shown } = await json("key add ann -s api.test --labels team=red --expires 1h --name laptop");
    const other = await json("key add ann -s https://git.test/mcp");
    expect(other).to.deep.include({ service: "https://git.test/mcp", labels: { scope: "push" } });
    expect((await json("key list --user ann"))[0]).to.deep.equal(shown);
    expect(readFileSync(`${issuer.store}.state`, "utf8")).to.not.contain(key.slice(5));
    expect((await ctl("key del laptop")).stderr).to.contain("give the id");
    expect((await ctl("key add ann -s api.test:8443")).stderr).to.contain('name the service "api.test"');

    const { access_token, refresh_token } = await issuer.tokensOf(browser);
    const [login] = await json("token list --user ann");
    expect(login.tokens).to.contain(claimsOf(access_token).jti);
    await Promise.all([ctl(`token revoke --id ${claimsOf(access_token).jti}`), ctl(`key del ${shown.id}`)]);
    expect(await active(access_token, key, refresh_token, other.key)).to.deep.equal([false, false, true, true]);
    await ctl("token revoke --user ann");
    expect(await active(refresh_token, other.key)).to.deep.equal([false, false]);
    expect((await browser.open(issuer.authorizeUrl({ prompt: "none" }))).query.error).to.equal("login_required");
  });

  it("appends to a right, says what it replaces, and keeps the last admin enabled", async () => {
    const place = issuerFolder();
    const ctl = commandsOf(place);
    expect((await ctl("group add-right admin -s jwtd -k scope -v audit --append")).stderr).to.not.contain("replaced");
    expect((await jsonOf(place)("group get admin")).rights.jwtd.scope).to.deep.equal(["admin", "audit"]);
    expect((await ctl("user disable admin")).stderr).to.contain("the last admin");
    expect((await ctl("group add-right admin -s jwtd -k scope -v admin")).stderr).to.contain(
      'replaced "scope" = "audit"',
    );
  });
});

describe("the versions of a YAML store", () => {
  it("are 2 once anything is written, and 3 once it names the state that holds a revocation", async () => {
    const issuer = await launchIssuer();
    const admin = await issuer.asAdmin();
    const text = () => readFileSync(issuer.store, "utf8");
    const version = () => /^version: (\d)/m.exec(text())?.[1];
    await admin("POST /user", { username: "new", password: "new" });
    expect(version()).to.equal("2");
    await admin("DELETE /user/admin");
    expect([version(), /^state: (.*)/m.exec(text())?.[1]]).to.deep.equal(["3", "store.yml.state"]);
  });

  it("refuses what it could misread, with the line", () => {
    for (const [text, fault] of [
      ["version: 4", /1:10: .*of version "4"/],
      ["users: [{name: a, disabled: yes}]", /true or false/],
      ["clients: [{name: a}]", /either a "secrethash" or "public: true"/],
      ["clients: [{name: a, public: true, redirects: http://a.test}]", /no redirect URL/],
      [
        "groups: [{name: g, rights: {a: {b: c}}}]\nclients: [{name: a, public: true}]",
        /2:11: .*both a client and a service/,
      ],
      ["groups: [{name: g, rights: {a: {b: []}}}]", /expected text/],
    ] as const) {
      expect(() => readStore("store.yml", text), text).to.throw(fault);
    }
  });

  it("takes a user who is disabled by hand as one disabled by command", async () => {
    const issuer = await startProvider();
    const { access_token } = await issuer.tokensOf(newBrowser());
    writeFileSync(
      issuer.store,
      readFileSync(issuer.store, "utf8").replace(/^( *)- name: ann$/m, "$&\n$1  disabled: True"),
    );
    await until(async () => !(await issuer.introspect(access_token)).active);
  });
});
