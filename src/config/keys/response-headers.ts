import { quote, UserError } from "../../base/errors.ts";
import { type Entry, mapOf, nullable, scalar } from "../../yaml/shape.ts";
import * as value from "./values.ts";
import { key } from "./declare.ts";

type Entries = readonly Entry<string, string | null>[];

const headerValue = scalar(
  "a header's value, or null to remove it",
  { type: ["string", "number", "boolean"] },
  (text) => {
    if (/[^ -~]/.test(text.trim())) throw new UserError(`${quote(text)} may hold only printable ASCII, on one line`);
    return text.trim() || undefined;
  },
);

const SHARING = /^access-control-allow-|-cache-control$|^surrogate-control$|^x-accel-expires$/;
const KEEPS_PRIVATE = /(?:^|,)\s*(?:private|no-store|no-cache)\s*(?:,|$)/i;

/** Whether it can show an answer to someone who never passed the rule: another site, or a shared cache's users. */
function shares(name: string, text: string | null | undefined): boolean {
  // Each takes the place of the backend's own, which may have said `private`, or `Vary: Cookie`.
  if (name === "cache-control") return !text || /public|s-maxage/i.test(text) || !KEEPS_PRIVATE.test(text);
  return name === "vary" || (Boolean(text) && SHARING.test(name));
}

/** Whether it overrides what a backend may send to share its answer. */
function withholds(name: string, text: string | null | undefined): boolean {
  return (name === "cache-control" || SHARING.test(name)) && !shares(name, text);
}

function linesWhere(test: typeof shares, entries: Entries = []): string[] {
  return entries.flatMap(({ key: name = "", value: text }) =>
    test(name.toLowerCase(), text) ? `${name.toLowerCase()}: ${text}` : [],
  );
}

function sharingDoubt(old: Entries | undefined, now: Entries | undefined, where: string): string | undefined {
  const effect = "which may let other sites or shared caches read its answers";
  const added = linesWhere(shares, now).filter((line) => !linesWhere(shares, old).includes(line));
  if (added.length > 0) return `${where} now answers with ${added.map(quote).join(", ")}, ${effect}`;
  const isSet = (line: string): boolean => now?.some(({ key }) => line.startsWith(`${key?.toLowerCase()}:`)) ?? false;
  const lifted = linesWhere(withholds, old).filter((line) => !isSet(line));
  return lifted.length > 0 ? `${where} no longer has ${lifted.map(quote).join(", ")}, ${effect}` : undefined;
}

export const responseHeaders = key(
  mapOf("headers such as {X-Frame-Options: DENY}", value.headerName, nullable(headerValue)),
  {
    doc: "Headers for the client, on refusals too. `null` removes one.",
    inherit: {
      merge: (host, own) => [
        ...host.filter((each) => !own.some(({ key }) => key?.toLowerCase() === each.key?.toLowerCase())),
        ...own,
      ],
    },
    diff: { unknown: sharingDoubt },
    lines: (entries) =>
      Object.fromEntries(entries.map(({ key, value }) => [`response header ${key}`, value ?? "removed"])),
  },
);
