import { copyFileSync } from "node:fs";
import { join } from "node:path";
import { expect } from "chai";
import { tempFolder } from "../support/cleanup.ts";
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
      const { stdout } = await run("sh", ["-c", demo.output.stdout], { env: { no_proxy: "*" } });
      expect(stdout).to.match(
        /^.*"url":"\/tenants\/acme".*\n200\n.*token_missing.*\n401\n.*insufficient_scope.*\n403\n$/,
      );
      await demo.stop();
    }
  });
});
