// Ways in that must close in time, be counted, and show in the trail.
import { expect } from "chai";
import { listEvents } from "../../src/issuer/audit/events.ts";
import { hashNewPassword } from "../../src/issuer/credentials/passwords.ts";
import { setDisabled } from "../../src/issuer/directory/changes.ts";
import { newSigningKey, rotateSigningKey } from "../../src/issuer/tokens/signing-keys.ts";
import { clock, skipTime, stopTimeAt } from "../support/cleanup.ts";
import { adminAt, codeOf, newVisitor, ownSite, PASS, ROUTES } from "../support/own.ts";

const MINUTE = 60_000;

const enrol = async (site, visitor) => visitor.enrol(await visitor.signIn(`${site.auth}/account/totp`));
const failuresOf = async ({ opened }, user) =>
  (await listEvents(opened, { user, action: "sign-in.failed", order: "asc", limit: 10 })).flatMap(
    ({ after }) => JSON.parse(after).steps,
  );

describe("the ways in", () => {
  it("count a second factor at a link for ten minutes, and not for the link's three days", async () => {
    const [site, shared] = [await ownSite(), newVisitor()];
    const { recovery } = await enrol(site, newVisitor());
    const open = await shared.send(await shared.go(await site.linkOf("ann")), 'name="code"', { code: recovery[0] });
    expect(open.title).to.equal("Welcome, ann");
    skipTime(11 * MINUTE);
    const late = await shared.send(open, "set-password", { new_password: "a stranger's", again: "a stranger's" });
    expect([late.title, await failuresOf(site, "ann")]).to.deep.equal(["Your second factor", []]);
    expect((await shared.send(late, 'name="code"', { code: recovery[1] })).title).to.equal("Welcome, ann");
  });

  it("give no more guesses at a code to browsers that signed in before there was one", async () => {
    const [site, ann, thieves] = [await ownSite(), newVisitor(), [newVisitor(), newVisitor()]];
    for (const thief of thieves) await thief.signIn(site.auth);
    const { secret } = await enrol(site, ann);
    stopTimeAt(clock() + MINUTE);
    const tryCode = async (browser, code) =>
      (await browser.send(await browser.signIn(`${site.wiki}/.jwtd/login?prompt=login`), 'name="code"', { code }))
        .status;
    for (let at = 0; at < 5; at++) expect(await tryCode(thieves[0], "12345")).to.equal(403);
    expect([await tryCode(thieves[1], "12345"), await tryCode(ann, codeOf(secret))]).to.deep.equal([429, 200]);
  });

  it("have in the trail the right password of a disabled user, and a wrong passkey after a password", async () => {
    const [site, thief] = [await ownSite(), newVisitor()];
    await site.edit((tx) => setDisabled(tx, "bob", true));
    expect((await thief.signIn(site.auth, "bob")).status).to.equal(403);
    await enrol(site, newVisitor());
    await thief.send(await thief.signIn(site.auth), 'name="code"', { step: "second-passkey", passkey: "{}" });
    expect([await failuresOf(site, "bob"), await failuresOf(site, "ann")]).to.deep.equal([["access"], ["passkey"]]);
  });

  it("refuse a common password in any of the forms that sign in alike", async () => {
    const refusal = await hashNewPassword({ isYaml: false }, "ｐａｓｓｗｏｒｄ１").catch(String);
    expect(refusal).to.contain("common");
  });

  it("give a backend a new token as soon as the signing key is revoked", async () => {
    const site = await ownSite({ routes: [{ path: "/token", authenticated: true, forwardToken: true }, ...ROUTES] });
    const [ann, key, { issuer }] = [newVisitor(), await newSigningKey(), site.server];
    await ann.signIn(site.wiki);
    await issuer.catchUp();
    await ann.go(`${site.wiki}/token`);
    await site.edit((tx) => rotateSigningKey(tx, issuer.store.vault, key, true));
    await issuer.catchUp();
    const { authorization } = (await ann.go(`${site.wiki}/token`)).json.headers;
    expect(await newVisitor().status(site.wiki, { authorization })).to.equal(200);
  });

  it("are handed out by the console only after a recent sign-in", async () => {
    const site = await ownSite();
    const root = await adminAt(site);
    const [person, client] = [`${site.auth}/admin/new-person`, `${site.auth}/admin/new-application`];
    await root.send(await root.go(client), "add-client", { name: "git" });
    const forms = [
      root.formOn(await root.go(`${person}?task=add-person&name=eve&groups=admin`), 'id="confirm"'),
      root.formOn(await root.go(client), "add-client", { name: "eve", groups: "admin" }),
      root.formOn(await root.go(`${site.auth}/admin/application?task=rotate&name=git`), 'id="confirm"'),
    ];
    skipTime(16 * MINUTE);
    for (const [url, init] of forms) expect((await root.go(url, init)).title, url).to.equal("Sign in");
    for (const url of [person, client]) expect((await root.go(url)).title, url).to.equal("Sign in");
  });

  it("let no other site's link open a question of the console, not even by way of a sign-in", async () => {
    const [site, browser] = [await ownSite(), newVisitor()];
    const { recovery } = await adminAt(site);
    const first = await browser.go(`${site.auth}/admin/person?name=ann&task=delete`, {
      headers: { "sec-fetch-site": "cross-site" },
    });
    const second = await browser.send(first, 'name="password"', { username: "root", password: PASS });
    expect((await browser.send(second, 'name="code"', { code: recovery[0] })).title).to.equal("ann");
  });
});
