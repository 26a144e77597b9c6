import { existsSync, mkdirSync, statSync, writeFileSync } from "node:fs";
import { expect } from "chai";
import { cleanUp } from "../support/cleanup.ts";
import { press } from "../support/folder.ts";
import { launch, need } from "../support/programs.ts";
import { recipeFolder } from "../support/recipes.ts";
import { until } from "../support/wait.ts";

/** Nothing is to reach another machine. */
const OFFLINE = [
  "--LabApp.news_url=None",
  "--LabApp.check_for_updates_class=jupyterlab.NeverCheckForUpdate",
  "--LabApp.extension_manager=readonly",
];

describe("the recipe for JupyterLab", function () {
  this.timeout(120_000);
  let site, key;
  const api = (path, { headers = {}, ...init }: any = {}, visitor = site.visitor()) =>
    visitor.step(`${site.app}/api${path}`, { ...init, headers: { accept: "application/json", ...headers } });
  const withKey = (path, init = {}) => api(path, { ...init, headers: { authorization: `token ${key}` } });

  before(async function () {
    const program = need(this, "jupyter-lab");
    site = await recipeFolder();
    const [{ python, yaml }, home] = [site.recipe("JupyterLab"), `${site.cwd}/home`];
    mkdirSync(`${home}/.jupyter`, { recursive: true });
    writeFileSync(`${home}/.jupyter/jupyter_server_config.py`, python[0]);
    // SIGTERM has it stop its kernels.
    launch(program, ["--no-browser", "--allow-root", ...OFFLINE], {
      cwd: home,
      env: { HOME: home },
      stopWith: "SIGTERM",
    });
    [key] = await Promise.all([site.keyOf("admin"), site.serve(yaml[0])]);
    await until(async () => (await withKey("/status")).status === 200);
  });
  after(cleanUp);

  it("names the person, and lets no one in but admins", async () => {
    expect((await withKey("/me")).json.identity).to.include({ username: "admin", display_name: "admin" });
    expect((await site.visitor().signIn(`${site.app}/lab`, "ann")).status).to.equal(403);
    expect((await api("/me", { headers: { "x-user": "admin" } })).status).to.equal(401);
    expect(statSync(`${site.cwd}/jupyter.sock`).mode & 0o077).to.equal(0);
  });

  it("lets a script write, and no page of another site", async () => {
    const write = { method: "PUT", body: JSON.stringify({ type: "file", format: "text", content: "x" }) };
    expect((await withKey("/contents/mine.txt", write)).status).to.equal(201);
    const admin = site.visitor();
    await admin.signIn(`${site.app}/api/status`, "admin");
    const headers = { origin: "https://other.localhost", "sec-fetch-site": "same-site" };
    expect((await api("/contents/theirs.txt", { ...write, headers }, admin)).json.error).to.equal("origin_refused");
    expect(["mine", "theirs"].map((name) => existsSync(`${site.cwd}/home/${name}.txt`))).to.deep.equal([true, false]);
  });

  it("runs a cell in Chromium, and signing out by its menu closes the kernel's WebSocket", async function () {
    const page = await site.browse(this, `${site.app}/lab`, "admin");
    await page.locator('.jp-LauncherCard[data-category="Console"]').click({ timeout: 60_000 });
    await until(async () => (await withKey("/kernels")).json[0].connections > 0);
    await page.locator(".jp-CodeConsole-promptCell .cm-content").fill("6 * 7000");
    await page.keyboard.press("Shift+Enter");
    await page.locator(".jp-OutputArea-output", { hasText: "42000" }).waitFor();

    // This tab stays open, with a socket of its own.
    const [{ id }] = (await withKey("/kernels")).json;
    const other = await page.context().newPage();
    await other.goto(`${site.app}/robots.txt`);
    await other.evaluate(`new Promise((resolve, reject) => {
      const socket = new WebSocket("wss://" + location.host + "/api/kernels/${id}/channels?session_id=other");
      window.ended = new Promise((resolve) => (socket.onclose = () => resolve("closed")));
      socket.onopen = () => resolve();
      socket.onerror = () => reject(new Error("the socket did not open"));
    })`);

    page.on("dialog", (dialog) => dialog.accept());
    await page.getByRole("menuitem", { name: "File" }).click();
    await page.getByRole("menuitem", { name: "Log Out" }).click();
    await page.waitForURL(`${site.app}/.jwtd/logout`);
    await press(page, "Sign out");
    expect(await other.evaluate("window.ended")).to.equal("closed");
  });
});
