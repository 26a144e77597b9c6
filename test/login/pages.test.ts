// With JWTD_SCREENSHOTS=FOLDER, this also saves a picture of each page: narrow and wide, light and dark.
import { expect } from "chai";
import { SERVER } from "../support/keys.ts";
import { afterLoading, signInAs, startBrowser } from "../support/browser.ts";
import { cleanUp, onCleanup, skipTime } from "../support/cleanup.ts";
import { CLIENT, startLoginProvider } from "../support/login.ts";
import { startProxy, tableOf } from "../support/proxy.ts";
import { freePort, startBackend, echo } from "../support/servers.ts";

const HOSTILE = `<img src=x onerror="alert(1)"></dd><script>alert(1)</script>&amp;${"w".repeat(60)}`;
const PICTURES = process.env.JWTD_SCREENSHOTS;

const NO_ACCESS = ["Sign in again", "Use another account", "Go to the home page", "Sign out"];

/** A static server's pages and script, a form, and a request that is taken and never answered. */
function application(request, response) {
  const old = { "Last-Modified": "Wed, 01 Jan 2020 00:00:00 GMT" };
  const page = (html) => response.writeHead(200, { ...old, "Content-Type": "text/html" }).end(html);
  if (request.url === "/static/a.js") {
    return response.writeHead(200, { ...old, "Content-Type": "text/javascript" }).end();
  }
  if (request.url === "/static/page") return page('<h1>Payroll</h1><script src="a.js"></script>');
  if (request.url === "/app/cut") return request.socket.destroy();
  const action = /^\/app\/form\?to=(.*)/.exec(request.url)?.[1];
  if (action) {
    return page(
      `<form method=post action="${action}"><input name=text><button>Send</button></form><a href="/.jwtd/logout">Leave</a>`,
    );
  }
  return echo(request, response);
}

describe("the pages of a login host, in Chromium", function () {
  this.timeout(90_000);
  let newPage, origin, provider, backend;
  before(async function () {
    newPage = await startBrowser(this, SERVER.cert);
    const port = await freePort();
    origin = `https://api.test:${port}`;
    provider = await startLoginProvider([origin]);
    provider.people.mallory = { preferred_username: HOSTILE };
    const closedPort = `http://127.0.0.1:${await freePort()}`;
    const routes = [
      { path: "/admin", claims: { groups: "admins" } },
      { path: "/broken", authenticated: true, backend: closedPort },
      { path: "/scarce", authenticated: true, rateLimit: { requests: 1, per: "1h" } },
      { path: "/app", authenticated: true },
      { path: "/partners", authenticated: true, issuers: "partners" },
      { path: "/hook", authenticated: true, audience: "hook" },
      { path: "/static", authenticated: true },
    ];
    const issuers = {
      corp: { issuer: provider.issuer, client: CLIENT },
      partners: { issuer: closedPort, client: CLIENT },
    };
    const top = { listen: `127.0.0.1:${port}`, cert: undefined, issuers };
    await startProxy(
      tableOf((backend = await startBackend(application)), routes, { login: ["corp", "partners"] }, top),
    );
  });
  after(cleanUp);

  async function open(path, options = {}) {
    const page = await newPage({ viewport: { width: 320, height: 600 }, ...options });
    const faults = [];
    page.on("console", (message) => /Content.Security.Policy/.test(message.text()) && faults.push(message.text()));
    page.on(
      "request",
      (request) => request.isNavigationRequest() || /a\.js|favicon/.test(request.url()) || faults.push(request.url()),
    );
    await page.goto(origin + path);
    const follow = (name) => afterLoading(page, () => page.locator("a, button", { hasText: name }).first().click());
    const signIn = async (username) => (await follow("corp"), signInAs(page, username));

    /** The page has this heading and these ways on, fits a phone, has its style and loads nothing. */
    const expectPage = async (heading, actions, picture = heading) => {
      expect([await page.innerText("h1"), await page.locator("a, button").allInnerTexts()]).to.deep.equal([
        heading,
        actions,
      ]);
      const measures = `[document.documentElement.scrollWidth, getComputedStyle(document.body).margin]`;
      expect([await page.evaluate(measures), faults]).to.deep.equal([[320, "0px"], []]);
      for (const width of PICTURES ? [1000, 320] : []) {
        await page.setViewportSize({ width, height: 600 });
        for (const colorScheme of ["dark", "light"]) {
          await page.emulateMedia({ colorScheme });
          await page.screenshot({ path: `${PICTURES}/${width} ${colorScheme} ${picture}.png`, fullPage: true });
        }
      }
    };
    return { page, follow, signIn, expectPage };
  }

  it("lead through signing in and out by keyboard alone, without scripts", async () => {
    const { page, expectPage } = await open("/admin", { javaScriptEnabled: false });
    const pressFirst = async () => {
      await page.keyboard.press("Tab");
      expect(await page.evaluate("getComputedStyle(document.activeElement).outlineWidth")).to.equal("3px");
      return afterLoading(page, () => page.keyboard.press("Enter"));
    };
    await expectPage("Sign in", ["Sign in with corp", "Sign in with partners"]);
    await pressFirst();
    await signInAs(page, "bob");
    await expectPage("You do not have access", NO_ACCESS);
    await page.goto(`${origin}/.jwtd/logout`);
    await expectPage("Sign out", ["Sign out", "Stay signed in"]);
    await pressFirst();
    expect(page.url()).to.contain(`${provider.issuer}/session/end`);
    await page.goto(`${origin}/.jwtd/logout`);
    await expectPage("Your session on this site has ended", ["Sign out at corp", "Sign out at partners", "Sign in"]);
    await pressFirst();
    expect(page.url()).to.contain(`${provider.issuer}/session/end`);
  });

  it("say what to do after each failure", async () => {
    const { page, follow, signIn, expectPage } = await open("/app");
    await follow("partners");
    await expectPage("Signing in is unavailable", ["Try again"]);
    await page.goBack();
    await signIn("eve");
    await expectPage("You were not signed in", ["Sign in", "Use another account"]);
    expect(await page.innerText("dl")).to.contain("no <b>eve</b> here");
    await page.reload();
    await follow("Use another account");
    await signIn("bob");
    expect(page.url()).to.equal(`${origin}/app`);
    await page.context().clearCookies();

    await page.goto(`${origin}/app`);
    await signIn("ann");
    const post = (path) =>
      afterLoading(page, () =>
        page.evaluate(`document.body.innerHTML = '<form method=post action="${path}">'; document.forms[0].submit()`),
      );
    await page.goto(`${origin}/scarce`);
    await page.reload();
    await expectPage("Too many requests", ["Try again", "Sign out"]);
    await page.goto(`${origin}/broken`);
    await expectPage("This site is unavailable", ["Try again", "Sign out"]);
    await page.goto(`${origin}/nowhere`);
    await expectPage("There is no such page", ["Go to the home page", "Sign out"]);
    await page.goto(`${provider.issuer}/session/end/success`);
    await post(`${origin}/app`);
    await expectPage("Please sign in", ["Sign in", "Go to the home page"]);
    await page.goto(`${origin}/.jwtd/backchannel-logout`);
    await expectPage("This request was refused", ["Go to the home page", "Sign out"]);
    await page.goto(`${origin}/hook`);
    await expectPage("This address is for programs", ["Go to the home page", "Sign out"]);
    await page.goto(`${origin}/partners`);
    await expectPage("This page needs an account at partners", ["Sign in with partners", "Sign out"]);
    expect(await page.innerText("main")).not.to.contain("iss");

    // A session that cannot be refreshed stands, so the way on is the same page.
    provider.state.down = true;
    onCleanup(() => (provider.state.down = false));
    skipTime(601_000);
    await page.goto(`${origin}/app?a`);
    await expectPage("Signing in is unavailable", ["Try again", "Sign in again", "Sign out"], "Provider down");
    expect(await page.getAttribute("a", "href")).to.equal("/app?a");
  });

  it("lead back to the very page with another account, or once a right is given", async () => {
    const { page, follow, signIn } = await open("/admin?a=1");
    provider.people.carol = { groups: [] };
    await signIn("bob");
    await follow("Use another account");
    await signIn("carol");
    expect([page.url(), await page.innerText("dd")]).to.deep.equal([`${origin}/admin?a=1`, "carol"]);
    provider.people.carol.groups = ["admins"];
    expect([(await follow("Sign in again")).status(), page.url()]).to.deep.equal([200, `${origin}/admin?a=1`]);
  });

  it("keep a long address and its fragment through the choice of provider, and say when one is too long", async () => {
    const path = `/app?q=${"x".repeat(4000)}#part`;
    const first = await open(path);
    await first.signIn("ann");
    expect(first.page.url()).to.equal(origin + path);
    const second = await open(`/app?q=${"x".repeat(9000)}`);
    await second.signIn("ann");
    await second.expectPage("Open your link again", ["Go to the home page"]);
  });

  it("keep the place of a sign-in that was left open", async () => {
    const { page, follow, expectPage } = await open("/app?late");
    await follow("corp");
    skipTime(16 * 60_000);
    await signInAs(page, "ann");
    await expectPage("Signing in did not work", ["Sign in"]);
    expect(await page.getAttribute("a", "href")).to.equal("/.jwtd/login?return=%2Fapp%3Flate&issuer=corp");
  });

  it("say what became of a form, and lead back to it", async () => {
    const { page, follow, signIn, expectPage } = await open("/app");
    await signIn("bob");
    for (const [to, heading, actions, fate] of [
      [
        "/admin",
        "You do not have access",
        ["Sign in again", "Use another account", "Back to the form", "Sign out"],
        "was not sent",
      ],
      ["/broken", "This site is unavailable", ["Back to the form", "Sign out"], "was not sent"],
      ["/app/cut", "This site is unavailable", ["Back to the form", "Sign out"], "may have arrived"],
    ] as const) {
      await page.goto(`${origin}/app/form?to=${to}`);
      await follow("Send");
      await expectPage(heading, actions, `Form ${to.replaceAll("/", "")}`);
      expect(await page.innerText("main")).to.contain(fate);
      await follow("Back to the form");
      expect(page.url()).to.equal(`${origin}/app/form?to=${to}`);
    }
    await follow("Leave");
    await follow("Stay signed in");
    expect(page.url()).to.equal(`${origin}/app/form?to=/app/cut`);
  });

  it("leave no page in the cache for the next person, and scripts there for the same one", async () => {
    const { page, follow, signIn } = await open("/static/page");
    await signIn("ann");
    await page.goto(`${origin}/app`);
    await page.goto(`${origin}/static/page`);
    expect(backend.requests.items.filter(({ url }) => url === "/static/a.js")).to.have.length(1);
    await page.goto(`${origin}/.jwtd/logout`);
    await follow("Sign out");
    await page.goBack();
    await page.goBack();
    expect(await page.innerText("h1")).to.equal("Sign in");
    await page.goto(`${origin}/static/page`);
    expect(await page.innerText("h1")).to.equal("Sign in");
  });

  it("keep a hostile name as text, run no script that gets in, and show in no frame", async () => {
    const { page, signIn, expectPage } = await open("/admin");
    await signIn("mallory");
    await expectPage("You do not have access", NO_ACCESS, "Hostile name");
    expect(await page.innerText("dd")).to.equal(HOSTILE);
    await page.goto(`${origin}/.jwtd/logout`);
    expect([await page.innerText("main"), await page.locator("img, script").count()]).to.satisfy(
      ([text, count]) => text.includes(HOSTILE) && count === 0,
    );
    const blocked = await page.evaluate(`new Promise((resolve) => {
      document.addEventListener("securitypolicyviolation", ({ effectiveDirective }) => resolve(effectiveDirective));
      document.body.append(Object.assign(document.createElement("script"), { text: "document.title = 'ran'" }));
    })`);
    expect([blocked, await page.title()]).to.deep.equal(["script-src-elem", "Sign out · api.test"]);

    await page.goto(`${origin}/app`);
    const refused = page.waitForEvent("console", (message) => message.text().includes("frame-ancestors"));
    await page.evaluate(`document.body.innerHTML = '<iframe src="/.jwtd/logout"></iframe>'`);
    await refused;
  });
});
