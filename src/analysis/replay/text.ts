import { aligned, methodsText, printable } from "../words.ts";
import type { Finding, Replay } from "./replay.ts";

/** The text names this many subjects, findings and routes. The JSON has them all. */
const SHOWN = 20;

const counted = (count: number, noun: string): string =>
  `${count.toLocaleString("en")} ${noun}${count === 1 ? "" : "s"}`;
const sum = (counts: readonly number[]): number => counts.reduce((a, b) => a + b, 0);

/** It leads with who would be refused, and how often. */
export function replayText({ requests, passed, refused, undecided, unused, ...rest }: Replay): string {
  const total = (findings: readonly Finding[]): string => counted(sum(findings.map(({ count }) => count)), "request");
  const blocks = [
    refused.length > 0 &&
      `Refused: ${total(refused)} that passed would not pass the new table.\n${findingsText(refused)}`,
    undecided.length > 0 &&
      `Undecided: the log does not tell whether ${total(undecided)} would pass.\n${findingsText(undecided)}\n` +
        '  Where a rule asks for claims, "log: {claims: [NAME]}" lets a later log tell.',
    refused.length + undecided.length === 0 && "No request that was judged would be refused.",
    unused.length > 0 &&
      `No request took ${counted(unused.length, "route")} of the new table:\n` +
        table(
          unused.map(({ host, route, methods, line }) => [
            host + route,
            methodsText(methods ?? undefined),
            `line ${line}`,
          ]),
        ),
    [
      `Read ${counted(requests, "request")}, of which ${passed.toLocaleString("en")} had passed.`,
      ...skippedText(rest),
    ].join("\n"),
  ];
  return blocks.filter(Boolean).join("\n\n");
}

function findingsText(findings: readonly Finding[]): string {
  const bySubject = new Map<string, number>();
  const add = (name: string, count: number): unknown =>
    count > 0 && bySubject.set(name, (bySubject.get(name) ?? 0) + count);
  for (const { subjects, counts, count } of findings) {
    for (const [at, name] of subjects.entries()) add(name, counts[at]!);
    add("(not named)", count - sum(counts));
  }
  const who = [...bySubject]
    .sort((a, b) => b[1] - a[1])
    .map(([name, count]) => [name.slice(0, 80), counted(count, "request")]);
  const where = findings
    .slice(0, SHOWN)
    .flatMap(({ host, route, count, example, reason }) => [
      `  ${host}${route}: ${counted(count, "request")}, such as ${example.slice(0, 200)}`,
      `    ${reason}`,
    ]);
  return [table(who), ...where.map(printable), ...more(findings)].join("\n");
}

function table(rows: readonly string[][]): string {
  return [aligned(rows.slice(0, SHOWN)).replace(/^/gm, "  "), ...more(rows)].join("\n");
}

function more({ length }: readonly unknown[]): string[] {
  return length > SHOWN ? [`  and ${length - SHOWN} more, which --json lists`] : [];
}

function skippedText({
  skippedLines,
  dropped,
  filesWithoutRequests,
}: Pick<Replay, "skippedLines" | "dropped" | "filesWithoutRequests">): string[] {
  const kinds = [
    [skippedLines.unexplained, "that the old table does not explain: another table wrote them"],
    [skippedLines.cut, "whose path the log cut short or hid"],
    [skippedLines.damaged, "of a request, damaged or cut off"],
    [skippedLines.other, "of something else"],
  ] as const;
  return [
    ...kinds.filter(([count]) => count > 0).map(([count, why]) => `Skipped ${counted(count, "line")} ${why}.`),
    ...(dropped > 0 ? [`The log says that it lacks ${counted(dropped, "line")}.`] : []),
    ...filesWithoutRequests.map((file) => `${printable(file)} holds no request's line.`),
  ];
}
