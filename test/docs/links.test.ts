import { existsSync } from "node:fs";
import { dirname, join } from "node:path";
import { expect } from "chai";
import { PAGES, readPage } from "../support/pages.ts";
import { ROOT } from "../support/programs.ts";

/** As GitHub names them. */
function anchorsOf(page) {
  const anchors = new Set();
  for (const [, heading] of readPage(page).prose.matchAll(/^#+ (.*)/gm)) {
    const name = heading
      .toLowerCase()
      .replace(/\]\(.*?\)|[^\p{L}\p{N} _-]/gu, "")
      .replaceAll(" ", "-");
    let unique = name;
    for (let count = 1; anchors.has(unique); count++) unique = `${name}-${count}`;
    anchors.add(unique);
  }
  return anchors;
}

/** Links to other sites are left out, since no test uses the network. */
function linksOf(page) {
  const { prose, placeOf } = readPage(page);
  const text = prose.replace(/`[^`\n]*`/g, (code) => " ".repeat(code.length));
  return [...text.matchAll(/\]\(([^)\s]*)[^)]*\)|^\[[^\]]+\]: (\S+)/gm)]
    .map((found) => ({ place: placeOf(found.index), link: found[1] ?? found[2] }))
    .filter(({ link }) => !/^(https?|mailto):/.test(link))
    .map(({ place, link }) => {
      const [path, anchor] = link.split("#");
      return { place, link, anchor, file: path ? join(dirname(page), decodeURI(path)) : page };
    });
}

describe("the manual's links", () => {
  it("lead to files and headings that exist", () => {
    const links = PAGES.flatMap(linksOf);
    expect(links).to.have.length.above(100);
    const faults = links.flatMap(({ place, link, file, anchor }) => {
      if (!existsSync(join(ROOT, file))) return `${place}: ${link}: there is no ${file}`;
      return anchor === undefined || anchorsOf(file).has(anchor) ? [] : `${place}: ${link}: there is no such heading`;
    });
    expect(faults.join("\n")).to.equal("");
  });

  it("list every page in the index", () => {
    const listed = ["docs/README.md", ...linksOf("docs/README.md").map(({ file }) => file)];
    expect(PAGES.filter((page) => page.startsWith("docs/") && !listed.includes(page))).to.deep.equal([]);
  });

  it("reach every page from the README", () => {
    const reached = new Set(["README.md"]);
    for (const page of reached) {
      // A link to a folder shows its README.
      const targets = linksOf(page).flatMap(({ file }) => [file, join(file, "README.md")]);
      for (const target of targets) if (PAGES.includes(target)) reached.add(target);
    }
    expect(PAGES.filter((page) => page.startsWith("docs/") && !reached.has(page))).to.deep.equal([]);
  });
});

describe("the manual's tables", () => {
  it("have as many cells in each row as in the row above", () => {
    const cells = (row) => row.split(/(?<!\\)\|/).length;
    const faults = PAGES.flatMap((page) => {
      const { prose, placeOf } = readPage(page);
      return [...prose.matchAll(/^(\|.*)\n(?=(\|.*))/gm)]
        .filter(([, row, next]) => cells(row) !== cells(next))
        .map(({ index }) => placeOf(index));
    });
    expect(faults).to.deep.equal([]);
  });
});
