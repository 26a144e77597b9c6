import type { Example } from "../example.ts";
import { callerText, printable } from "../words.ts";
import { passes } from "./accept.ts";
import type { Diff, Identified } from "./diff.ts";
import { changeRows } from "./people-changes.ts";

const NOBODY = "No one in the store gains or loses by the gains and losses above.";
const HOW_TO_ACCEPT = "If this is meant, add each id to the file that --accept names.";

export function headline(result: Diff): string {
  const { widened, unknown } = result;
  if (widened.length + unknown.length === 0) return "No one gains access.";
  if (passes(result)) return "All that is gained, or may be, is accepted.";
  return widened.some(({ accepted }) => !accepted) ? "Someone gains access." : "Someone may gain access.";
}

function idText({ id, accepted }: Identified): string {
  return accepted ? `${id} (accepted)` : id;
}

function peopleLines({ people }: Diff): string[] {
  if (people === undefined) return [];
  const lines = changeRows(people).map(([what, who, where]) => `${who} ${what} ${where}`);
  return ["", people.note, ...(lines.length > 0 ? lines : [NOBODY])];
}

function acceptLines(result: Diff): string[] {
  const lines = (result.unmatched ?? []).map(({ id, line }) => `The accepted id ${id} (line ${line}) matches nothing.`);
  return passes(result) ? lines : [...lines, HOW_TO_ACCEPT];
}

export function diffText(result: Diff): string {
  const example =
    (sign: string, [allowed, refused]: readonly string[]) =>
    (each: Example): string[] => [
      `${sign} ${each.method} ${each.url} with ${callerText(each)}`,
      `    ${allowed}: allowed by ${each.route.path} (line ${each.route.line})`,
      `    ${refused}: ${each.refusal}`,
    ];
  return [
    headline(result),
    ...result.widened.flatMap((each) => [...example("+", ["now", "before"])(each), `    id: ${idText(each)}`]),
    ...result.narrowed.flatMap(example("-", ["before", "now"])),
    ...result.unknown.flatMap((each) => [`? ${each.reason}`, `    id: ${idText(each)}`]),
    ...result.changed.map((change) => `~ ${change.where}: ${change.what} was ${change.old}, is now ${change.new}`),
    ...acceptLines(result),
    ...peopleLines(result),
  ]
    .map(printable)
    .join("\n");
}

export function diffMarkdown(result: Diff): string {
  // A table's text must not become markup in someone's review.
  const cell = (text: string): string =>
    `<code>${printable(text).replace(/[&<>|`*_[\]\\~@#$]/g, (character) => `&#${character.charCodeAt(0)};`)}</code>`;
  const table = (title: string, head: readonly string[], rows: readonly (readonly string[])[]): string[] => {
    const line = (cells: readonly string[]): string => `| ${cells.join(" | ")} |`;
    return rows.length === 0
      ? []
      : ["", `#### ${title}`, "", line(head), line(head.map(() => "---")), ...rows.map((row) => line(row.map(cell)))];
  };
  const { people } = result;
  const row = (each: Example): string[] => [
    `${each.method} ${each.url}`,
    callerText(each),
    `${each.route.path} (line ${each.route.line})`,
    each.refusal,
  ];
  return [
    `### ${headline(result)}`,
    ...table(
      "Gained",
      ["request", "with", "now allowed by", "before", "id"],
      result.widened.map((each) => [...row(each), idText(each)]),
    ),
    ...table("Lost", ["request", "with", "was allowed by", "now"], result.narrowed.map(row)),
    ...table(
      "Unknown",
      ["what", "id"],
      result.unknown.map((each) => [each.reason, idText(each)]),
    ),
    ...table(
      "Changed",
      ["where", "what", "before", "now"],
      result.changed.map((change) => [change.where, change.what, change.old, change.new]),
    ),
    ...(people ? table("People", ["change", "who", "requests"], changeRows(people)) : []),
    ...(people ? ["", cell(people.note), ...(changeRows(people).length === 0 ? ["", NOBODY] : [])] : []),
    ...acceptLines(result).flatMap((line) => ["", line]),
  ].join("\n");
}
