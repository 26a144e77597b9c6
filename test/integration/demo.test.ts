import { copyFileSync } from "node:fs";
import { join } from "node:path";
import { expect } from "chai";
import { startBrowser } from "../support/browser.ts";
import { tempFolder } from "../support/cleanup.ts";
import { signIn } from "../support/folder.ts";
import { launch, need, ROOT, run } from "../support/programs.ts";

describe("npm start", () => {
  it("prints curl lines that give the answers they promise, on a first run and a second", async function () {
    need(this, "curl");
    const cwd = tempFolder();
    copyFileSync(join(ROOT, "routes.yaml"), join(cwd, "routes.yaml"));
    for (let round = 0; round < 2; round++) {
      const demo = launch(process.execPath, [join(ROOT, "dist/demo/start.js")], {
        cwd,
        env: { PORT: 0 },
        stopWith: "SIGTERM",
      });
      await demo.says(({ line }) => line?.includes("globex"));
      const { stdout } = await run("sh", ["-c", demo.output.stdout.replace(/^\{"level".*/gm, "")], {
        env: { no_proxy: "*" },
      });
      expect(stdout).to.match(
        /^.*"url":"\/tenants\/acme".*\n200\n.*token_missing.*\n401\n.*insufficient_scope.*\n403\n$/,
      );
      await demo.stop();
    }
  });

  it("prints a URL and a password that sign a browser in", async function () {
    const page = await (await startBrowser(this))();
    const cwd = tempFolder();
    copyFileSync(join(ROOT, "routes.yaml"), join(cwd, "routes.yaml"));
    const demo = launch(process.execPath, [join(ROOT, "dist/demo/start.js")], {
      cwd,
      env: { PORT: 0 },
      stopWith: "SIGTERM",
    });
    const { line } = await demo.says(({ line }) => line?.includes("In a browser"));
    const [, url, user, password] = /open (\S+) and sign in as (\w+), with the password (\w+)/.exec(line);
    await page.goto(url);
    expect((await signIn(page, user, password)).status()).to.equal(200);
    expect((await page.goto(`${url}tenants/acme`)).status()).to.equal(200);
    expect((await page.goto(`${url}tenants/globex`)).status()).to.equal(403);
  });

  it("changes nothing when another is running, whether it gets a port or not", async () => {
    const cwd = tempFolder();
    copyFileSync(join(ROOT, "routes.yaml"), join(cwd, "routes.yaml"));
    const start = (PORT) =>
      launch(process.execPath, [join(ROOT, "dist/demo/start.js")], { cwd, env: { PORT }, stopWith: "SIGTERM" });
    const secrets = async (demo) => {
      const { line } = await demo.says(({ line }) => line?.startsWith("TOKEN="));
      const [, port, password] = /localhost:(\d+).* password (\w+)/.exec(demo.output.stdout);
      return { port, kept: [line, password] };
    };
    const { port, kept } = await secrets(start(0));
    const [same, other] = [start(port), start(0)];
    expect((await same.exited).stderr).to.contain("another program is using that port");
    expect((await secrets(other)).kept).to.deep.equal(kept);
  });
});
