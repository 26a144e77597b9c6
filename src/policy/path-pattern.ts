import { RE2JS } from "re2js";
import { messageOf, UserError } from "../base/errors.ts";
import { fold, type View, withSlashes } from "./path.ts";
import { type Part, parsePath } from "./path-syntax.ts";

export type Variables = ReadonlyMap<string, string>;
export type Lookalikes = "text" | "segment";

/** What may follow the matched text. The sources mean the same to RE2 and to JavaScript. */
const ENDINGS = {
  anything: "",
  segment: "(?:/|$)",
  suffix: "(?:[/.;]|$)",
  slash: "/",
  end: "$",
  slashEnd: "/$",
  suffixEnd: "(?:\\.[^/]*)?/?$",
} as const;
type Ending = keyof typeof ENDINGS;

const STICKY = Object.fromEntries(Object.entries(ENDINGS).map(([name, source]) => [name, new RegExp(source, "y")]));
export const NO_VARIABLES: Variables = new Map();

/** A route's path, compiled. Matching takes time linear in the request's path. */
export class PathPattern {
  readonly source: string;
  readonly exact: boolean;
  readonly lookalikes: Lookalikes;
  /** The path without its trailing slash. */
  readonly stem: readonly Part[];
  readonly trailingSlash: boolean;
  readonly names: readonly string[];
  /** No patterns, and every variable runs to the end of its segment: a plain walk matches it. */
  readonly simple: boolean;
  readonly #foldedStem: readonly Part[];
  readonly #ending: Ending;
  readonly #guardEnding: Ending;
  readonly #regex: RE2JS | undefined;
  readonly #caseless: Partial<Record<Ending, RE2JS>> = {};

  constructor(source: string, exact = false, lookalikes: Lookalikes = "text") {
    const parts = parsePath(source);
    const last = parts.at(-1);
    this.source = source;
    this.exact = exact;
    this.lookalikes = lookalikes;
    this.trailingSlash = typeof last === "string" && last.endsWith("/");
    if (typeof last === "string" && this.trailingSlash) parts[parts.length - 1] = last.slice(0, -1);
    this.stem = parts.filter((part) => part !== "");
    this.names = this.stem.flatMap((part) => (typeof part === "string" ? [] : [part.name]));
    this.simple = this.stem.every((part, index) => {
      const next = this.stem[index + 1] ?? "/";
      return typeof part === "string" || (part.pattern === undefined && typeof next === "string" && next[0] === "/");
    });
    this.#foldedStem = this.stem.map((part) => (typeof part === "string" ? fold(part) : part));

    if (exact) {
      this.#ending = this.trailingSlash ? "slashEnd" : "end";
      this.#guardEnding = "suffixEnd";
    } else if (this.trailingSlash) {
      this.#ending = "slash";
      this.#guardEnding = "suffix";
    } else {
      this.#ending = "segment";
      this.#guardEnding = lookalikes === "segment" ? "suffix" : "anything";
    }
    this.#regex = this.simple ? undefined : compile(this.stem, this.#ending, 0);
  }

  /** The variables' values, if the route covers this path. */
  match({ text }: View): Variables | undefined {
    return this.#regex ? this.#capture(this.#regex, text, text) : walk(this.stem, text, text, this.#ending);
  }

  /** As a regular expression, what must follow the stem in a path that it matches, resembles, or resembles closely. */
  endingFor(relation: "match" | "resemble" | "closely"): string {
    return ENDINGS[
      relation === "match" ? this.#ending : relation === "resemble" ? this.#guardEnding : this.#closeEnding
    ];
  }

  get #closeEnding(): Ending {
    return this.#guardEnding === "anything" ? "suffix" : this.#guardEnding;
  }

  /** How many segments it has, up to and with the first that holds a pattern. */
  get fixedDepth(): number {
    const end = this.stem.findIndex((part) => typeof part !== "string" && part.pattern !== undefined);
    const parts = end < 0 ? this.stem : this.stem.slice(0, end);
    return slashesIn(parts.filter((part) => typeof part === "string").join(""));
  }

  /** How many segments it matches of a path that it covers. */
  depthIn({ text }: View): number {
    if (this.#regex === undefined) return this.fixedDepth;
    const matcher = this.#regex.matcher(text);
    matcher.lookingAt();
    const last = this.stem.at(-1);
    const end = matcher.end(`jwtd${this.names.length - 1}`) + (typeof last === "string" ? last.length : 0);
    return slashesIn(text.slice(0, end));
  }

  /** The variables' values, if this path is the route's or looks like it. */
  resembles(view: View): Variables | undefined {
    return this.#matchCaseless(view, this.#guardEnding);
  }

  /** Whether only letter case, a suffix or a parameter sets this path apart from the route's. */
  resemblesClosely(view: View): boolean {
    return this.#matchCaseless(view, this.#closeEnding) !== undefined;
  }

  #matchCaseless({ text, folded }: View, ending: Ending): Variables | undefined {
    if (this.simple) return walk(this.#foldedStem, folded, text, ending);
    const regex = (this.#caseless[ending] ??= compile(this.stem, ending, RE2JS.CASE_INSENSITIVE));
    // RE2 folds fewer letters than some backends do.
    return (
      this.#capture(regex, text, text) ?? (/[^\0-\x7f]/.test(text) ? this.#capture(regex, folded, text) : undefined)
    );
  }

  #capture(regex: RE2JS, subject: string, text: string): Variables | undefined {
    const matcher = regex.matcher(subject);
    if (!matcher.lookingAt()) return undefined;
    const value = (group: string): string => withSlashes(text.slice(matcher.start(group), matcher.end(group)));
    return new Map(this.names.map((name, index) => [name, value(`jwtd${index}`)]));
  }
}

function slashesIn(text: string): number {
  return text.split("/").length - 1;
}

/** Compares `subject` with the parts, and takes the variables' values from the same offsets of `text`. */
function walk(parts: readonly Part[], subject: string, text: string, ending: Ending): Variables | undefined {
  let variables: Map<string, string> | undefined;
  let at = 0;
  for (const part of parts) {
    if (typeof part === "string") {
      if (!subject.startsWith(part, at)) return undefined;
      at += part.length;
    } else {
      const slash = subject.indexOf("/", at);
      const end = slash < 0 ? subject.length : slash;
      if (end === at) return undefined;
      (variables ??= new Map()).set(part.name, withSlashes(text.slice(at, end)));
      at = end;
    }
  }
  const rest = STICKY[ending]!;
  rest.lastIndex = at;
  return rest.test(subject) ? (variables ?? NO_VARIABLES) : undefined;
}

function compile(parts: readonly Part[], ending: Ending, flags: number): RE2JS {
  let group = 0;
  const sources = parts.map((part) =>
    typeof part === "string" ? RE2JS.quote(part) : `(?P<jwtd${group++}>${part.pattern ?? "[^/]+"})`,
  );
  try {
    return RE2JS.compile(sources.join("") + ENDINGS[ending], flags);
  } catch (error) {
    throw new UserError(`the patterns of this path do not fit together (${messageOf(error)})`);
  }
}
