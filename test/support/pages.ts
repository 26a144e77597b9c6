import { readdirSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { ROOT } from "./programs.ts";

const pagesIn = (folder) =>
  readdirSync(join(ROOT, folder), { recursive: true, encoding: "utf8" })
    .filter((name) => name.endsWith(".md"))
    .map((name) => `${folder}/${name}`);

export const PAGES = ["README.md", "CHANGELOG.md", "certs/README.md", ...pagesIn("docs"), ...pagesIn("examples")];

/** A page's fenced blocks, each with its place, and its other text with every line where it was. */
export function readPage(page) {
  const text = readFileSync(join(ROOT, page), "utf8");
  const placeOf = (offset) => `${page}:${text.slice(0, offset).split("\n").length}`;
  const blocks = [];
  const prose = text.replace(/^( *)(`{3,})(\w*).*\n([^]*?)^\1\2$/gm, (all, indent, _fence, language, body, offset) => {
    blocks.push({ place: placeOf(offset), language, text: body.replace(new RegExp(`^${indent}`, "gm"), "") });
    return all.replace(/./g, " ");
  });
  if (/^ *```/m.test(prose)) throw new Error(`${placeOf(prose.search(/^ *```/m))}: this block is not closed`);
  return { blocks, prose, placeOf };
}
