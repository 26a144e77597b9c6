// What a restore, and a change of the store's secret, must not lose.
import { existsSync, readFileSync, statSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { expect } from "chai";
import { listEvents } from "../../src/issuer/audit/events.ts";
import { addPerson } from "../../src/issuer/directory/changes.ts";
import { moveSqlite } from "../../src/issuer/db/sqlite.ts";
import { backUp, restore, withBackup } from "../../src/issuer/store/backup.ts";
import { tempFolder } from "../support/cleanup.ts";
import { emptyFolder } from "../support/folder.ts";
import { newVisitor, ownFolder, ownSite, person, ROUTES } from "../support/own.ts";
import { change, DATABASES, open, save, storesIn } from "../support/store.ts";

async function backupOf(store) {
  const file = join(tempFolder(), "backup");
  await backUp(store, file, new Map());
  return (into, revive = false) => withBackup(file, (backup) => restore(backup.store, into, { name: "test" }, revive));
}

const isFormer = async (store, name) =>
  /--reuse/.test(await change(store, (tx) => addPerson(tx, person(name))).catch(String));

for (const engine of DATABASES) {
  describe(`a restore on ${engine}`, () => {
    const newLocation = storesIn(engine);
    const start = async () => ownSite({ store: await newLocation() });

    it("keeps the table's demand for a second factor", async () => {
      const site = await start();
      const restoreInto = await backupOf(site.opened);
      await site.reload({ ...site.table, issuers: { own: { ...site.table.issuers.own, secondFactor: "required" } } });
      await restoreInto(site.server.issuer.store);
      expect((await newVisitor().signIn(site.wiki)).title).to.equal("Set up a second factor");
    });

    it("names a right that would come back, and a password that would be enough again", async () => {
      const [site, ann] = [await start(), newVisitor()];
      const restoreInto = await backupOf(site.opened);
      await ann.enrol(await ann.signIn(`${site.auth}/account/totp`));
      await save(site.opened, "group", { name: "acme", rights: {} });
      expect(await restoreInto(site.opened).catch(String))
        .to.contain('signing in as "ann" by a password alone')
        .and.contain('the right "tenant" = "acme" on "wiki.test" of the group "acme"');
    });

    it("does not free the name of someone who has signed in since", async () => {
      const site = await start();
      const restoreInto = await backupOf(site.opened);
      await save(site.opened, "user", person("dave", ["members"]));
      await newVisitor().signIn(site.wiki, "dave");
      await restoreInto(site.opened);
      expect(await isFormer(site.opened, "dave")).to.equal(true);
    });

    it("over a store that was made anew keeps both trails, once, and the names that were used", async () => {
      const [site, anew] = [await start(), await open(await newLocation())];
      await newVisitor().signIn(site.wiki, "bob");
      await site.ctl("user", "del", "bob");
      const trailOf = async (store) =>
        (await listEvents(store, { order: "asc", limit: 100 })).map(({ action, target }) => `${action} ${target}`);
      await site.server.issuer.save();
      const [earlier, restoreInto] = [await trailOf(site.opened), await backupOf(site.opened)];
      await save(anew, "group", { name: "new", rights: {} });
      await restoreInto(anew, true);
      await restoreInto(anew, true);
      const restored = "store.restore the store";
      expect(await trailOf(anew)).to.deep.equal([...earlier, "group.add new", restored, restored]);
      expect(await anew.db.selectFrom("visits").select("owner").execute()).to.deep.equal([{ owner: "bob" }]);
      expect(await isFormer(anew, "bob")).to.equal(true);
    });
  });
}

describe("a SQLite store's files", () => {
  it("come back with a table, which may hold secrets, that only its owner can read", async () => {
    const [site, other] = [await ownFolder(), emptyFolder()];
    await site.ctl("backup", "b");
    await other.ctl("restore", join(site.folder, "b"));
    expect(statSync(join(other.cwd, "routes.yaml")).mode & 0o777).to.equal(0o600);
  });

  it("take no good backup's place while part of them is still in the log", async () => {
    const [made, backup] = ["made.db", "backup"].map((name) => join(tempFolder(), name));
    writeFileSync(backup, "good");
    const store = await open(made);
    await save(store, "group", { name: "late", rights: {} });
    expect(() => moveSqlite(made, backup))
      .to.throw()
      .with.property("detail")
      .that.contains("disk");
    expect(readFileSync(backup, "utf8")).to.equal("good");
    await store.close();
    moveSqlite(made, backup);
    expect(existsSync(made)).to.equal(false);
  });

  it("keep the last table under a new secret, so that the next one's gains are told", async () => {
    const site = await ownFolder();
    const serveOnce = async () => (await site.serve()).stop("SIGTERM");
    await serveOnce();
    await site.ctl("store", "rekey");
    site.table.hosts["wiki.test"].routes = [{ path: "/open", public: true }, ...ROUTES];
    site.write("routes.yaml", site.table);
    await serveOnce();
    const [{ after }] = await listEvents(site.opened, { action: "table.load", order: "desc", limit: 1 });
    expect(after).to.contain("/open");
  });
});
