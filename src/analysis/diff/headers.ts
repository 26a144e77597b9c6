// A backend believes the headers that the proxy fills. Whoever can newly choose what is in one may gain by it.
import { headerOf } from "../../auth/extract.ts";
import { headerKey } from "../../config/keys/headers.ts";
import { looksAtTokens } from "../../policy/access.ts";
import type { PathPattern } from "../../policy/path-pattern.ts";
import { type Host, locationText, type Route } from "../../policy/table.ts";
import type { Template } from "../../policy/template.ts";

export interface RouteOn {
  readonly host: Host;
  readonly route: Route;
}

/** Text of the table's own, or nothing at all: either way the caller has no say. */
const TABLE = "the table";

/** What fills each header that the client cannot send, by its canonical name. */
function sourcesOf({ route }: RouteOn): Map<string, string> {
  const sources = new Map([...route.ownedHeaders].map((key) => [key, TABLE]));
  for (const { name, claim, join, qualify } of route.filters.identity) {
    sources.set(
      headerKey(name),
      `the ${qualify ? "qualified " : ""}claim ${claim.join(".")}${join === "," ? "" : `, joined by "${join}"`}`,
    );
  }
  for (const { key, value = [] } of route.filters.setHeaders) sources.set(key, templateSource(value, route.path));
  return sources;
}

/** A variable goes by its place in the path, whatever it is called: `$t` in `/tenants/<t>` is `</tenants/*>`. */
function templateSource(value: Template, { stem }: PathPattern): string {
  if (value.every((part) => typeof part === "string")) return TABLE;
  const place = (name: string): string =>
    stem
      .slice(0, stem.findIndex((part) => typeof part !== "string" && part.name === name) + 1)
      .map((part) => (typeof part === "string" ? part : "*"))
      .join("");
  return `the path (${value.map((part) => (typeof part === "string" ? part : `<${place(part.name)}>`)).join("")})`;
}

/** Why a backend that got its requests by `old` can no longer trust a header when they come by `now`. */
export function headerDoubts(where: string, old: RouteOn, now: RouteOn): string[] {
  const sources = sourcesOf(now);
  const doubts = [...sourcesOf(old)].flatMap(([key, before]) => {
    const after = sources.get(key);
    if (after === before) return [];
    const filled = now.route.filters.setHeaders.some((header) => header.key === key && header.value);
    // A backend that is told no tenant may answer for all of them.
    if (after === TABLE && !filled && !before.startsWith("the path")) return [];
    const names = [...old.route.filters.identity.map(({ name }) => name), ...old.host.setHeaderNames];
    const name = names.find((each) => headerKey(each) === key) ?? key;
    return after === undefined
      ? `a client of ${where} can now send ${name}, which the proxy filled or removed`
      : `on ${where}, ${name} ${after === TABLE && !filled ? "is no longer sent, and came" : `now comes from ${after}, and not`} from ${before}`;
  });
  return [...doubts, ...uncheckedTokens(where, old, now, sources)];
}

/** A backend may believe a token in a place that the proxy checked. One in the query never reached it. */
function uncheckedTokens(where: string, old: RouteOn, now: RouteOn, filled: ReadonlyMap<string, string>): string[] {
  if (!looksAtTokens(old.route) || !looksAtTokens(now.route)) return [];
  return old.host.tokenLocations
    .filter(({ kind, name }) => {
      const header = headerKey(headerOf({ kind, name }) ?? "cookie");
      if (kind === "query" || kind === "session" || filled.has(header)) return false;
      return !now.host.tokenLocations.some((each) => each.kind === kind && each.name === name);
    })
    .map((location) => `a client of ${where} can now send the backend an unchecked token in ${locationText(location)}`);
}
