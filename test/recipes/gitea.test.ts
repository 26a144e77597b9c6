import { chownSync, writeFileSync } from "node:fs";
import { expect } from "chai";
import { parse } from "yaml";
import { cleanUp, tempFolder } from "../support/cleanup.ts";
import { press } from "../support/folder.ts";
import { PASS } from "../support/own.ts";
import { launch, need, portOpens, unprivileged } from "../support/programs.ts";
import { commandsIn, recipeFolder } from "../support/recipes.ts";
import { until } from "../support/wait.ts";

/** What Gitea's installer would write, with nothing that reaches another machine. */
const INSTALLED = `
[server]
DISABLE_SSH = true
OFFLINE_MODE = true
[database]
DB_TYPE = sqlite3
SQLITE_JOURNAL_MODE = MEMORY
[security]
INSTALL_LOCK = true
[cron.update_checker]
ENABLED = false
`;

const signedInAs = ({ text }) => /Signed in as <strong>(\w+)/.exec(text)?.[1];

async function startRecipe(test, heading) {
  const [program, cwd] = [need(test, "gitea"), tempFolder()];
  need(test, "git");
  const site = await recipeFolder();
  const recipe = site.recipe(heading);
  writeFileSync(`${cwd}/app.ini`, INSTALLED + site.recipe("Gitea").ini[0] + recipe.ini[0]);
  writeFileSync(`${cwd}/ca.crt`, site.ca);
  // Gitea does not run as root.
  const user = unprivileged(test);
  if (user.uid) for (const path of [cwd, `${cwd}/app.ini`]) chownSync(path, user.uid, user.gid);
  const env = { HOME: cwd, GITEA_WORK_DIR: cwd, SSL_CERT_FILE: `${cwd}/ca.crt`, no_proxy: "*" };
  const gitea = launch(program, ["web", "--config", "app.ini"], { cwd, env, ...user });
  await Promise.all([site.serve(recipe.yaml[0]), gitea.says(({ line }) => /Starting new Web server/.test(line))]);
  await portOpens(site.backendPort);

  const asGitea = (line, more = {}) =>
    site.type(`${line} --config app.ini`, { cwd, env: { ...env, ...more }, ...user });
  const api = (token, path, body?) =>
    site.visitor().step(`${site.app}/api/v1${path}`, {
      method: body ? "POST" : "GET",
      headers: { accept: "application/json", authorization: `token ${token}`, "content-type": "application/json" },
      body: JSON.stringify(body),
    });
  /** Makes a repository, pushes to it and clones it with git, and reads a wiki page whose name has a slash. */
  const work = async (token, visitor) => {
    expect((await api(token, "/user/repos", { name: "plans", private: true })).status).to.equal(201);
    const remote = `${site.app.replace("//", `//ann:${token}@`)}/ann/plans.git`;
    const cloned = await site.type(
      `git init -q -b main one; cd one; echo Friday >day; git add day
      git -c user.name=Ann -c user.email=ann@example.com commit -qm Plan
      git push -q ${remote} main; git clone -q ${remote} ../two; cat ../two/day`,
      { cwd: tempFolder(), env: { HOME: tempFolder(), GIT_SSL_CAINFO: `${cwd}/ca.crt`, GIT_TERMINAL_PROMPT: "0" } },
    );
    expect(cloned).to.equal("Friday\n");
    const page = { title: "CI/CD", content_base64: btoa("Ship on Fridays") };
    const { html_url: url } = (await api(token, "/repos/ann/plans/wiki/new", page)).json;
    expect(url).to.contain("CI%2FCD");
    expect((await visitor.go(url)).words).to.contain("Ship on Fridays");
  };
  return { ...site, commands: commandsIn(recipe.sh[0]), asGitea, api, work };
}

describe("the recipe for Gitea by header", function () {
  this.timeout(90_000);
  let site, ann, key;
  before(async function () {
    site = await startRecipe(this, "By header");
    await site.asGitea(site.commands[0]);
    [ann, key] = [site.visitor(), await site.keyOf("ann")];
    await ann.signIn(site.app);
  });
  after(cleanUp);

  it("gives Gitea a person's name and address, and takes their key at its API", async () => {
    expect(signedInAs(await ann.go(site.app))).to.equal("ann");
    const { json } = await site.api(key, "/user");
    expect(json).to.include({ login: "ann", email: "ann@example.com", full_name: "Ann Lee", is_admin: false });
  });

  it("carries git, and a wiki page with a slash in its name", () => site.work(key, ann));

  it("has an admin, for whom no one else can pass", async () => {
    const admin = site.visitor();
    expect((await admin.signIn(`${site.app}/-/admin/users`, "admin")).words).to.contain("ann@example.com");
    const page = await ann.go(`${site.app}/-/admin/users`, { headers: { "x-webauth-user": "admin" } });
    expect(page.status).to.equal(403);
    // She could otherwise rename her account to someone who has yet to come.
    expect((await ann.go(`${site.app}/user/settings`)).text).to.match(/<input id="username"[^>]* disabled/);
  });

  it("takes a form in Chromium, and signs out of everything by Gitea's own menu", async function () {
    const page = await site.browse(this, `${site.app}/repo/create`, "ann");
    await page.fill("#repo_name", "notes");
    await press(page, "Create Repository");
    await page.waitForURL(`${site.app}/ann/notes`);
    await page.getByLabel("Profile and Settings").click();
    await page.getByText("Sign Out").click();
    await page.waitForURL(`${site.app}/.jwtd/logout`);
    await press(page, "Sign out");
    await page.goto(`${site.app}/ann/notes`);
    expect(await page.getByLabel("Password").count()).to.equal(1);
    expect(new URL(page.url()).origin).to.equal(site.auth);
  });

  it("needs its warning: without jwtd's check, Gitea's own cookie is enough", async () => {
    const cookie = `i_like_gitea=${ann.jars.get("app.localhost").get("i_like_gitea")}`;
    expect(await site.visitor().status(site.app, { cookie })).to.equal(401);
    const direct = await fetch(`http://127.0.0.1:${site.backendPort}/`, { headers: { cookie } });
    expect(signedInAs({ text: await direct.text() })).to.equal("ann");
  });

  it("closes pages and API to a user who is disabled", async () => {
    await site.ctl("user", "disable", "ann");
    await until(async () => (await site.api(key, "/user")).status === 401);
    expect(await ann.status(site.app)).to.equal(401);
  });
});

describe("the recipe for Gitea by OpenID Connect", function () {
  this.timeout(90_000);
  let site, ann, token;
  /** Gitea's sign-in page has a link to ours. */
  const signIn = async (name) => {
    const visitor = site.visitor();
    const ours = await visitor.follow(await visitor.go(`${site.app}/user/login`), "Sign in with jwtd");
    return { ...visitor, page: await visitor.send(ours, 'name="password"', { username: name, password: PASS }) };
  };
  before(async function () {
    site = await startRecipe(this, "By OpenID Connect");
    const [giveAddress, addClient, addSource] = site.commands;
    await site.type(giveAddress);
    await site.asGitea(addSource, { SECRET: parse(await site.type(addClient)).secret });
    await signIn("admin");
    ann = await signIn("ann");
    token = (await site.asGitea("gitea admin user generate-access-token -u ann --scopes all --raw")).trim();
  });
  after(cleanUp);

  it("signs a person in with their name and address, and as no admin", async () => {
    expect(signedInAs(ann.page)).to.equal("ann");
    const { json } = await site.api(token, "/user");
    expect(json).to.include({ login: "ann", email: "ann@example.com", full_name: "Ann Lee", is_admin: false });
  });

  it("makes a member of admin its admin, and keeps out someone who is no member", async () => {
    const add = (name, ...flags) =>
      site.ctl("user", "add", name, "--email", `${name}@example.com`, "--password", PASS, ...flags);
    await Promise.all([add("cat", "--groups", "admin,members"), add("bob")]);
    const [cat, bob] = [await signIn("cat"), await signIn("bob")];
    const { words } = await cat.go(`${site.app}/-/admin/users`);
    expect(words).to.contain("ann@example.com").and.not.contain("bob@example.com");
    expect((await bob.go(`${site.app}/explore/repos`)).url).to.equal(`${site.app}/user/login`);
  });

  it("carries git, and a wiki page with a slash in its name", () => site.work(token, ann));

  it("needs its warnings: Gitea's sign-out and tokens are its own", async () => {
    const csrf = /csrfToken: '([^']*)'/.exec((await ann.go(site.app)).text)?.[1] ?? "";
    await ann.step(`${site.app}/user/logout`, { method: "POST", headers: { "x-csrf-token": csrf } });
    expect(signedInAs(await ann.go(`${site.app}/user/login`))).to.equal(undefined);
    expect(signedInAs(await ann.go(`${site.app}/user/oauth2/jwtd`))).to.equal("ann");
    await site.ctl("user", "disable", "ann");
    await until(async () => (await ann.go(`${site.auth}/account`)).text.includes('name="username"'));
    expect([signedInAs(await ann.go(site.app)), (await site.api(token, "/user")).status]).to.deep.equal(["ann", 200]);
  });
});
