import { unescape } from "node:querystring";

/** The decoded values of one parameter. `query` has its `?`, or is empty. */
export function queryValues(query: string, name: string): string[] {
  return pairsOf(query)
    .filter((pair) => nameOf(pair) === name)
    .map((pair) => decode(pair.replace(/^[^=]*=?/, "")));
}

/** The decoded names of its parameters. */
export function queryNames(query: string): string[] {
  return pairsOf(query).map(nameOf);
}

/**
 * The methods that `_method` parameters name, in capitals. PHP reads `.method` as that name, some servers end a
 * parameter at a semicolon, and some take the name of the override header.
 */
export function methodOverrides(query: string): string[] {
  const pairs = pairsOf(query.replaceAll(";", "&")).filter((pair) =>
    /^\s*(?:[_. []method|x.http.method.override)(?:$|[[\0])/i.test(nameOf(pair)),
  );
  const methods = pairs.map((pair) =>
    decode(pair.replace(/^[^=]*=?/, ""))
      .trim()
      .toUpperCase(),
  );
  return [...new Set(methods)].filter((method) => method !== "");
}

/** The query without these parameters; the rest stays byte for byte. */
export function withoutParameters(query: string, names: readonly string[]): string {
  const pairs = pairsOf(query);
  const kept = pairs.filter((pair) => !names.includes(nameOf(pair)));
  if (kept.length === pairs.length) return query;
  return kept.length === 0 ? "" : `?${kept.join("&")}`;
}

function pairsOf(query: string): string[] {
  return query.slice(1).split("&");
}

function nameOf(pair: string): string {
  return decode(pair.split("=", 1)[0]!);
}

function decode(text: string): string {
  return unescape(text.replaceAll("+", " "));
}
