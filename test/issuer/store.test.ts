import { appendFileSync, lstatSync, readFileSync, statSync, symlinkSync, writeFileSync } from "node:fs";
import { expect } from "chai";
import fc from "fast-check";
import { readItem, readItems, readUser } from "../../src/issuer/directory/read.ts";
import { ownFields, removeItem, saveItem } from "../../src/issuer/directory/write.ts";
import { revokeTokens } from "../../src/issuer/tokens/revoke.ts";
import { tempFolder } from "../support/cleanup.ts";
import { issuerFolder, launchIssuer } from "../support/issuer.ts";
import { change, dump, ENGINES, names, open, storesIn } from "../support/store.ts";
import { SEEDED } from "../support/table.ts";

const group = (name, rights = {}) => ({ name, rights });
const later = Date.now() + 3_600_000;

for (const engine of ENGINES) {
  describe(`a store in ${engine}`, () => {
    const newLocation = storesIn(engine);
    let location;
    beforeEach(async () => (location = await newLocation()));

    it("keeps the order of creation through changes", async () => {
      const store = await open(location);
      for (const name of ["z", "10", "a", "2"]) await change(store, (tx) => saveItem(tx, "group", group(name)));
      await change(store, async (tx) => {
        await saveItem(tx, "group", group("z", { s: { k: "v" } }));
        await removeItem(tx, "group", "a");
        expect(await names(tx, "group")).to.deep.equal(["z", "10", "2"]);
      });
      expect(await readItems(await open(location), "group")).to.deep.equal([
        group("z", { s: { k: "v" } }),
        group("10"),
        group("2"),
      ]);
    });

    it("gives back any text and any JSON as it was", async () => {
      const store = await open(location);
      const odd = fc.constantFrom(
        "'; drop table users; --",
        "007",
        "null",
        "~",
        "<<",
        "__proto__",
        "${HOME}",
        "a: b #c",
        "*",
        " ",
        "x-a",
      );
      const text = fc.oneof(odd, fc.string({ unit: "grapheme", minLength: 1 }));
      const json = fc.dictionary(text, fc.oneof(text, fc.jsonValue({ maxDepth: 3, stringUnit: "binary" })), {
        maxKeys: 4,
      });
      const property = fc.asyncProperty(
        text,
        fc.array(text, { maxLength: 3 }),
        json,
        async (name, groups, properties) => {
          for (const user of [
            { name, groups, properties },
            { name: "same", groups, properties },
          ]) {
            await change(store, (tx) => saveItem(tx, "user", user));
            expect(ownFields(await readUser(store, user.name))).to.deep.equal(JSON.parse(JSON.stringify(user)));
          }
          await change(store, (tx) => removeItem(tx, "user", name));
        },
      );
      await fc.assert(property, { ...SEEDED, numRuns: 60 });
    });

    it("makes no change of a transaction that throws", async () => {
      const store = await open(location);
      const failing = change(store, async (tx) => {
        await saveItem(tx, "group", group("g"));
        await revokeTokens(tx, [{ jti: "r", expires: later }]);
        throw new Error("stop");
      });
      expect(await failing.catch(() => "failed")).to.equal("failed");
      expect(await dump(store, "groups", "revocations", "events")).to.deep.equal([[], [], []]);
    });

    it("runs transactions of several handles one at a time", async () => {
      const stores = [await open(location), await open(location)];
      const add = async (tx) => saveItem(tx, "group", group(`g${(await names(tx, "group")).length}`));
      await Promise.all(Array.from({ length: 20 }, (_, n) => change(stores[n % 2], add)));
      expect((await names(stores[0], "group")).slice(18)).to.deep.equal(["g18", "g19"]);
    });
  });
}

describe("the store file", () => {
  it("keeps comments and spellings, stays a link's target, and is private", async () => {
    const folder = tempFolder();
    const text =
      "# top\nusers: []\ngroups:\n  # the shop\n  - name: shop # ours\n    rights:\n      s:\n        id: 007 # as typed\n";
    writeFileSync(`${folder}/real.yml`, text);
    symlinkSync("real.yml", `${folder}/link.yml`);
    await change(await open(`${folder}/link.yml`), (tx) =>
      saveItem(tx, "group", group("shop", { s: { id: "007", beta: "yes" } })),
    );
    expect(readFileSync(`${folder}/real.yml`, "utf8")).to.equal(`${text}        beta: "yes"\nversion: 2\n`);
    expect(lstatSync(`${folder}/link.yml`).isSymbolicLink()).to.equal(true);
    expect(statSync(`${folder}/real.yml`).mode & 0o777).to.equal(0o600);
  });

  it("keeps a banner, and the heading above a deleted entry", async () => {
    const file = `${tempFolder()}/store.yml`;
    writeFileSync(file, `${"#".repeat(60)}\nusers:\n- name: a\n# contractors\n- name: b\n- name: c\n`);
    await change(await open(file), (tx) => removeItem(tx, "user", "b"));
    expect(readFileSync(file, "utf8")).to.equal(
      `${"#".repeat(60)}\nusers:\n- name: a\n# contractors\n- name: c\nversion: 2\n`,
    );
  });

  it("does not act on half of a save, and never quotes a hash", async () => {
    const { store: file } = issuerFolder();
    const store = await open(file);
    writeFileSync(file, "users:\n- name: half\n");
    expect(await names(store, "user")).to.include("admin");
    writeFileSync(file, "users:\n- {name: a, passwordhash:$2b$10$secret}\n");
    expect((await open(file).catch((error) => error)).message)
      .to.contain("unknown key")
      .and.not.contain("secret");
  });

  it("refuses an edit that an alias would spread to others", async () => {
    const file = `${tempFolder()}/store.yml`;
    writeFileSync(file, "users:\n- {name: a, groups: &both [x]}\n- {name: b, groups: *both}\n");
    const store = await open(file);
    const error = await change(store, (tx) => saveItem(tx, "user", { name: "a", groups: ["admin"] })).catch(
      (error) => error,
    );
    expect(error.detail).to.contain("anchor or alias");
    expect((await readItem(store, "user", "b")).groups).to.deep.equal(["x"]);
  });

  it("keeps an edit by hand that is saved during a write", async () => {
    const { store: file } = issuerFolder();
    let runs = 0;
    const store = await open(file);
    await change(store, async (tx) => {
      if (runs++ === 0) appendFileSync(file, "- name: by-hand\n");
      await saveItem(tx, "group", group("by-api"));
    });
    expect((await names(store, "group")).slice(-2)).to.deep.equal(["by-hand", "by-api"]);
  });

  it("loses nothing to twenty writers at once, by HTTP and by jwtd-ctl", async () => {
    const issuer = await launchIssuer();
    const admin = await issuer.asAdmin();
    const made = [];
    let busy = true;
    const byHttp = async (n) => {
      for (let round = 0; busy && round < 20; round++) {
        expect((await admin("POST /group", { name: `h${n}-${round}` })).status).to.equal(200);
        made.push(`h${n}-${round}`);
      }
    };
    const byCtl = async (n) =>
      expect((await issuer.ctl("group", "add-right", "empty", "-s", "s", "-k", `k${n}`, "-v", "v")).code).to.equal(0);
    const ten = (writer) => Promise.all(Array.from({ length: 10 }, (_, n) => writer(n)));
    await Promise.all([ten(byHttp), ten(byCtl).finally(() => (busy = false))]);
    const store = await open(issuer.store);
    expect(await names(store, "group")).to.include.members(made);
    expect(Object.keys((await readItem(store, "group", "empty")).rights.s)).to.have.length(10);
  });

  it("holds every acknowledged change after kill -9 during writes", async function () {
    this.timeout(60_000);
    const place = issuerFolder();
    const acknowledged = [];
    for (const killAt of [7, 30]) {
      const issuer = await launchIssuer(place, "--open-admin");
      const write = async (n) => {
        const name = `g${killAt}-${n}`;
        const { status } = await issuer.call("POST /group", { name }).catch(() => ({}));
        if (status === 200 && acknowledged.push(name) === killAt) issuer.child.kill("SIGKILL");
      };
      await Promise.all(Array.from({ length: 50 }, (_, n) => write(n)));
      expect((await issuer.exited).signal).to.equal("SIGKILL");
      expect(await names(await open(place.store), "group")).to.include.members(acknowledged);
    }
  });
});
