// Writes the tables of docs/performance.md, and its chart, from bench/results.
import { readFileSync, writeFileSync } from "node:fs";
import { fileURLToPath } from "node:url";
import { format, resolveConfig } from "prettier";
import { cells, mean, type Measurement, type Run, storedRun } from "./results.ts";

const PAGE = fileURLToPath(new URL("../docs/performance.md", import.meta.url));
const CHARTED = ["browser", "rs256", "es256", "new-rs256", "session"];
const run = storedRun();

const shownIn = (name: string): Measurement[] =>
  Object.values(run.cases).flatMap((all) => all.filter((each) => each.table === name));

function compared(each: Measurement, more: (who: string) => string[] = () => []): string[][] {
  return Object.keys(each.rounds).map((who, at) => [
    at === 0 ? each.title : "",
    who,
    ...cells(each, who),
    ...more(who),
  ]);
}

function peakOf({ title }: Measurement, who: string): string {
  const memory = shownIn("memory").find((each) => each.title === title);
  return memory ? mean(memory.rounds[who]!).toFixed(0) : "";
}

/** Each one's heading and rows. */
const TABLES: Readonly<Record<string, () => string[][]>> = {
  cpu: () => [
    ["case", "contestant", "requests", "ratio", "peak MB"],
    ...shownIn("cpu").flatMap((each) => compared(each, (who) => [peakOf(each, who)])),
  ],
  latency: () => [["case", "contestant", "figure", "ratio"], ...shownIn("latency").flatMap((each) => compared(each))],
  store: () => [
    ["ms for the slowest", "SQLite", "PostgreSQL"],
    ...shownIn("store").map((each) => [each.title, cells(each, "SQLite")[0], cells(each, "PostgreSQL")[0]]),
  ],
  footprint: () => [["what", "figure"], ...shownIn("footprint").map((each) => [each.title, cells(each, "jwtd")[0]])],
};

function table(name: string): string {
  const [header, ...rows] = TABLES[name]!();
  return [header!, header!.map(() => "---"), ...rows].map((row) => `| ${row.join(" | ")} |`).join("\n");
}

function chart({ node, cases }: Run): string {
  const [left, width, line] = [190, 470, 20];
  const groups = CHARTED.flatMap((name) => cases[name]?.filter((each) => each.table === "cpu") ?? []);
  const most = Math.max(...groups.flatMap(({ rounds }) => Object.values(rounds).map(mean)));
  let y = 24;
  const parts = [
    `<text x="12" y="${y}" font-size="15">Requests per CPU second, on Node ${node}. Longer is better. Compare only within a group.</text>`,
  ];
  for (const { title, rounds } of groups) {
    parts.push(`<text x="12" y="${(y += 1.6 * line)}" font-weight="bold">${title}</text>`);
    for (const [name, values] of Object.entries(rounds)) {
      const length = Math.round((mean(values) / most) * width);
      const colour = name.startsWith("jwtd") ? "#0b62c4" : "#a3abb5";
      parts.push(
        `<text x="${left - 8}" y="${(y += line)}" text-anchor="end">${name}</text>`,
        `<rect x="${left}" y="${y - 12}" width="${length}" height="15" fill="${colour}"/>`,
        `<text x="${left + length + 6}" y="${y}">${mean(values).toLocaleString("en")}</text>`,
      );
    }
  }
  const size = `width="${left + width + 70}" height="${y + line}"`;
  return `<svg xmlns="http://www.w3.org/2000/svg" ${size} font-family="sans-serif" font-size="13">
<rect ${size} fill="white"/>\n${parts.join("\n")}\n</svg>\n`;
}

const text = readFileSync(PAGE, "utf8").replace(
  /<!-- table: (\w+) -->.*?<!-- end -->/gs,
  (_all, name: string) => `<!-- table: ${name} -->\n\n${table(name)}\n\n<!-- end -->`,
);
writeFileSync(PAGE, await format(text, { ...(await resolveConfig(PAGE)), filepath: PAGE }));
writeFileSync(PAGE.replace(/md$/, "svg"), chart(run));
