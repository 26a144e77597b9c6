// A `${VARIABLE}` may hold a secret, also in a backend's URL, a redirect or a rule. The policy commands print its name.
import { RE2JS } from "re2js";
import type { Files } from "../base/files.ts";
import { decodeText } from "../base/files.ts";
import { loadConfig, type Loaded, MAX_TABLE_BYTES } from "../config/load.ts";
import { isNetwork } from "../http/address.ts";
import { isObject } from "../policy/claims.ts";
import type { Environment } from "../yaml/environment.ts";
import { encodePath } from "./solver/requests.ts";

/** A shorter value, such as a port, would be found in text that has nothing to do with it. */
const MIN_LENGTH = 5;
/** A message may cut a value short. This much of its beginning is enough to know it by. */
const KNOWN_BY = 24;

/** Fields that never hold a table's text. */
const OWN_WORDS = ["level", "decision", "severity", "code", "error", "source"];

export class Masks {
  /** By each spelling of a value, the reference that stands for it. */
  readonly #references = new Map<string, string>();

  readonly #env: Environment;

  constructor(env: Environment) {
    this.#env = env;
  }

  /** Loads a table, and notes the variables that it reads. */
  load(file: string, files: Files, skipSecrets: boolean): Loaded {
    const read = new Map<string, string>();
    const env = new Proxy(this.#env, {
      get(all, name: string) {
        if (all[name] !== undefined) read.set(name, all[name]);
        return all[name];
      },
    });
    const loaded = loadConfig(file, files, env, skipSecrets);
    if (read.size === 0) return loaded;
    // What the table spells out, or a request's URL shows, is no secret.
    const hosts = [...(loaded.config?.table.hosts.values() ?? [])];
    const urls = hosts.flatMap(({ name, routes }) => routes.map(({ path }) => `https://${name}${path.source}`));
    const open = [decodeText(files.read(file, MAX_TABLE_BYTES)), ...urls].join("\n").toLowerCase();
    for (const [name, value] of read) {
      for (const spelling of spellingsOf(value)) {
        if (spelling.length >= MIN_LENGTH && !open.includes(spelling.toLowerCase())) {
          this.#references.set(spelling, `\${${name}}`);
        }
      }
    }
    return loaded;
  }

  /** The same plain data, with names in place of values. */
  apply<T>(data: T): T {
    if (this.#references.size === 0) return data;
    const spellings = [...this.#references.keys()].sort((a, b) => b.length - a.length);
    const starts = spellings.map(
      (each) => RE2JS.quote(each) + (each.length > KNOWN_BY ? `|${RE2JS.quote(each.slice(0, KNOWN_BY))}[^"…]*…` : ""),
    );
    const pattern = new RegExp(starts.map((each) => `(${each})`).join("|"), "gi");
    const mask = (text: string): string =>
      text.replace(pattern, (_, ...groups: unknown[]) => this.#references.get(spellings[groups.findIndex(Boolean)]!)!);
    const masked = (key: string, value: unknown): unknown => {
      if (typeof value === "string") return OWN_WORDS.includes(key) ? value : mask(value);
      return isObject(value) && ["claims", "labels"].includes(key)
        ? Object.fromEntries(Object.entries(value).map(([key, each]) => [mask(key), each]))
        : value;
    };
    return JSON.parse(JSON.stringify(data, masked)) as T;
  }
}

/** As it stands, in a URL, and in quotes. Of a whole URL, also the parts that are printed alone. */
function spellingsOf(given: string): string[] {
  const value = given.trim().replace(/\/$/, "");
  const {
    protocol = "",
    host = "",
    pathname = "",
    search = "",
  } = /^\w+:\/\//.test(value) && URL.canParse(value) ? new URL(value) : {};
  const inUrl = new URL(`http://a/${value}`).href.slice("http://a/".length);
  return [
    value,
    inUrl,
    encodePath(value),
    JSON.stringify(value).slice(1, -1),
    ...(host ? [`${protocol}//${host}${pathname.replace(/\/$/, "")}`, `${protocol}//${host}`] : []),
    // An example request comes from a network's first address.
    ...(isNetwork(value) ? [value.split("/")[0]!] : []),
    pathname,
    search,
  ];
}
