import { readdirSync, readFileSync, statSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { expect } from "chai";
import { TABLE_NAMES } from "../../src/issuer/db/tables.ts";
import { startPostgres } from "../support/databases.ts";
import { emptyFolder, newFolder } from "../support/folder.ts";
import { bearer } from "../support/keys.ts";
import { adminAt, codeOf, newVisitor, ownFolder } from "../support/own.ts";
import { launch, ROOT, run } from "../support/programs.ts";
import { DATABASES, dump, names, open, storesIn } from "../support/store.ts";
import { withRoutes } from "../support/table.ts";
import { until } from "../support/wait.ts";

for (const engine of DATABASES) {
  describe(`backups and secrets on ${engine}`, function () {
    this.timeout(120_000);
    const newLocation = storesIn(engine);
    const start = async () => ownFolder({ store: engine === "SQLite" ? "jwtd.db" : await newLocation() });

    it("restore over the present store only what has not ended since, unless told to revive it", async () => {
      const [site, ann] = [await start(), newVisitor()];
      await site.serve();
      const { key, id } = await site.ctl("key", "add", "ann", "-s", "wiki.test");
      await ann.signIn(site.wiki);
      const { link } = await site.ctl("user", "invite", "bob");
      expect((await site.attempt("backup", "b")).stderr).to.contain("secret");
      expect(statSync(join(site.folder, "b")).mode & 0o777).to.equal(0o600);
      await site.ctl("key", "del", id);
      await site.ctl("user", "disable", "bob");
      await site.ctl("user", "add", "later", "--machine", "-g", "members");
      const refused = await site.attempt("restore", "b");
      expect(refused.stderr).to.contain(id).and.contain('the user "bob"');
      expect([refused.code, await ann.status(site.wiki)]).to.deep.equal([1, 200]);

      await site.ctl("restore", "b", "--revive");
      await until(async () => (await ann.status(site.wiki)) === 401);
      expect([
        await newVisitor().status(site.wiki, bearer(key)),
        (await newVisitor().go(link)).status,
        (await ann.signIn(site.wiki)).status,
      ]).to.deep.equal([200, 404, 200]);
      expect((await site.ctl("user", "list")).map(({ name }) => name)).to.deep.equal(["root", "ann", "bob"]);
      expect((await site.ctl("audit")).map(({ action }) => action)).to.include.members([
        "user.disable",
        "store.restore",
      ]);
      expect(readdirSync(site.folder).filter((name) => name.includes("before-restore"))).to.have.length(1);
    });

    it("keep every secret encrypted, and never make new keys for a wrong secret", async () => {
      const site = await start();
      const server = await site.serve();
      const { secret } = await adminAt(site);
      await server.stop("SIGTERM");
      expect(JSON.stringify(await dump(site.opened, ...TABLE_NAMES)))
        .to.not.contain(secret)
        .and.not.contain("PRIVATE KEY");
      const keys = await dump(site.opened, "signing_keys");
      const useSecret = (text) =>
        engine === "SQLite"
          ? site.write("jwtd.db.secret", text)
          : site.write("routes.yaml", {
              ...site.table,
              issuers: { own: { ...site.table.issuers.own, storeSecret: text } },
            });

      const { storeSecret = readFileSync(join(site.folder, "jwtd.db.secret"), "utf8") } =
        (await site.ctl("store", "rekey")) || {};
      useSecret("x".repeat(40));
      expect((await run("jwtd-proxy", [], { cwd: site.folder })).stderr).to.contain("is not this store's secret");
      useSecret(storeSecret);
      const second = await site.serve();
      const root = newVisitor();
      expect(
        (
          await root.send(await root.signIn(`${site.wiki}/admin`, "root"), 'name="code"', {
            code: codeOf(secret, Date.now() + 30_000),
          })
        ).status,
      ).to.equal(200);
      expect((await dump(site.opened, "signing_keys"))[0].map((row) => JSON.parse(row).kid)).to.deep.equal(
        keys[0].map((row) => JSON.parse(row).kid),
      );
      await second.stop("SIGTERM");

      useSecret("x".repeat(40));
      await site.ctl("store", "rekey", "--lost");
      await site.serve();
      expect((await newVisitor().signIn(site.wiki, "root")).title).to.equal("Your second factor");
    });

    it("lose nothing acknowledged to kill -9 of the server and of commands beside it", async () => {
      const site = await start();
      const [groups, browsers] = [[], []];
      for (const killAt of [3, 8, 13]) {
        const server = await site.serve();
        const commands = [1, 2, 3].map((at) =>
          launch("jwtd-ctl", ["group", "add", `g${killAt}-${at}`], { cwd: site.folder }),
        );
        const signIn = async () => {
          for (let browser; (browser = newVisitor());) {
            await browser.signIn(site.wiki);
            if (browsers.push(browser) !== killAt) continue;
            for (const each of [server, commands[0]]) void each.stop("SIGKILL");
          }
        };
        await Promise.allSettled([signIn(), signIn()]);
        for (const [at, { exited }] of commands.entries()) {
          if ((await exited).code === 0) groups.push(`g${killAt}-${at + 1}`);
        }
      }
      await site.serve();
      expect(groups.length).to.be.at.least(6);
      expect(await names(site.opened, "group")).to.include.members(groups);
      for (const browser of browsers) expect(await browser.status(site.wiki)).to.equal(200);
      const added = (await site.ctl("audit"))
        .filter(({ action }) => action === "group.add")
        .map(({ target }) => target);
      expect(added).to.have.members(await names(site.opened, "group"));
    });
  });
}

describe("a SQLite store", function () {
  this.timeout(120_000);

  it("comes back with its folder into an empty one, and moves to PostgreSQL with its keys and codes", async function () {
    const site = await ownFolder();
    const server = await site.serve();
    const { secret } = await adminAt(site);
    const kids = async () =>
      (await newVisitor().go(`${site.auth}/.well-known/jwks.json`)).json.keys.map(({ kid }) => kid);
    const before = await kids();
    await site.ctl("backup", "b");
    await server.stop("SIGTERM");

    const [other, url] = [emptyFolder(), await (await startPostgres(this)).newDatabase()];
    await other.ctl("restore", join(site.folder, "b"));
    await other.ctl("store", "copy", "jwtd.db", url);
    other.edit((text) =>
      text.replace('"jwtd.db"', `"${url}", "storeSecret": "${other.read("jwtd.db.secret").trim()}"`),
    );
    await other.up();
    const root = newVisitor();
    expect(
      (
        await root.send(await root.signIn(`${site.wiki}/admin`, "root"), 'name="code"', {
          code: codeOf(secret, Date.now() + 30_000),
        })
      ).status,
    ).to.equal(200);
    expect(await kids()).to.deep.equal(before);
  });

  it("that is damaged, empty or newer is an error, stays as it is, and can be restored over", async () => {
    const folder = await newFolder("http://127.0.0.1:1");
    await folder.ctl("backup", "b");
    const path = join(folder.cwd, "jwtd.db");
    const good = readFileSync(path);
    const store = await open(path);
    await store.database.transact("write", (connection) => connection.query("insert into jwtd_migrations values (99)"));
    await store.close();
    const newer = readFileSync(path);
    for (const [bytes, message] of [
      [newer, "from a later jwtd"],
      [Buffer.alloc(0), "holds no store"],
      [Buffer.from("users: []\n".repeat(99)), "is damaged"],
      [good.subarray(0, 50_000), "is damaged"],
    ] as const) {
      writeFileSync(path, bytes);
      for (const args of [["up"], ["user", "add", "x", "--invite"]]) {
        expect((await folder.attempt(...args)).stderr).to.contain(message);
      }
      expect(statSync(path).size, message).to.be.at.most(Math.max(bytes.length, 4096));
    }
    await folder.ctl("restore", "b");
    expect(await folder.ctl("user", "get", "admin")).to.include({ name: "admin" });
  });

  it("on a full disk refuses changes, keeps serving, and has all that it acknowledged", async () => {
    const [site, ann] = [await ownFolder(), newVisitor()];
    await site.opened.close();
    // No file of this process can grow past this many blocks of 512 bytes.
    const server = launch(
      "sh",
      ["-c", `trap '' XFSZ; ulimit -f 1600; exec "${process.execPath}" "${join(ROOT, "dist/cli/jwtd-proxy.js")}"`],
      { cwd: site.folder },
    );
    await server.says(({ msg }) => msg === "listening");
    await ann.signIn(site.wiki);
    const browsers = [];
    for (let page; (page = await browsers[browsers.push(newVisitor()) - 1].signIn(site.wiki, "root")).status === 200;) {
      expect(browsers.length, page.url).to.be.below(100);
    }
    browsers.pop();
    await server.says(({ status }) => status === 503);
    expect(await ann.status(site.wiki)).to.equal(200);
    await server.stop("SIGKILL");
    await site.serve();
    for (const browser of [ann, ...browsers]) expect(await browser.status(site.wiki)).to.equal(200);
  });
});

describe("a backup without a database", () => {
  it("of a YAML store comes back as one, by the steps that the messages give", async () => {
    const [folder, other] = [emptyFolder(), emptyFolder()];
    await folder.ctl("user", "add", "ann", "--password", "the first password", "--config", "store.yml");
    await folder.ctl("backup", join(other.cwd, "b"), "--config", "store.yml");
    expect((await other.attempt("restore", "b")).stderr).to.contain("name a .db file or PostgreSQL");
    await other.ctl("restore", "b", "--config", "restored.db");
    expect((await other.attempt("store", "copy", "restored.db", "store.yml")).stderr).to.contain(
      'start "jwtd" with it as --config',
    );
    expect(await other.ctl("user", "get", "ann", "--config", "store.yml")).to.include({ name: "ann" });
  });

  it("of a table with no store is a copy of its folder", async () => {
    const folder = emptyFolder();
    writeFileSync(join(folder.cwd, "routes.yaml"), withRoutes("{ path: /, public: true }"));
    const { code, stderr } = await folder.attempt("backup", "b");
    expect([code, stderr]).to.deep.equal([
      1,
      "jwtd-ctl: error: routes.yaml names no store, so there is none to back up: copy this folder\n",
    ]);
  });
});
