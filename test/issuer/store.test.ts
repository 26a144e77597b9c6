import { appendFileSync, lstatSync, readFileSync, statSync, symlinkSync, writeFileSync } from "node:fs";
import { expect } from "chai";
import fc from "fast-check";
import { openStore } from "../../src/issuer/store/open.ts";
import { cleanUp, onCleanup, tempFolder } from "../support/cleanup.ts";
import { startPostgres } from "../support/databases.ts";
import { issuerFolder, launchIssuer } from "../support/issuer.ts";
import { SEEDED } from "../support/table.ts";

async function open(location) {
  const store = await openStore(location, { create: true });
  onCleanup(() => store.close());
  return store;
}
const group = (name, rights = {}) => ({ name, rights });
const names = async (store, kind) => (await store.list(kind)).map(({ name }) => name);
const later = Date.now() + 3_600_000;

for (const engine of ["a file", "PostgreSQL"]) {
  describe(`a store in ${engine}`, () => {
    let postgres, location;
    before(async function () {
      postgres = engine === "PostgreSQL" && (await startPostgres(this));
    });
    beforeEach(async () => (location = postgres ? await postgres.newDatabase() : `${tempFolder()}/store.yml`));
    after(cleanUp);

    it("keeps the order of creation through changes", async () => {
      const store = await open(location);
      for (const name of ["z", "10", "a", "2"]) await store.transact((tx) => tx.put("group", group(name)));
      await store.transact(async (tx) => {
        await tx.put("group", group("z", { s: { k: "v" } }));
        await tx.delete("group", "a");
        expect(await names(tx, "group")).to.deep.equal(["z", "10", "2"]);
      });
      expect(await (await open(location)).list("group")).to.deep.equal([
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
            await store.transact((tx) => tx.put("user", user));
            expect(await store.get("user", user.name)).to.deep.equal(JSON.parse(JSON.stringify(user)));
          }
          await store.transact((tx) => tx.delete("user", name));
        },
      );
      await fc.assert(property, { ...SEEDED, numRuns: 60 });
    });

    it("makes no change of a transaction that throws", async () => {
      const store = await open(location);
      const failing = store.transact(async (tx) => {
        await tx.put("group", group("g"));
        await tx.put("revocation", { name: "r", expires: later, serial: 1 });
        throw new Error("stop");
      });
      expect(await failing.catch(() => "failed")).to.equal("failed");
      expect([await names(store, "group"), await names(store, "revocation")]).to.deep.equal([[], []]);
    });

    it("runs transactions of several handles one at a time", async () => {
      const stores = [await open(location), await open(location)];
      const add = async (tx) => {
        const serial = (await tx.revocationsAfter(0)).length + 1;
        await tx.put("revocation", { name: `r${serial}`, expires: later, serial });
      };
      await Promise.all(Array.from({ length: 20 }, (_, n) => stores[n % 2].transact(add)));
      expect((await stores[0].revocationsAfter(18)).map(({ serial }) => serial)).to.deep.equal([19, 20]);
    });

    it("finds grants by their user", async () => {
      const store = await open(location);
      for (const user of ["a", "b"]) {
        await store.transact((tx) => tx.put("grant", { name: `of-${user}`, user, expires: later } as any));
      }
      expect((await store.grants("b")).map(({ name }) => name)).to.deep.equal(["of-b"]);
      expect(await store.grants()).to.have.length(2);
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
    await (
      await open(`${folder}/link.yml`)
    ).transact((tx) => tx.put("group", group("shop", { s: { id: "007", beta: "yes" } })));
    expect(readFileSync(`${folder}/real.yml`, "utf8")).to.equal(`${text}        beta: "yes"\nversion: 2\n`);
    expect(lstatSync(`${folder}/link.yml`).isSymbolicLink()).to.equal(true);
    expect(statSync(`${folder}/real.yml`).mode & 0o777).to.equal(0o600);
  });

  it("keeps a banner, and the heading above a deleted entry", async () => {
    const file = `${tempFolder()}/store.yml`;
    writeFileSync(file, `${"#".repeat(60)}\nusers:\n- name: a\n# contractors\n- name: b\n- name: c\n`);
    await (await open(file)).transact((tx) => tx.delete("user", "b"));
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
    const error = await store
      .transact((tx) => tx.put("user", { name: "a", groups: ["admin"] }))
      .catch((error) => error);
    expect(error.detail).to.contain("anchor or alias");
    expect((await store.get("user", "b")).groups).to.deep.equal(["x"]);
  });

  it("keeps an edit by hand that is saved during a write", async () => {
    const { store: file } = issuerFolder();
    let runs = 0;
    const store = await open(file);
    await store.transact(async (tx) => {
      if (runs++ === 0) appendFileSync(file, "- name: by-hand\n");
      await tx.put("group", group("by-api"));
    });
    expect((await names(store, "group")).slice(-2)).to.deep.equal(["by-hand", "by-api"]);
  });

  it("drops a torn last line of its state, and what has long expired", async () => {
    const { store: file } = issuerFolder();
    const store = await open(file);
    const revoke = (name, expires) => store.transact((tx) => tx.put("revocation", { name, expires, serial: 1 }));
    await revoke("x".repeat(300_000), 0);
    await revoke("first", later);
    appendFileSync(`${file}.state`, '[["revocation","torn');
    await revoke("second", later);
    expect(await names(await open(file), "revocation")).to.deep.equal(["first", "second"]);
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
      expect((await issuer.ctl("group", "add-right", "empty", "-s", "s", "-k", `k${n}`, "-v", "v")).stderr).to.equal(
        "",
      );
    const ten = (writer) => Promise.all(Array.from({ length: 10 }, (_, n) => writer(n)));
    await Promise.all([ten(byHttp), ten(byCtl).finally(() => (busy = false))]);
    const store = await open(issuer.store);
    expect(await names(store, "group")).to.include.members(made);
    expect(Object.keys((await store.get("group", "empty")).rights.s)).to.have.length(10);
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
