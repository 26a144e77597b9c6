import { expect } from "chai";
import { startBrowser } from "../support/browser.ts";
import { clock, skipTime, stopTimeAt } from "../support/cleanup.ts";
import { startPostgres, startRedis } from "../support/databases.ts";
import { newFolder, press, signIn } from "../support/folder.ts";
import { CA } from "../support/keys.ts";
import { addPasskeyDevice, checkLooks, click, titleOf } from "../support/looks.ts";
import { adminAt, newVisitor, OWN_CERT, ownFolder, ownSite, PASS } from "../support/own.ts";
import { need, run } from "../support/programs.ts";
import { startBackend } from "../support/servers.ts";
import { STORE_SECRET } from "../support/store.ts";
import { until } from "../support/wait.ts";

describe("people, in Chromium", function () {
  this.timeout(180_000);

  it("an invited person sets a passkey, adds a code, loses the phone, and gets back in twice", async function () {
    const folder = await newFolder((await startBackend()).url);
    await folder.ctl("pki", "issue", "localhost");
    const tls = "login: own\n    tls: { cert: certs/localhost.crt, key: certs/localhost.key }";
    folder.edit((text) =>
      text
        .replace("login: own", tls)
        .replace("# - { path: /admin, claims: { groups: admin }", "- { path: /admin, claims: { amr: mfa }"),
    );
    const { url } = await folder.up();
    const page = await (await startBrowser(this, folder.read("certs/localhost.crt")))();
    const losePhone = await addPasskeyDevice(page);
    const oathtool = async (secret, ahead = 0) =>
      (
        await run(need(this, "oathtool"), ["--totp", "-b", "-N", `@${Math.floor(Date.now() / 1000) + ahead}`, secret])
      ).stdout.trim();
    const signOut = async () => (await page.goto(`${url}.jwtd/logout`), press(page, "Sign out"));
    const setPassword = async (text, button) => {
      await page.getByLabel("New password", { exact: true }).fill(text);
      await page.getByLabel("New password again").fill(text);
      return press(page, button);
    };
    const typeCode = async (code, button = "Continue") => (
      await page.locator("[name=code]").fill(code),
      press(page, button)
    );

    const { link } = await folder.ctl("user", "add", "ann", "-g", "members", "--full-name", "Ann <b>Lee", "--invite");
    await page.goto(link);
    await page.reload();
    await checkLooks(page, "invite");
    await press(page, "Set a passkey");
    expect(await titleOf(page)).to.equal("Your applications");
    await checkLooks(page, "home");
    expect((await page.goto(link)).status()).to.equal(404);
    await checkLooks(page, "link-used");
    await click(page, "Continue");
    expect(await titleOf(page)).to.equal("Your applications");
    await signOut();
    await checkLooks(page, "signed-out");
    await page.goto(link);
    expect(await titleOf(page)).to.equal("This link no longer works");
    await click(page, "Sign in");
    expect(await titleOf(page)).to.equal("Sign in");

    await page.goto(`${url}admin`);
    await checkLooks(page, "sign-in");
    expect((await (await press(page, "Use a passkey")).json()).headers["x-user"]).to.equal("ann");

    await page.goto(`${url}.auth/account`);
    await setPassword("сорок букв, и ещё немного, чтобы хватило", "Set a password");
    await click(page, "Set up an authenticator app");
    await checkLooks(page, "totp");
    const secret = await page.locator("#secret").innerText();
    await page.reload();
    await typeCode(await oathtool(secret), "Set up the app");
    await checkLooks(page, "recovery-codes");
    const recovery = await page.locator("#recovery-codes li").allInnerTexts();
    await click(page, "Continue");
    await page.getByRole("button", { name: "Make a key" }).dblclick();
    await page.locator("#new-key").waitFor();
    await checkLooks(page, "account");
    await page.reload();
    expect(await folder.ctl("key", "list")).to.have.length(1);

    const byPassword = async (password = "сорок букв, и ещё немного, чтобы хватило") => (
      await signOut(),
      await page.goto(`${url}admin`),
      signIn(page, "Ann ", password)
    );
    await byPassword();
    await checkLooks(page, "second-factor");
    const code = await oathtool(secret, 30);
    expect((await typeCode(code)).status()).to.equal(200);

    await losePhone();
    await byPassword();
    expect((await typeCode(code)).status()).to.equal(403);
    await checkLooks(page, "wrong-code");
    expect((await typeCode(recovery[0].toUpperCase())).url()).to.equal(`${url}admin`);
    await byPassword();
    expect((await typeCode(recovery[0])).status()).to.equal(403);

    await page.goto((await folder.ctl("user", "invite", "ann")).link);
    expect(await titleOf(page)).to.equal("Your second factor");
    const reset = await folder.ctl("user", "invite", "ann", "--reset-factors");
    // As the command warns, the old password is enough for now.
    await page.goto(`${url}.auth/`);
    await signIn(page, "ann", "сорок букв, и ещё немного, чтобы хватило");
    expect(await titleOf(page)).to.equal("Your applications");
    await page.goto(reset.link);
    await setPassword("another long password", "Set the password");
    expect((await page.goto(url)).status()).to.equal(200);
    await page.goto(`${url}admin?tab=2`);
    expect(await titleOf(page)).to.equal("Set up a second factor");
    await checkLooks(page, "step-up");
    expect((await (await press(page, "Add a passkey")).json()).url).to.equal("/admin?tab=2");

    await page.goto(`${url}.auth/oauth/device`);
    await checkLooks(page, "device");
    await page.goto(`${url}.auth/admin`);
    await checkLooks(page, "no-admin");
    await page.goto(`${url}.auth/nowhere`);
    await checkLooks(page, "not-found");
  });

  for (const layout of ["two workers", "two proxies on PostgreSQL and Redis"]) {
    it(`two hosts on ${layout} follow a change of groups, both ways`, async function () {
      const shared = layout !== "two workers" && {
        store: await (await startPostgres(this)).newDatabase(),
        top: { redis: (await startRedis(this)).url, stateSecret: STORE_SECRET },
      };
      const site = await ownFolder(shared || { top: { workers: 2 } });
      const second =
        shared &&
        (await ownFolder({
          ...shared,
          port: site.port,
          top: { ...shared.top, listen: "127.0.0.1:0", publicPort: site.port },
        }));
      const ports = [(await site.serve()).port, ...(second ? [(await second.serve()).port] : [])];
      const page = await (await startBrowser(this, OWN_CERT.cert))();
      await page.goto(site.wiki);
      await signIn(page, "ann", PASS);
      await page.goto(site.app);
      const cookies = await page.context().cookies();
      /** In the browser, and with its cookies on new connections to each process. */
      const everywhere = async () => {
        const statuses = new Set();
        for (const url of [site.wiki, site.app]) {
          statuses.add((await page.goto(`${url}/payroll`)).status());
          const { name, value } = cookies.find((each) => url.includes(each.domain) && each.name === "__Host-jwtd");
          for (const port of [...ports, ...ports, ...ports]) {
            statuses.add(await newVisitor(CA.cert, { port }).status(`${url}/payroll`, { cookie: `${name}=${value}` }));
          }
        }
        return [...statuses].join();
      };
      expect(await everywhere()).to.equal("403");
      await checkLooks(page, "no-access");
      for (const [verb, status] of [
        ["add-member", "200"],
        ["del-member", "403"],
      ]) {
        await site.ctl("group", verb, "hr", "ann");
        await until(async () => (await everywhere()) === status);
      }
    });
  }

  it("two tabs sign in at once, and a form that is out of date says what was not done", async function () {
    const site = await ownSite();
    const first = await (await startBrowser(this, OWN_CERT.cert))();
    const second = await first.context().newPage();
    await Promise.all([first.goto(`${site.wiki}/one`), second.goto(`${site.app}/two`)]);
    expect([(await signIn(first, "ann", PASS)).url(), (await signIn(second, "ann", PASS)).url()]).to.deep.equal([
      `${site.wiki}/one`,
      `${site.app}/two`,
    ]);
    await first.goBack();
    expect(await first.content()).to.not.contain("did not work");

    await first.goto(`${site.auth}/account`);
    await first.getByLabel("Key name").fill("laptop");
    await first.getByLabel("Limit to").fill("no-such-group");
    await first.getByLabel("Expires in").selectOption("7d");
    await press(first, "Make a key");
    expect(
      await Promise.all(["Key name", "Expires in"].map((label) => first.getByLabel(label).inputValue())),
    ).to.deep.equal(["laptop", "7d"]);
    await second.goto(`${site.auth}/oauth/logout`);
    await press(second, "Sign out");
    await press(first, "Make a key");
    expect(await first.getByRole("alert").first().innerText()).to.contain("Nothing was done");
    expect(await site.ctl("key", "list")).to.deep.equal([]);
  });
});

describe("the rules for people", () => {
  it("refuse a name that is used, confusable or taken for a command's, an address twice, and a weak password", async () => {
    const site = await ownSite();
    await newVisitor().signIn(site.wiki);
    await site.ctl("user", "del", "ann");
    await site.ctl("user", "update", "bob", "--email", "bob@example.com");
    for (const [line, message] of [
      ["add ann --invite", "--reuse"],
      ["add BOB --invite", 'taken for the user "bob"'],
      ["add cli:root --invite", "audit trail"],
      ["add eve --invite --email Bob@Example.com", "already has that address"],
      ["add eve --password a", "8 characters"],
      ["add eve --password password1", "common"],
      ["add eve --invite --expires 2030-02-30", "no date"],
      ["update bob -g membres", 'no group "membres"'],
      ["update root --expires 7d", "last admin"],
    ]) {
      const { code, stderr } = await site.attempt("user", ...line.split(" "));
      expect([code > 0, stderr.includes(message)], `${line}: ${stderr}`).to.deep.equal([true, true]);
    }
    expect((await site.attempt("user", "add", "ann", "--invite", "--reuse")).stderr).to.contain("in no group");
    expect((await site.attempt("group", "add-right", "hr", "-s", "wkii.test", "-k", "a", "-v", "b")).stderr).to.contain(
      "no host of the table",
    );
  });

  it("keep a stranger's guesses from locking a known browser out, and lift the lock at a link", async () => {
    const [site, known] = [await ownSite(), newVisitor()];
    await known.signIn(site.auth);
    for (let at = 0; at < 31; at++) {
      await newVisitor(CA.cert, { localAddress: `127.0.1.${at + 1}` }).signIn(site.auth, "ann", "a guess");
    }
    const afresh = `${site.wiki}/.jwtd/login?prompt=login`;
    stopTimeAt(clock());
    expect([(await newVisitor().signIn(afresh)).status, (await known.signIn(afresh)).status]).to.deep.equal([429, 200]);
    const reset = await known.send(await known.go(await site.linkOf("ann")), "set-password", {
      new_password: PASS,
      again: PASS,
    });
    expect(reset.title, reset.words).to.equal("Your applications");
    const after = await newVisitor().signIn(afresh);
    expect(after.status, after.url + after.words).to.equal(200);
    const failures = (await site.ctl("audit", "-u", "ann")).filter(({ action }) => action === "sign-in.failed");
    expect([failures.length <= 2, failures.reduce((sum, { after }) => sum + after.count, 0)]).to.deep.equal([true, 30]);
  });

  it("lift at a link the wait of someone who has forgotten their password and tried many", async () => {
    const [site, ann] = [await ownSite(), newVisitor()];
    stopTimeAt(clock());
    for (let at = 0; at < 10; at++) await newVisitor().signIn(site.auth, "ann", "a guess");
    expect((await newVisitor().signIn(site.auth)).status).to.equal(429);
    await ann.send(await ann.go(await site.linkOf("ann")), "set-password", { new_password: PASS, again: PASS });
    expect((await newVisitor().signIn(site.auth)).status).to.equal(200);
  });

  it("let an admin set up a first factor only at a link, and ask again before a key after 15 minutes", async () => {
    const [site, root] = [await ownSite(), newVisitor()];
    for (const url of [`${site.wiki}/admin`, `${site.auth}/admin`, `${site.auth}/account/totp`]) {
      expect((await newVisitor().signIn(url, "root")).words).to.contain("jwtd-ctl user invite root");
    }
    const account = await root.signIn(`${site.auth}/account`, "root");
    skipTime(16 * 60_000);
    expect((await root.send(account, "add-key", { service: "wiki.test", expires: "7d" })).words).to.contain(
      "Nothing was done",
    );
    expect((await (await adminAt(site)).go(`${site.auth}/admin`)).title).to.equal("Console");
    expect((await root.go(site.auth)).title).to.equal("Sign in");
  });
});
