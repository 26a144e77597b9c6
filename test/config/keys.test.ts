import { readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { expect } from "chai";
import { reference } from "../../scripts/reference.ts";
import { tempFolder } from "../support/cleanup.ts";
import { ROOT, run } from "../support/programs.ts";

describe("the keys' declarations", () => {
  it("are what docs/keys.md says: run `npm run schema` after a change", async () => {
    expect(readFileSync(join(ROOT, "docs/keys.md"), "utf8")).to.equal(await reference());
  });

  it("do not compile without a class for diff", async () => {
    const folder = tempFolder();
    const lines = [
      `import { key, section } from "${ROOT}src/config/keys/declare.ts";`,
      `import { flag } from "${ROOT}src/config/keys/values.ts";`,
      'section("x", { classed: key(flag, { doc: "x", diff: "listed" }) });',
      'section("x", { unclassed: key(flag, { doc: "x" }) });',
      'section("x", { undeclared: flag });',
    ];
    writeFileSync(join(folder, "keys.mts"), lines.join("\n"));
    const compilerOptions = {
      noEmit: true,
      allowImportingTsExtensions: true,
      rewriteRelativeImportExtensions: false,
      rootDir: "/",
      typeRoots: [join(ROOT, "node_modules/@types")],
    };
    const project = { extends: join(ROOT, "tsconfig.json"), compilerOptions, include: ["keys.mts"] };
    writeFileSync(join(folder, "tsconfig.json"), JSON.stringify(project));
    const { stdout } = await run(process.execPath, [join(ROOT, "node_modules/typescript/bin/tsc")], { cwd: folder });
    expect(stdout.match(/^\S+\(\d+/gm)).to.deep.equal(["keys.mts(4", "keys.mts(5"]);
    expect(stdout).to.contain("'diff' is missing");
  });
});
