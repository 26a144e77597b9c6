import { expect } from "chai";
import { insertAll } from "../../src/issuer/db/database.ts";
import { deleteItem, updateItem, withGroups } from "../../src/issuer/directory/changes.ts";
import { readUser } from "../../src/issuer/directory/read.ts";
import { saveItem } from "../../src/issuer/directory/write.ts";
import { revocationsIn } from "../../src/issuer/tokens/feed.ts";
import { Issuance } from "../../src/issuer/tokens/issuance.ts";
import { isRevoked } from "../../src/issuer/tokens/revoke.ts";
import { keysInFiles, Signer } from "../../src/issuer/tokens/signer.ts";
import { clock, onCleanup, skipTime } from "../support/cleanup.ts";
import { claimsOf, issuerFolder } from "../support/issuer.ts";
import { change, DATABASES, names, open, save, storesIn } from "../support/store.ts";
import { Arrivals } from "../support/wait.ts";

const RIGHTS = { "shop.test": { scope: "*" } };

for (const engine of DATABASES) {
  describe(`two processes on ${engine}`, () => {
    const newLocation = storesIn(engine);

    /** `pause(start)` runs a change of `one` up to its commit, and gives the way to let it go on. */
    async function setUp() {
      const [location, { keyFile }] = [await newLocation(), issuerFolder()];
      const stores: any[] = [await open(location), await open(location)];
      await save(stores[0], "schema", { name: "any", schema: { additionalProperties: true } });
      await save(stores[0], "group", { name: "shop", rights: RIGHTS });
      await save(
        stores[0],
        "user",
        { name: "ann", groups: ["shop"], authSchema: "any" },
        { name: "bob", groups: ["shop"], authSchema: "any" },
      );
      const [one, other] = stores.map((store) => {
        const tokens = new Issuance(store, new Signer("jwtd", keysInFiles(keyFile)));
        const request = { claims: { service: "shop.test" }, bySchema: true, lifetime: 600_000 };
        const login = async (user) => tokens.issue(await readUser(store, user), { ...request, user }, 86_400_000);
        return { store, tokens, login };
      });
      const pause = async (start) => {
        const events = new Arrivals();
        one.store.change = (actor, work) => {
          delete one.store.change;
          return one.store.change(actor, async (tx) => {
            const result = await work(tx);
            events.add("held");
            await events.find((event) => event === "go");
            return result;
          });
        };
        const done = start();
        onCleanup(() => events.add("go"));
        await Promise.race([done, events.find((event) => event === "held")]);
        return () => (events.add("go"), done);
      };
      return { one, other, pause, hasEnded: ({ token }) => isRevoked(other.store, claimsOf(token).jti) };
    }

    for (const [what, withdraw] of Object.entries({
      "a group's right": (tx) => saveItem(tx, "group", { name: "shop", rights: {} }),
      "a group": (tx) => deleteItem(tx, "group", "shop"),
      "a membership": (tx) => updateItem(tx, "user", "ann", (user) => withGroups(user, [])),
      "a schema's permission": (tx) => saveItem(tx, "schema", { name: "any", schema: {} }),
    })) {
      it(`let no token outlive ${what}, whichever of the two commits first`, async () => {
        const early = await setUp();
        const first = await early.one.login("ann");
        const finishRefresh = await early.pause(() => early.one.tokens.refresh(first.refresh_token));
        const withdrawn = change(early.other.store, withdraw);
        const [second] = await Promise.all([finishRefresh(), withdrawn]);
        expect([await early.hasEnded(first), await early.hasEnded(second)]).to.deep.equal([true, true]);

        const late = await setUp();
        const finishChange = await late.pause(() => change(late.one.store, withdraw));
        const login = late.other.login("ann").catch(({ status }) => status);
        await finishChange();
        expect(await login).to.equal(401);
      });
    }

    it("read while the other writes, and commit revocations in the order of their serials", async () => {
      const { one, other, pause } = await setUp();
      const [ann, bob] = [await one.login("ann"), await one.login("bob")];
      const resume = await pause(() => one.tokens.revoke(ann.token));
      const deleted = change(other.store, (tx) => deleteItem(tx, "user", "bob"));
      expect(await names(other.store, "user")).to.deep.equal(["ann", "bob"]);
      await Promise.all([resume(), deleted]);
      expect((await revocationsIn(one.store)(0, 9)).map(({ name }) => name)).to.deep.equal(
        [ann, bob].map(({ token }) => claimsOf(token).jti),
      );
    });

    it("prune what has long expired, but not by a clock that jumped, nor the last serial", async () => {
      const store = await open(await newLocation(), { clock });
      const items = Object.entries({ old: 0, live: Date.now() + 60_000, last: 0 }).map(([name, expires], at) => ({
        name,
        expires,
        serial: at + 1,
      }));
      await change(store, (tx) => insertAll(tx.db, "revocations", items));
      skipTime(3 * 3_600_000);
      await store.prune();
      expect((await revocationsIn(store)(0, 9)).map(({ name }) => name)).to.deep.equal(["live", "last"]);
    });
  });
}
