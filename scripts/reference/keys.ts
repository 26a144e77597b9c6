// The reference of the route table's keys, as Markdown, from their declarations.
import { type Key, type Keys, SECTIONS } from "../../src/config/keys/declare.ts";
import { jsonSchema } from "../../src/config/keys/table.ts";

const INTRODUCTION = `# Keys of the route table

<!-- Written by \`npm run schema\` from src/config/keys. -->

[The route table](route-table.md) explains how they work together. A key marked _restart_ takes effect only when the proxy
is restarted; all others reload. A route's key marked _inherited_ takes its host's value unless the route has its own.

[\`diff\`](policy-commands.md#diff) lists a change to any key. The last column says what else it does: _reasoned_ means that it
works out who gains, and _unknown_ that it fails on a change which might let someone in.
`;

const TITLES: Readonly<Record<string, string>> = {
  hosts: "On a host",
  routes: "On a route",
  issuers: "On an issuer",
  anyOf: "In a rule of `anyOf`",
  require: "In a value of `require` or `claims`",
  identity: "In a value of `identity`",
};

/** The section that a key's value holds, directly or as its items. */
function sectionIn(schema: unknown): Keys | undefined {
  if (typeof schema !== "object" || schema === null) return undefined;
  const { properties, $ref } = schema as { properties?: unknown; $ref?: string };
  if ($ref) return sectionIn(jsonSchema.definitions.rule);
  return SECTIONS.get(properties) ?? Object.values(schema).map(sectionIn).find(Boolean);
}

function row(name: string, key: Key, isRoute: boolean): string {
  const fallback = key.required ? "required" : key.default && key.default !== "{}" ? `\`${key.default}\`` : key.unset;
  const notes = [key.restart && " _Restart._", isRoute && key.inherit && " _Inherited._"].filter(Boolean).join("");
  const diff = typeof key.diff === "object" ? "unknown" : key.diff === "listed" ? "" : key.diff;
  return `| \`${name}\` | ${key.doc.replaceAll("|", "\\|")}${notes} | ${fallback ?? ""} | ${diff} |`;
}

export function keysPage(): string {
  // A Map also yields what is added to it on the way.
  const sections = new Map([[sectionIn(jsonSchema)!, "At the top"]]);
  let text = INTRODUCTION;
  for (const [keys, title] of sections) {
    text += `\n## ${title}\n\n| key | meaning | default | diff |\n| - | - | - | - |\n`;
    for (const [name, key] of Object.entries(keys)) {
      text += `${row(name, key, title === TITLES.routes)}\n`;
      const inner = sectionIn(key.shape.schema);
      if (inner && !sections.has(inner)) sections.set(inner, TITLES[name] ?? `In \`${name}\``);
    }
  }
  return text;
}
