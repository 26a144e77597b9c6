import { spawn } from "node:child_process";
import { join } from "node:path";
import { buffer } from "node:stream/consumers";
import { expect } from "chai";
import { startBrowser } from "../support/browser.ts";
import { tempFolder } from "../support/cleanup.ts";
import { newFolder, PASSWORD, press, signIn } from "../support/folder.ts";
import { need, run } from "../support/programs.ts";
import { startBackend } from "../support/servers.ts";
import { until } from "../support/wait.ts";

/** Serves repositories by git's own CGI program, which takes a push only from a named user. */
function gitServer(root) {
  return async (request, response) => {
    const { pathname, search } = new URL(request.url, "http://git");
    const env = {
      PATH: process.env.PATH,
      GIT_PROJECT_ROOT: root,
      GIT_HTTP_EXPORT_ALL: "1",
      PATH_INFO: pathname,
      QUERY_STRING: search.slice(1),
      REQUEST_METHOD: request.method,
      CONTENT_TYPE: request.headers["content-type"],
      REMOTE_USER: request.headers["x-user"],
    };
    if (!pathname.startsWith("/notes.git")) return response.end(`the wiki of ${env.REMOTE_USER}`);
    const cgi = spawn("git", ["http-backend"], { env });
    request.pipe(cgi.stdin.on("error", () => {}));
    const output = await buffer(cgi.stdout);
    const end = output.indexOf("\r\n\r\n");
    response.setHeader("Content-Type", /Content-Type: ([^\r]*)/.exec(output.toString("latin1", 0, end))[1]);
    response.end(output.subarray(end + 4));
  };
}

describe("a new folder, in Chromium", function () {
  this.timeout(120_000);

  it("signs in, reaches a second host, pushes with a key, revokes it, changes the password and signs out", async function () {
    need(this, "git");
    const page = await (await startBrowser(this))();
    const repositories = tempFolder();
    const [app, wiki] = [await startBackend(), await startBackend(gitServer(repositories))];
    const folder = await newFolder(app.url);
    const { url } = await folder.up();
    const second = url.replace("localhost", "wiki.localhost");

    await page.goto(`${url}orders?page=2`);
    const seen = await (await signIn(page, "admin", PASSWORD)).json();
    expect([seen.url, seen.headers["x-user"], seen.headers.cookie]).to.deep.equal([
      "/orders?page=2",
      "admin",
      undefined,
    ]);

    // What the table's comments say to do, while it is served.
    const [before, advice] = folder.read("routes.yaml").split(/^ {2}# A second host.*\n/m);
    const entry = advice.replaceAll("  # ", "  ");
    folder.edit(() => before + entry.replace("http://127.0.0.1:3001", wiki.url));
    expect((await folder.check()).code).to.equal(0);
    await until(async () => (await (await page.goto(second)).text()) === "the wiki of admin");

    await page.goto(`${url}.auth/account`);
    await page.getByLabel("Key name").fill("laptop");
    await page.getByLabel("Service").selectOption("wiki.localhost");
    await press(page, "Make a key");
    const key = await page.locator("#new-key").innerText();

    const env = { no_proxy: "*", GIT_SSL_CAINFO: join(folder.cwd, "certs/ca.crt"), GIT_TERMINAL_PROMPT: "0" };
    const settings = ["user.name=a", "user.email=a@example.com", "credential.helper="].flatMap((each) => ["-c", each]);
    const git = (...args) => run("git", [...settings, ...args], { cwd: repositories, env });
    await git("init", "--bare", "notes.git");
    await git("init", "work");
    await git("-C", "work", "commit", "--allow-empty", "-m", "A first note");
    const push = () => git("-C", "work", "push", `${second.replace("//", `//admin:${key}@`)}notes.git`, "HEAD:notes");
    const pushed = await push();
    expect(pushed.code, pushed.stderr).to.equal(0);
    expect((await git("-C", "notes.git", "log", "--format=%s", "notes")).stdout).to.equal("A first note\n");
    expect(wiki.requests.items.filter(({ headers }) => headers.authorization)).to.deep.equal([]);

    await press(page, "Revoke: laptop");
    await until(async () => (await push()).stderr.includes("Authentication failed"));

    await page.getByLabel("Current password").fill(PASSWORD);
    await page.getByLabel("New password", { exact: true }).fill("the second password");
    await page.getByLabel("New password again").fill("the second password");
    await press(page, "Change the password");
    await page.context().clearCookies();
    await page.goto(url);
    expect((await signIn(page, "admin", PASSWORD)).status()).to.equal(403);
    expect((await signIn(page, "admin", "the second password")).status()).to.equal(200);
    expect(await (await page.goto(second)).text()).to.equal("the wiki of admin");

    await page.goto(`${url}.jwtd/logout`);
    await press(page, "Sign out");
    for (const each of [url, second]) {
      await until(async () => (await page.goto(each), (await page.title()).startsWith("Sign in")));
    }
  });

  it("keeps the issuer's cookies from the backend, and its pages from the application's scripts", async function () {
    const page = await (await startBrowser(this))();
    const app = await startBackend((request, response) => {
      // Many applications send this, and it alone must not open the issuer's window to them.
      response.writeHead(200, { "Content-Type": "text/html", "Cross-Origin-Opener-Policy": "same-origin" });
      response.end("<title>app</title>");
    });
    const { url } = await (await newFolder(app.url)).up();
    await page.goto(url);
    await signIn(page, "admin", PASSWORD);

    const fetched = await page.evaluate(`fetch("/.auth/account").then(async (it) => [it.status, await it.text()])`);
    expect(fetched[0]).to.equal(403);
    expect(fetched[1]).to.not.include("csrf");
    const titleOf = async (path) => {
      const [popup] = await Promise.all([
        page.context().waitForEvent("page"),
        page.evaluate(`void (window.other = open("${path}"))`),
      ]);
      await popup.waitForURL(`**${path}`);
      return page.evaluate(`(() => { try { return other.document.title } catch { return "" } })()`);
    };
    expect([await titleOf("/other"), await titleOf("/.auth/account")]).to.deep.equal(["app", ""]);

    for (const path of [
      "",
      "/",
      "/x",
      "//../x",
      "/..;/x",
      "/..%2fx",
      "/%2e%2e/x",
      "/%252e%252e/x",
      ";a/x",
      "/../plain",
    ]) {
      await page.evaluate(`fetch("/.auth${path}").then((it) => it.status)`);
    }
    expect(app.requests.items.map(({ url }) => url)).to.include("/plain");
    expect(app.requests.items.filter(({ headers }) => headers.cookie).map(({ url }) => url)).to.deep.equal([]);
  });

  it("can give the issuer a host of its own", async function () {
    const page = await (await startBrowser(this))();
    const flags = ["--host", "app.localhost", "--issuer-host", "auth.localhost"];
    const folder = await newFolder((await startBackend()).url, flags);
    expect((await folder.check()).code).to.equal(0);
    await page.goto((await folder.up()).url);
    expect(new URL(page.url()).hostname).to.equal("auth.localhost");
    expect((await (await signIn(page, "admin", PASSWORD)).json()).headers["x-user"]).to.equal("admin");
    expect((await folder.client("auth.localhost").request("/user")).json.error).to.equal("no_route");
  });
});
