// The base paths that a list of OpenAPI 3 servers names.
import { quote } from "../../base/errors.ts";
import { distinctBy } from "../../base/memo.ts";
import type { Value } from "./document.ts";

const MAX_URLS = 10_000;

export interface Base {
  /** Undefined for the first server's host, which the table stands for whatever its name. */
  readonly host: string | undefined;
  /** It has no trailing slash. */
  readonly path: string;
}

/** The first server's default comes first, and no other has its path. */
export function basesOf(servers: readonly Value[]): Base[] {
  const all: Base[] = [];
  for (const server of servers) {
    const written = server.get("url") ?? server.fail('this server has no "url"');
    for (const url of urlsOf(server, written, MAX_URLS - all.length)) all.push(baseOf(url, written));
  }
  const [first = { host: undefined, path: "" }] = all;
  const others = all
    .filter(({ path }) => path !== first.path)
    .map(({ host, path }) => ({ host: host === first.host ? undefined : host, path }));
  return [first, ...distinctBy(others, ({ host = "", path }) => host + path)];
}

/** With each variable's default, and then with the rest of its `enum`. */
function urlsOf(server: Value, written: Value, most: number): string[] {
  let urls = [written.text('"url"')];
  for (const whole of new Set(urls[0]!.match(/\{[^{}]*\}/g))) {
    const variable = server.get("variables")?.get(whole.slice(1, -1));
    const usual = variable?.get("default")?.text("a default") ?? whole;
    const listed = variable?.get("enum")?.items('"enum"') ?? [];
    const values = [...new Set([usual, ...listed.map((each) => each.text("a value"))])];
    if (urls.length * values.length > most) written.fail(`the servers have more than ${MAX_URLS} URLs`);
    urls = urls.flatMap((url) => values.map((value) => url.split(whole).join(value)));
  }
  return urls;
}

function baseOf(url: string, written: Value): Base {
  const [origin = "", host] = /^(?:[^/]*:)?\/\/([^/:]*)[^/]*/.exec(url) ?? [];
  const path = url.slice(origin.length).replace(/[?#].*/s, "");
  if (path.includes("{")) written.fail(`the path of ${quote(url)} has a variable with no default`);
  if (/^[^/]*(?:\.[a-z]{2}|:\d|^localhost\b)/i.test(path)) {
    written.fail(`${quote(url)} would be a path: begin it with https://`);
  }
  return { host: host?.toLowerCase(), path: `/${path.replace(/^\.?\/|^\.$/, "")}`.replace(/\/+$/, "") };
}
