import { readFileSync, writeFileSync } from "node:fs";
import { expect } from "chai";
import { keepingAdmin } from "../../src/issuer/directory/admins.ts";
import { deleteItem } from "../../src/issuer/directory/changes.ts";
import { readUser } from "../../src/issuer/directory/read.ts";
import { Issuance } from "../../src/issuer/tokens/issuance.ts";
import { keysInFiles, Signer } from "../../src/issuer/tokens/signer.ts";
import { issuerFolder } from "../support/issuer.ts";
import { change, dump, ENGINES, names, open, save, storesIn } from "../support/store.ts";

const MINUTE = 60_000;
const failure = (promise) =>
  promise.then(
    () => "no failure",
    (error) => error.detail ?? error.message,
  );

for (const engine of ENGINES) {
  describe(`users and their logins in ${engine}`, () => {
    const newLocation = storesIn(engine);
    let store, tokens, now;
    const ann = { name: "ann", groups: ["shop", "other"] };
    const claims = { service: "shop.test", aud: "shop.test", labels: {} };
    const login = () =>
      readUser(store, "ann").then((user) =>
        tokens.issue(user, { user: "ann", claims, bySchema: false, lifetime: 10 * MINUTE }, 43_200 * MINUTE),
      );
    const shop = { name: "shop", rights: { "shop.test": { scope: "orders" } } };
    beforeEach(async () => {
      now = Date.now();
      store = await open(await newLocation(), { clock: () => now });
      tokens = new Issuance(store, new Signer("jwtd", keysInFiles(issuerFolder().keyFile)));
      await save(store, "group", shop);
      await save(store, "user", ann);
    });

    it("gives a deleted group's members nothing from a new group of its name", async () => {
      const { token } = await login();
      await change(store, (tx) => deleteItem(tx, "group", "shop"));
      expect((await tokens.verify(token)).error).to.equal("token_revoked");
      await save(store, "group", shop);
      expect((await readUser(store, "ann")).groups).to.deep.equal(["other"]);
      expect(await failure(login())).to.contain("no right");
    });

    it("keeps no more for a login that refreshes often, and still notices an old refresh token", async () => {
      const pairs = [await login()];
      const sizes = [];
      for (let round = 0; round < 30; round++) {
        now += 10 * MINUTE;
        pairs.push(await tokens.refresh(pairs.at(-1).refresh_token));
        sizes.push(JSON.stringify(await dump(store, "grants", "families")).length);
      }
      expect(sizes.at(-1)).to.equal(sizes[10]);
      expect(await failure(tokens.refresh(pairs[7].refresh_token))).to.contain("spent");
      expect(await failure(tokens.refresh(pairs.at(-1).refresh_token))).to.contain("revoked");
    });

    it("ends a login for its spent refresh token, but not for a damaged one", async () => {
      const first = (await login()).refresh_token;
      const flipped = first.slice(0, 60) + (first[60] === "a" ? "b" : "a") + first.slice(61);
      for (const damaged of [flipped, first.slice(0, -1), `${first}x`, ""]) {
        expect(await failure(tokens.refresh(damaged))).to.contain("unknown");
      }
      const { token } = await tokens.refresh(first);
      await tokens.revoke(first);
      expect((await tokens.verify(token)).error).to.equal("token_revoked");
    });
  });
}

describe("the last admin", () => {
  it("is not taken away without --force, by any command", async () => {
    const { store, ctl } = issuerFolder();
    const before = readFileSync(store, "utf8");
    for (const line of [
      "user del admin",
      "user update admin -g shop",
      "group del admin",
      "group del-right admin -s jwtd -k scope",
      "group add-right admin -s jwtd -k scope -v read",
    ]) {
      const { code, stderr } = await ctl(...line.split(" "));
      expect([code, /last admin.*--force/.test(stderr)], line).to.deep.equal([1, true]);
    }
    expect(readFileSync(store, "utf8")).to.equal(before);
  });

  it("may go once another can log in", async () => {
    const store = await open(issuerFolder().store);
    const remove = () => change(store, (tx) => keepingAdmin(tx, () => deleteItem(tx, "user", "admin")));
    await save(store, "group", { name: "root", rights: { jwtd: { "*": "*" } } });
    await save(store, "user", { name: "no-password", groups: ["root"] });
    expect(await failure(remove())).to.contain("last admin");
    await save(store, "user", { ...(await readUser(store, "clerk")), groups: ["root"] });
    await remove();
    expect(await readUser(store, "admin")).to.equal(undefined);
  });

  for (const [line, groups] of [
    ["user del admin", ["admin"]],
    ["group del admin", ["admin"]],
    ["group del-right admin -s jwtd -k scope", ["admin", "admin-2"]],
  ] as const) {
    it(`comes back by init after "${line} --force"`, async () => {
      const { store, keyFile, ctl } = issuerFolder();
      expect((await ctl(...line.split(" "), "--force")).code).to.equal(0);
      expect((await ctl("init", "--password", "again")).code).to.equal(0);
      const login = "token create -u admin --password again --service jwtd --labels scope=admin -k";
      expect((await ctl(...login.split(" "), keyFile)).code).to.equal(0);
      expect((await readUser(await open(store), "admin")).groups).to.deep.equal(groups);
    });
  }

  it("is the only one that init makes, though others name the group", async () => {
    const { store, ctl } = issuerFolder();
    writeFileSync(store, "users:\n- {name: former, groups: [admin]}\n");
    await ctl("init");
    expect(await names(await open(store), "group")).to.deep.equal(["admin-2"]);
  });
});
