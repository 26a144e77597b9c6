// Random steps against a model of what each browser, key and token has proved, and of what the store says.
import { expect } from "chai";
import fc from "fast-check";
import { setDisabled, updateItem } from "../../src/issuer/directory/changes.ts";
import { saveItem } from "../../src/issuer/directory/write.ts";
import { clock, skipTime } from "../support/cleanup.ts";
import { bearer, CA } from "../support/keys.ts";
import { codeOf, newVisitor, oauthCall, ownSite, PASS, person } from "../support/own.ts";
import { rememberScrypt } from "../support/scrypt.ts";
import { SEEDED } from "../support/table.ts";

const STEPS =
  "password password code recovery wrong-code enrol link reset-link key device open open open open sign-out join leave disable enable expire wait wait".split(
    " ",
  );
const WAITS = [31_000, 6 * 60_000, 16 * 60_000, 3_600_000];

describe("any sequence of sign-ins, changes and waits", function () {
  this.timeout(300_000);

  it("gives no mfa without a second factor, and nothing after a user's end", async () => {
    rememberScrypt();
    const site = await ownSite();
    const seen = { mfa: 0, plain: 0, refused: 0, ended: 0 };
    let count = 0;

    const walk = async (steps) => {
      const name = `user${count++}`;
      await site.edit((tx) => saveItem(tx, "user", person(name, ["members"])));
      const browsers = [1, 2].map((at) => ({
        ...newVisitor(CA.cert, { localAddress: `127.0.${count % 250}.${at}` }),
        hasProved: false,
        hasMfa: false,
      }));
      const user: any = { isMember: true, isEnded: false, expires: Infinity, app: undefined };
      const bearers = [];
      const endAll = (keepsKeys = false) => {
        for (const each of browsers) each.hasProved = each.hasMfa = false;
        for (const each of bearers) each.isEnded ||= !(keepsKeys && each.isKey);
      };
      const answerCode = async (browser, page, code) => {
        const next = page.title === "Your second factor" && (await browser.send(page, 'name="code"', { code }));
        return next && (next.status === 200 || next.url.startsWith(site.wiki)) && next;
      };
      const signIn = async (browser, code?, isRight = true) => {
        const page = await browser.go(`${site.wiki}/.jwtd/login?prompt=login`);
        const second = await browser.send(page, 'name="password"', { username: name, password: PASS });
        if (!user.app) browser.hasProved ||= second.url.startsWith(site.wiki);
        else if (code && (await answerCode(browser, second, code))) {
          expect(isRight, "a wrong or used code passed").to.equal(true);
          browser.hasProved = browser.hasMfa = true;
        }
      };
      const useLink = async (browser, resets) => {
        if (user.isEnded) return;
        const link = await site.linkOf(name, resets);
        if (resets && user.app) endAll(true);
        if (resets) user.app = undefined;
        let page = await browser.go(link);
        expect(page.title === "Your second factor", "a link asks for the second factor").to.equal(Boolean(user.app));
        if (user.app) page = user.app.recovery.length > 0 && (await answerCode(browser, page, user.app.recovery.pop()));
        if (!page) return;
        await browser.send(page, "set-password", { new_password: PASS, again: PASS });
        endAll();
        Object.assign(browser, { hasProved: true, hasMfa: Boolean(user.app) });
      };
      const actions = {
        password: (browser) => signIn(browser),
        code: (browser) => signIn(browser, user.app && codeOf(user.app.secret)),
        recovery: (browser) => signIn(browser, (user.used = user.app?.recovery.pop())),
        "wrong-code": (browser) => signIn(browser, user.used ?? "12345", false),
        async enrol(browser) {
          const page = await browser.go(`${site.auth}/account/totp`);
          if (!page.text.includes("add-totp")) return;
          expect(
            browser.hasProved && (browser.hasMfa || !user.app),
            "only someone who has shown all they have sets up an app",
          ).to.equal(true);
          if (!user.app) endAll(true);
          user.app = await browser.enrol(page);
          browser.hasProved = browser.hasMfa = true;
        },
        link: (browser) => useLink(browser, false),
        "reset-link": (browser) => useLink(browser, true),
        key: async () => user.isEnded || bearers.push({ token: await site.keyOf(name), isKey: true }),
        async device(browser) {
          const client_id = "jwtd:terminal";
          const page = await browser.go(`${site.auth}/oauth/device`);
          if (!page.text.includes("user_code")) return;
          const { user_code, device_code } = (
            await oauthCall(
              site,
              "device",
              { client_id, resource: site.wiki },
              { localAddress: `127.0.${count % 250}.3` },
            )
          ).json;
          await browser.send(await browser.send(page, "user_code", { user_code }), "decision", { decision: "allow" });
          const { json } = await oauthCall(site, "token", {
            client_id,
            device_code,
            grant_type: "urn:ietf:params:oauth:grant-type:device_code",
          });
          bearers.push({ token: json.access_token, browser });
        },
        open: (browser) => browser.go(`${site.wiki}/safe`),
        async "sign-out"(browser) {
          await browser.send(await browser.go(`${site.wiki}/.jwtd/logout`), "Sign out");
          browser.hasProved = browser.hasMfa = false;
        },
        join: () => site.regroup(name, ["members"]).then(() => (user.isMember = true)),
        leave: () => site.regroup(name, []).then(() => (user.isMember = false)),
        disable: () => site.edit((tx) => setDisabled(tx, name, true)).then(() => (endAll(), (user.isEnded = true))),
        enable: () => site.edit((tx) => setDisabled(tx, name, false)).then(() => (user.isEnded = false)),
        expire: () =>
          site.edit((tx) =>
            updateItem(tx, "user", name, (old) => ({ ...old, expires: (user.expires = clock() + 5 * 60_000) })),
          ),
        wait(_browser, at) {
          skipTime(WAITS[at]);
          if (clock() < user.expires) return;
          endAll();
          Object.assign(user, { isEnded: true, expires: Infinity });
        },
      };

      for (const [step, at] of [["password", 0], ...steps]) {
        await actions[step](browsers[at % 2], at);
        await site.server.issuer.catchUp();
        const holders = [
          ...browsers.map((each) => ({ ...each, ask: (path) => each.status(site.wiki + path) })),
          ...bearers.map(({ token, isEnded }) => ({
            hasProved: !isEnded,
            hasMfa: false,
            ask: (path) => browsers[0].status(site.wiki + path, bearer(token)),
          })),
        ];
        for (const { ask, hasProved, hasMfa } of holders) {
          const [plain, safe] = [(await ask("/")) === 200, (await ask("/safe")) === 200];
          if (plain) {
            expect([hasProved, user.isMember, user.isEnded], `after ${step}`).to.deep.equal([true, true, false]);
          }
          if (safe) expect([hasMfa, user.isEnded], `mfa after ${step}`).to.deep.equal([true, false]);
          seen[safe ? "mfa" : plain ? "plain" : user.isEnded ? "ended" : "refused"]++;
        }
      }
    };

    const steps = fc.array(fc.tuple(fc.constantFrom(...STEPS), fc.nat(3)), { minLength: 12, maxLength: 25 });
    await fc.assert(fc.asyncProperty(steps, walk), {
      ...SEEDED,
      numRuns: Number(process.env.RUNS ?? 25),
      endOnFailure: true,
    });
    for (const [kind, times] of Object.entries(seen)) expect(times, kind).to.be.above(5);
  });
});
