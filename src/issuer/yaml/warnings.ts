import { quote } from "../../base/errors.ts";
import type { Source } from "../../yaml/source.ts";

/** Text, and where it stands in the file. */
export interface Written {
  readonly text: string;
  readonly offset: number;
}

/** The Go commands put a user in this group when given none, and never make it. */
const GO_DEFAULT = "default";

/** Warns once for each name that a user gives for a group or schema, and that none has. */
export function warnOfUnknown(
  source: Source,
  kind: "group" | "schema",
  named: readonly Written[],
  known: ReadonlyMap<string, unknown>,
): void {
  const seen = new Set(kind === "group" ? [GO_DEFAULT] : []);
  const loosely = (name: string): string => name.trim().normalize().toLowerCase();
  const byLooseName = new Map([...known.keys()].map((name) => [loosely(name), name]));
  for (const each of named) {
    const { text } = each;
    if (known.has(text) || seen.has(text)) continue;
    seen.add(text);
    const near = byLooseName.get(loosely(text));
    const parts = text.split(/[,;]/.test(text) ? /[,;]/ : /\s/).flatMap((part) => part.trim() || []);
    const isList = kind === "group" && parts.length > 1 && (/[,;]/.test(text) || parts.some((one) => known.has(one)));
    const advice =
      near !== undefined
        ? `write ${quote(near)}`
        : isList
          ? `for several, write groups: [${parts.slice(0, 20).map(quote).join(", ")}]`
          : `add it under "${kind}s:", or remove the name`;
    source.warn(each, `there is no ${kind} ${quote(text)}, so it allows nothing: ${advice}`);
  }
}

/** A service may be any audience, such as a URL, so only what was plainly meant as a host gets a warning. */
export function warnOfService(source: Source, service: Written): void {
  const { text } = service;
  const host = /^((?:[\w-]+\.)+[\w-]+|localhost|jwtd)\.?(?::\d+)?\/?$/i.exec(text.trim())?.[1]?.toLowerCase();
  if (host !== undefined && host !== text) {
    source.warn(service, `a token for ${quote(text)} fits no host, as a service is compared exactly: write ${host}`);
  } else if (/[*,]/.test(text)) {
    source.warn(service, `${quote(text)} is taken as one service's exact name: give each host an entry of its own`);
  }
}

export function warnOfLabel(source: Source, value: Written): void {
  if (value.text === "*" || !/\*|, /.test(value.text)) return;
  source.warn(value, `${quote(value.text)} is taken as one exact value: write "*" for any, or a list such as [a, b]`);
}
