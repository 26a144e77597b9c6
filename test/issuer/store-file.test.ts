import { existsSync, readFileSync, renameSync, statSync, writeFileSync } from "node:fs";
import { expect } from "chai";
import fc from "fast-check";
import { stringify } from "yaml";
import { openStore } from "../../src/issuer/store/open.ts";
import { changeStore } from "../../src/issuer/yaml/change.ts";
import { readStore } from "../../src/issuer/yaml/read.ts";
import { issuerFolder, launchIssuer } from "../support/issuer.ts";
import { names } from "../support/store.ts";
import { SEEDED } from "../support/table.ts";
import { until } from "../support/wait.ts";

const warningsOf = (text) => readStore("s.yml", text).warnings;
const withRight = (right) => `groups:\n- name: g\n  rights:\n    ${right}\n`;

describe("slips in a store file", () => {
  const groups = "groups: [{name: shop}, {name: ops}]\n";
  for (const [field, advice] of [
    ["groups: shop, ops", 'write groups: ["shop", "ops"]'],
    ["groups: shop ops", 'write groups: ["shop", "ops"]'],
    ["groups: [Shop]", 'write "shop"'],
    ["groups: [shop, sales]", 'no group "sales"'],
    ["authschema: roles", 'no schema "roles"'],
  ]) {
    it(`warns of ${field}, with its line`, () => {
      const warnings = warningsOf(`users:\n- name: a\n  ${field}\n${groups}`);
      expect(warnings).to.have.length(1);
      expect(warnings[0])
        .to.match(/^s\.yml:3:\d+: warning: /)
        .and.contain(advice);
    });
  }

  it("warns of a right that fits no host or label", () => {
    for (const service of ["Shop.Test", "shop.test.", "shop.test:8443", '"shop.test "']) {
      expect(warningsOf(withRight(`${service}: {a: b}`)).join()).to.match(/^s\.yml:4:5: warning: .*write shop\.test$/);
    }
    for (const right of ['"*.test": {a: b}', "a.test, b.test: {a: b}", 'a.test: {a: "b, c"}', "a.test: {a: b*}"]) {
      expect(warningsOf(withRight(right)).join()).to.match(/^s\.yml:4:\d+: warning: .*exact/);
    }
  });

  it("says nothing of what is right, and little of what is wrong many times", () => {
    expect(
      warningsOf(`users:\n- {name: a, groups: ["shop", "ops"]}\n- {name: b, groups: shop}\n${groups}`),
    ).to.deep.equal([]);
    for (const right of ['https://mcp.test/Mcp: {"*": "*"}', "OrdersApi: {a: b}"]) {
      expect(warningsOf(withRight(right))).to.deep.equal([]);
    }
    const many = Array.from({ length: 50 }, (_, n) => ({ name: `u${n}`, groups: ["same", `g${n}`] }));
    expect(warningsOf(stringify({ users: many })).slice(20)).to.deep.equal(["s.yml: and 31 more warnings"]);
  });

  it("tells whoever runs the issuer or a command", async () => {
    const place = issuerFolder();
    writeFileSync(place.store, withRight("Shop.Test: {a: b}"));
    expect((await place.ctl("group", "list")).stderr).to.contain("store.yml:4:5: warning:");
    const issuer = await launchIssuer(place);
    await issuer.says(({ msg }) => /store.yml:4:5: warning/.test(msg));
    writeFileSync(place.store, "users:\n- {name: a, groups: [x]}\n");
    await issuer.says(({ msg }) => /store.yml:2:\d+: warning: there is no group "x"/.test(msg));
  });
});

describe("a change to a store's text", () => {
  it("keeps every other entry and comment, in any layout", () => {
    const layout = fc.record({
      indent: fc.constantFrom(2, 4),
      indentSeq: fc.boolean(),
      collectionStyle: fc.constantFrom("block", "block", "flow"),
    });
    const edits = fc.uniqueArray(fc.tuple(fc.nat(11), fc.boolean()), {
      selector: ([n]) => n,
      minLength: 1,
      maxLength: 4,
    });
    const users = Array.from({ length: 12 }, (_, n) => ({
      name: `u${n}`,
      groups: ["g"],
      properties: { note: "a\n b\n\nc\n" },
    }));
    const property = fc.property(layout, fc.constantFrom("\n", "\r\n"), edits, (options, end, edits) => {
      const text = stringify({ users, groups: [{ name: "g" }] }, options)
        .replace(/^ *- +name: (u\d+)/gm, "# above $1\n$&")
        .replaceAll("\n", end);
      const changes = edits.map(([n, gone]) => ["user", `u${n}`, gone ? null : { ...users[n], groups: [] }]) as any;
      const result = (changeStore("s.yml", text, { changes }) as any).text;
      const expected = users.map((user) => (changes.find(([, name]) => name === user.name) ?? [0, 0, user])[2]);
      expect([...readStore("s.yml", result).tables.user.values()]).to.deep.equal(expected.filter(Boolean));
      expect(result.match(/# above u\d+/g)).to.deep.equal(text.match(/# above u\d+/g));
    });
    fc.assert(property, { ...SEEDED, numRuns: 60 });
  });

  it("is refused past 32 MiB, and the store stays readable", async () => {
    const { store, ctl } = issuerFolder();
    const entries = `groups:\n- name: a\n# \n- name: b\n- name: c\n`;
    writeFileSync(store, entries.replace("# ", `# ${"x".repeat(32 * 1024 * 1024 - entries.length - 5)}`));
    const { mtimeMs } = statSync(store);
    const { code, stderr } = await ctl("group", "add", "one-too-many");
    expect([code, statSync(store).mtimeMs]).to.deep.equal([1, mtimeMs]);
    expect(stderr).to.contain("error: this would take the store past 32 MiB");
    expect(stderr).to.match(/warning: past 4 MiB.*database/);
  });

  it("is refused past a million values", () => {
    const user = (n) => `- {name: u${n}, groups: *g}\n`;
    const text = `users:\n- {name: a, groups: &g [${"g,".repeat(995)}]}\n${Array.from({ length: 998 }, (_, n) => user(n)).join("")}`;
    const more = { name: "more", groups: Array(1000).fill("g") };
    expect(changeStore("s.yml", text, { changes: [["user", "more", more]] })).to.deep.equal({ past: "1000000 values" });
  });
});

describe("a large store file", () => {
  function largeFolder() {
    const place = issuerFolder();
    const users = Array.from({ length: 5000 }, (_, n) => `- name: u${n}\n  groups:\n  - shop\n`).join("");
    writeFileSync(place.store, readFileSync(place.store, "utf8").replace("users:\n", `users:\n${users}`));
    return place;
  }

  it("ends the tokens of a user deleted by hand, with any given out while the file was being read", async () => {
    const issuer = await launchIssuer(largeFolder());
    const before = await issuer.login("twice", "shop.test");
    writeFileSync(`${issuer.store}.new`, readFileSync(issuer.store, "utf8").replace("name: twice", "name: other"));
    renameSync(`${issuer.store}.new`, issuer.store);
    const meanwhile = await issuer.login("twice", "shop.test");
    await issuer.says(({ msg }) => msg === "reloaded");
    for (const { text } of meanwhile.status === 200 ? [before, meanwhile] : [before]) {
      expect((await issuer.call("POST /api/v1/verify", text)).json.message).to.contain("revoked");
    }
    expect((await issuer.login("twice", "shop.test")).status).to.equal(401);
  });

  it("loses no change of several writers, and the issuer sees a command's", async () => {
    const issuer = await launchIssuer(largeFolder(), "--open-admin");
    const [byCommand] = await Promise.all([
      issuer.ctl("user", "del", "u77"),
      issuer.call("POST /group", { name: "one" }),
      issuer.call("POST /group", { name: "two" }),
    ]);
    expect(byCommand.code).to.equal(0);
    await until(async () => (await issuer.call("GET /user/u77")).status === 404);
    const store = await openStore(issuer.store);
    expect(await names(store, "group")).to.include.members(["one", "two"]);
    expect(await names(store, "user")).to.have.length(5004);
    await store.close();
    expect(existsSync(`${issuer.store}.edit.lock`)).to.equal(false);

    writeFileSync(`${issuer.store}.new`, `${readFileSync(issuer.store, "utf8")}typo: 1\n`);
    renameSync(`${issuer.store}.new`, issuer.store);
    await issuer.says(({ msg }) => /unknown key "typo"[^]*last good data/.test(msg));
    expect((await issuer.call("GET /user/u78")).status).to.equal(200);
  });
});
