import { groupBy } from "../../base/memo.ts";
import { type Html, template } from "../../http/page.ts";
import type { Change } from "../diff/changes.ts";
import type { Diff } from "../diff/diff.ts";
import { changeRows, type PeopleChanges } from "../diff/people-changes.ts";
import { headline } from "../diff/text.ts";
import type { Example } from "../example.ts";
import { callerWords } from "./plain-words.ts";

/** Any other key's value may be a secret, so the page only says that it changed. */
const SHOWN =
  /^(?:route|host .*|issuer .*|path|exact|methods|require|claims|anyOf|public|mcp|authenticated|deny|allowFrom|issuers|audience|login|backend|stripPrefix|leeway|timeout)$/;

interface Listing {
  readonly title: string;
  readonly head: readonly string[];
  readonly rows: readonly (readonly string[])[];
}

const verdict = template<{ base: string; verdict: string; isSafe: boolean }>(
  `<p class="verdict <%= it.isSafe ? "rights" : "open" %>">Compared with <bdi><%= it.base %></bdi>: <strong><%= it.verdict %></strong></p>`,
);

export const listing =
  template<Listing>(`<table class="even"><% if (it.title) { %><caption><%= it.title %></caption><% } %>
<thead><tr class="names"><% for (const name of it.head) { %><th scope="col"><%= name %></th><% } %></tr></thead>
<% for (const row of it.rows) { %><tr><% for (const [at, cell] of row.entries()) { %><td data-name="<%= it.head[at] %>"><%= cell %></td><% } %></tr>
<% } %>
</table>
`);

function changeRow({ where, what, old, new: now }: Change): string[] {
  const shown = (value: string): string =>
    SHOWN.test(what) || value === "none" ? value.replace(/(redirect \d+ [^?#]*).*/s, "$1") : "(not shown)";
  return [where, what, shown(old), shown(now)];
}

/** Those with the same change share a row. */
function peopleRows(people: PeopleChanges): string[][] {
  const alike = groupBy(changeRows(people), ([what, , where]) => `${what} ${where}`);
  return [...alike.values()].map((rows) => [rows.map(([, who]) => who).join(", "), rows[0]![0], rows[0]![2]]);
}

export function changesSection(base: string, result: Diff): Html[] {
  const { widened, narrowed, unknown, changed, people } = result;
  const example = (each: Example): string[] => [`${each.method} ${each.url}`, callerWords(each), each.refusal];
  // A header that is filled from the path is quoted with the fixed text around it.
  const reasons = unknown.map(({ reason }) => [
    reason.replace(/ now comes from .*the path \(.*/s, " is now filled in another way"),
  ]);
  const listings = [
    {
      title: "Newly allowed",
      head: ["For example", "By", "The answer before"],
      rows: widened.map(example),
    },
    { title: "May allow more: a person must judge these", head: ["Why"], rows: reasons },
    {
      title: "Newly refused",
      head: ["For example", "By", "The answer now"],
      rows: narrowed.map(example),
    },
    {
      title: "Who gains and who loses",
      head: ["Who", "Change", "For example"],
      rows: people ? peopleRows(people) : [],
    },
    { title: "Settings that differ", head: ["Where", "Setting", "Before", "Now"], rows: changed.map(changeRow) },
  ];
  const isSafe = widened.length + unknown.length === 0;
  return [
    verdict({ base, verdict: headline(result), isSafe }),
    ...listings.filter(({ rows }) => rows.length > 0).map((each) => listing(each)),
  ];
}
