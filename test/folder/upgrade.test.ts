import { cpSync, existsSync, readdirSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { expect } from "chai";
import { sql, startPostgres } from "../support/databases.ts";
import { emptyFolder, PASSWORD } from "../support/folder.ts";
import { claimsOf } from "../support/issuer.ts";
import { bearer } from "../support/keys.ts";
import { newVisitor } from "../support/own.ts";
import { ROOT, run } from "../support/programs.ts";
import { freePort, startBackend } from "../support/servers.ts";
import { STORE_SECRET } from "../support/store.ts";
import { until } from "../support/wait.ts";

const fixture = (name = "") => join(ROOT, "test/fixtures/folder-549ad23", name);
const given = JSON.parse(readFileSync(fixture("tokens.json"), "utf8"));

async function oldFolder(edit = (text) => text) {
  const [folder, port, backend] = [emptyFolder(), await freePort(), await startBackend()];
  cpSync(fixture(), folder.cwd, { recursive: true });
  cpSync(fixture("gitignore"), join(folder.cwd, ".gitignore"));
  await folder.ctl("pki", "init");
  await folder.ctl("pki", "issue", "localhost", "wiki.localhost");
  folder.edit((text) =>
    edit(text)
      .replaceAll("18443", port)
      .replace(/http:..127.0.0.1:(300\d)/g, `${backend.url}/$1`),
  );
  return {
    ...folder,
    main: `https://localhost:${port}`,
    wiki: `https://wiki.localhost:${port}`,
    visitor: () => newVisitor(folder.read("certs/ca.crt")),
  };
}

async function expectWhole({ main, wiki, visitor }) {
  const signedIn = async (url, name, password) => (await visitor().signIn(url, name, password)).status;
  expect([
    await signedIn(`${main}/admin`, "admin", PASSWORD),
    await signedIn(main, "ann", "ann's password"),
    await signedIn(`${main}/admin`, "ann", "ann's password"),
    await signedIn(wiki, "zoë", "zoë's password"),
    await signedIn(wiki, "ann", "ann's password"),
    await signedIn(wiki, "outsider", "no right at all"),
    await signedIn(main, "gone", "gone's password"),
  ]).to.deep.equal([200, 200, 403, 200, 403, 403, 403]);
  const keys = [
    [main, given.ann],
    [wiki, given["zoë"]],
    [wiki, given.ann],
    [main, given.revoked],
  ];
  expect(await Promise.all(keys.map(([url, key]) => visitor().status(url, bearer(key))))).to.deep.equal([
    200, 200, 401, 401,
  ]);
  const body = String(
    new URLSearchParams({
      grant_type: "refresh_token",
      refresh_token: given.refresh,
      client_id: "gitea",
      client_secret: "gitea's secret",
    }),
  );
  const { json } = await visitor().step(`${main}/.auth/oauth/token`, { method: "POST", body });
  expect(claimsOf(json.access_token))
    .to.include({ sub: "ann", iss: `${main}/.auth` })
    .and.not.have.property("groups");
}

describe("jwtd-ctl upgrade, on a folder of 549ad23", function () {
  this.timeout(120_000);

  it("keeps users, passwords, keys, clients and logins, and lets no one new in", async () => {
    const folder = await oldFolder();
    const before = ["routes.yaml", "jwtd-store.yml", "jwtd-store.yml.state"].map(folder.read);
    expect((await folder.attempt("up")).stderr).to.contain("jwtd-ctl upgrade");
    await folder.ctl("upgrade");
    expect(["routes.yaml.old", "jwtd-store.yml", "jwtd-store.yml.state"].map(folder.read)).to.deep.equal(before);
    expect(folder.read("routes.yaml"))
      .to.contain("# A path that needs no login")
      .and.not.match(/ISSUER_PORT|\*issuer/);
    expect(folder.read(".gitignore")).to.contain("/jwtd.db*");
    expect([(await folder.check()).code, (await folder.attempt("upgrade")).code]).to.deep.equal([0, 0]);
    await folder.up();
    await expectWhole(folder);
    expect((await folder.attempt("user", "disable", "ann", "-c", "jwtd-store.yml")).stderr).to.contain(
      "uses another store",
    );
    expect((await folder.start("jwtd-ctl", ["up"], { JWTD_STORE: "jwtd-store.yml" }).exited).stderr).to.contain(
      "JWTD_STORE",
    );
  });

  it("does so in PostgreSQL, and can be run again after it is killed at any point", async function () {
    const postgres = await startPostgres(this);
    for (const env of [
      { JWTD_STORE: await postgres.restore(fixture("store.sql")), JWTD_STORE_SECRET: STORE_SECRET },
      {},
    ]) {
      const folder = await oldFolder();
      const isBegun = env.JWTD_STORE
        ? async () => (await sql(env.JWTD_STORE, "select from pg_locks where locktype = 'advisory'")).rowCount
        : () => existsSync(join(folder.cwd, "jwtd.db-wal"));
      const killed = folder.start("jwtd-ctl", ["upgrade"], env);
      await Promise.race([
        killed.exited,
        until(async () => killed.child.exitCode !== null || (await isBegun())).then(() => killed.stop("SIGKILL")),
      ]);
      const again = await folder.start("jwtd-ctl", ["upgrade"], env).exited;
      expect(again.code, again.stderr).to.equal(0);
      await folder.start("jwtd-ctl", ["up"], env).says(({ line }) => line?.startsWith("Open "));
      await expectWhole(folder);
    }
  });

  for (const [from, to, why] of [
    ["authenticated: true", "claims: { sub: outsider }", "no right on wiki.localhost"],
    [
      "require: { role: admin }",
      "anyOf: [{ require: { role: admin } }, { claims: { groups: members } }]",
      "no one has the claims",
    ],
    [
      "# - { path: /health, require: {} }",
      "- { path: /token, backend: *issuer, require: {} }",
      'only the program "jwtd"',
    ],
    [
      "/.auth/account, backend: *issuer, require: {}",
      "/.auth/account, backend: *issuer, allowFrom: 10.0.0.0/8, require: {}",
      "no longer count",
    ],
  ]) {
    it(`changes nothing, and names the line, for ${to}`, async () => {
      const folder = await oldFolder((text) => text.replace(from, to));
      const [files, text] = [readdirSync(folder.cwd), folder.read("routes.yaml")];
      const { code, stderr } = await folder.attempt("upgrade");
      expect([code, readdirSync(folder.cwd), folder.read("routes.yaml")]).to.deep.equal([1, files, text]);
      expect(stderr)
        .to.contain(why)
        .and.contain(`routes.yaml:${text.split("\n").findIndex((line) => line.includes(to)) + 1}:`);
    });
  }

  it("leaves an issuer on a real host of an application, without a console", async () => {
    const folder = await oldFolder((text) => `trustedProxies: [10.0.0.0/8]\n${text}`);
    expect((await folder.attempt("upgrade")).stderr).to.contain("shared_origin");
    await folder.up();
    const admin = folder.visitor();
    await admin.signIn(folder.main, "admin", PASSWORD);
    expect((await admin.go(`${folder.main}/.auth/admin`)).words).to.contain("no console");
    expect((await run("jwtd-proxy", ["check"], { cwd: folder.cwd })).code).to.equal(0);
  });
});

describe("what a hurried admin is told", function () {
  this.timeout(60_000);

  it("that an old folder's backup lacks its table, to stop the old proxy, and to name the group first", async () => {
    const folder = await oldFolder();
    expect((await folder.attempt("backup", "old.backup")).stderr).to.contain("holds the store alone");
    const running = await startBackend(undefined, Number(new URL(folder.main).port));
    const refused = await folder.attempt("upgrade");
    expect([refused.code, existsSync(join(folder.cwd, "jwtd.db"))]).to.deep.equal([1, false]);
    expect(refused.stderr).to.contain('stop the old "jwtd-ctl up"');
    await running.stop();
    await folder.ctl("upgrade");
    expect((await folder.attempt("backup", "new.backup")).stderr).to.not.contain("warning");
    expect((await folder.attempt("group", "add-member", "ann", "admin")).stderr).to.contain("name the group first");
    expect((await folder.attempt("user", "invite", "ann", "--reset-factors")).stderr).to.contain("signs in alone");
  });
});
