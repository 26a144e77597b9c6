import { readdirSync, readFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { expect } from "chai";
import { ROOT } from "../support/programs.ts";

describe("the folders of src", () => {
  it("import one way: no two need each other", () => {
    const needs = new Map();
    for (const file of readdirSync(join(ROOT, "src"), { recursive: true, encoding: "utf8" }).filter((name) =>
      name.endsWith(".ts"),
    )) {
      for (const [, path] of readFileSync(join(ROOT, "src", file), "utf8").matchAll(/(?:from |import\()"(\.[^"]+)"/g)) {
        const [from, to] = [dirname(file), dirname(join(dirname(file), path))];
        if (from !== to) needs.set(`${from} > ${to}`, `${file} imports ${path}`);
      }
    }
    const mutual = [...needs].filter(([pair]) => needs.has(pair.split(" > ").reverse().join(" > ")));
    expect(needs.size).to.be.above(100);
    expect(mutual.map(([, example]) => example)).to.deep.equal([]);
  });
});
