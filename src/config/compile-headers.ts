import { quote } from "../base/errors.ts";
import { HOP_BY_HOP, PROXY_WRITES } from "../http/header-names.ts";
import { hostName } from "../http/host-name.ts";
import { marksOf } from "../policy/claim-paths.ts";
import type { Filters, IdentityHeader, SetHeader } from "../policy/table.ts";
import { namesIn } from "../policy/template.ts";
import type { Entry } from "../yaml/shape.ts";
import type { Source } from "../yaml/source.ts";
import { headerKey } from "./keys/headers.ts";
import type { WrittenHost } from "./keys/host.ts";
import type { WrittenRoute } from "./keys/route.ts";
import { bindTemplate } from "./keys/template-syntax.ts";

const FRAMING = new Set([...HOP_BY_HOP, "content-length", "expect", "trailer"]);
/** A route that sets one of these does not take it from the host's other routes. */
const SHARED = new Set(["host", "authorization"]);

/** The entries by the name that a backend would know them by. */
function byKey<V>(
  entries: readonly Entry<string, V>[] = [],
  source: Source,
): Map<string, Entry<string, V> & { key: string }> {
  const found = new Map<string, Entry<string, V> & { key: string }>();
  for (const entry of entries) {
    const { key: name } = entry;
    if (name === undefined) continue;
    if (FRAMING.has(headerKey(name))) {
      source.error(entry, `${quote(name)} belongs to the connection, and cannot be set`);
    }
    if (found.has(headerKey(name))) source.error(entry, `${quote(name)} is set twice, in two spellings: keep one`);
    found.set(headerKey(name), { ...entry, key: name });
  }
  return found;
}

export function compileIdentity(host: WrittenHost, source: Source): IdentityHeader[] {
  return [...byKey(host.identity, source)].map(([key, entry]) => {
    if (SHARED.has(key) || PROXY_WRITES.includes(key)) {
      source.error(entry, `a claim cannot go into ${entry.key}: use a header such as X-User`);
    }
    const {
      claim = "",
      join = ",",
      required = false,
      qualify = false,
    } = typeof entry.value === "string" ? { claim: entry.value } : (entry.value ?? {});
    if (claim.startsWith("$")) {
      source.error(entry, `a claim goes by its bare name: write ${quote(claim.replace(/^\$\.?/, ""))}`);
    }
    const marks = marksOf(claim.split("."));
    return { name: entry.key, claim: claim.split("."), ...(marks && { marks }), join, required, qualify };
  });
}

export function compileSetHeaders(
  route: WrittenRoute,
  host: WrittenHost,
  names: readonly string[] | undefined,
  source: Source,
): SetHeader[] {
  return [...byKey(route.setHeaders, source)].map(([key, entry]) => {
    const { key: name, value: written } = entry;
    const value = written ? bindTemplate(written, names, source, `the value of ${name}`) : undefined;
    // A message never quotes the value, which may be a backend's secret.
    const text = value?.filter((part) => typeof part === "string").join("") ?? "";
    if (host.identity?.some((other) => headerKey(other.key) === key)) {
      source.error(entry, `"identity" already fills ${name}: keep one`);
    } else if (/[^ -~]/.test(text)) source.error(entry, `the value of ${name} may hold only printable ASCII`);
    else if (key === "host" && (!value || namesIn(value).length > 0 || !(hostName(text) || text.includes("${")))) {
      source.error(entry, "Host must be a fixed host name: a variable there would let clients choose the site");
    }
    return { name, key, value };
  });
}

/** The headers that a route fills, which its backend takes for the proxy's word. */
export function filledHeaders({ identity, setHeaders }: Filters): string[] {
  const filled = [...identity, ...setHeaders.filter(({ value }) => value)];
  return filled.map(({ name }) => headerKey(name)).filter((key) => !SHARED.has(key));
}
