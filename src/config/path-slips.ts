// Finds the path that a writer meant, for one that is refused and for one that loads but looks like a slip.
import { METHODS } from "node:http";
import { catching, UserError } from "../base/errors.ts";
import { type Lookalikes, PathPattern } from "../policy/path-pattern.ts";
import { MAX_PATH_LENGTH, replaceVariables } from "../policy/path-syntax.ts";
import { FOREIGN_SEGMENTS, FOREIGN_TEXT, FOREIGN_VARIABLES, HIDDEN, type Rewrite, UNNAMED } from "./foreign-paths.ts";
import { hiddenCharacter, unquoted, visible, yamlList } from "./keys/typed-text.ts";

export interface PathSlip {
  readonly why: string;
  /** One for each route that was meant. Each loads and looks right; there are none if the meaning is not clear. */
  readonly paths: readonly string[];
  readonly methods: readonly string[] | undefined;
  readonly exact: boolean | undefined;
}

const MAX_CHOICES = 16;
const ORDINARY = /^(?:\/(?:[\w~@-]+(?:\.[\w-]+)*|<\w+>|\{\w+\}))*\/?$/;
const METHOD_LIST = `(?:${METHODS.join("|")})(?:[ ,|]{1,3}(?:${METHODS.join("|")}))*`;
const METHOD_FIRST = new RegExp(`^(?:/(?=\\S+ +/))?\\[?(${METHOD_LIST})\\]?(?::? +|:)(?=[/^]|https?:)`, "i");
const METHOD_LAST = new RegExp(`(?<!:) [[(]?(${METHOD_LIST})[\\])]?$`);
const SEPARATOR = /["'”’]?(?: ?(?:[,;&]|\|\|?) ?| (?:(?:or|and|&|\+|-) )?)["'“‘]?(?=\^?\/)/i;
const CHOICES = /(?:@?\((?:\?:)?([\w./-]+(?:\|[\w./-]+)+)\)(?![?*+])|\{([\w./-]*[a-z][\w./-]*(?:, ?[\w./-]+)+)\})/i;
const BARE_CHOICES = /(?<=\/)[a-z][\w-]*(?:(?:, ?| ?\| ?)[a-z][\w-]*)+(?=\/|$)/i;
const A_LIST = "a route has one path, and this looks like several";

const SURROUNDINGS: readonly Rewrite[] = [
  { why: "it ends in an encoded space", from: /(?:%20|%C2%A0|%E2%80%8B|%EF%BB%BF)+$/i, to: "" },
  { why: "it holds a character that only looks like a slash", from: /[／∕⁄]/g, to: "/" },
  { why: "it holds a dash that only looks like a hyphen", from: /(?<=\w)[\u2010-\u2015\u2212](?=\w)/g, to: "-" },
  { why: "a comment has become part of it", from: / (?:#|\/\/ |-- ).*$/, to: "" },
  { why: "a piece of YAML has become part of it", from: /^(?:- )?path: |^- /, to: "" },
  { why: A_LIST, from: /^\[(\/.*)\]$/, to: "$1" },
  { why: "this is Traefik's syntax", from: /^PathPrefix\(`([^`]*)`\)$/, to: "$1" },
  { why: "this is Traefik's syntax", from: /^Path\(`([^`]*)`\)$/, to: "$1", exact: true },
  { why: "this is nginx's syntax", from: /^(?:location )?= ?(?=\/)/, to: "", exact: true },
  { why: "this is nginx's syntax", from: /^(?:location )?(?:\^~|~\*?) ?(?=[/^])|^location /, to: "" },
];

const PLAIN_TEXT: readonly Rewrite[] = [
  { why: "it has a space beside a slash", from: / \/ ?|\/ /g, to: "/" },
  { why: "a path has forward slashes", from: /\\(?=\w\w)/g, to: "/" },
  { why: "it ends in punctuation", from: /(?<=[^/.]|\/(?!\.)) ?[.,;:!|"'`‘’“”»…。，、]+$/, to: "" },
  { why: "it ends in a bracket that was never opened", from: /^([^([]*)[)\]]$/, to: "$1" },
  { why: "a path starts with a slash", from: /^(?:\.\/|(?=[\w\0]|\.\w)|$)/, to: "/" },
  { why: "no request has doubled slashes once normalised", from: /\/\/+/g, to: "/" },
];

/** Slips whose meaning only the writer knows. */
const UNCLEAR: readonly (readonly [RegExp, string])[] = [
  [/\/\([^/]*\)(?:\/|$)/, "parentheses are plain text here, and make no group as in Next.js or a regular expression"],
  [/[|^]|\w\+$|\]\+/, "a path is no regular expression, though a variable may hold one, as in <id:[0-9]+>"],
  [/[“”„"`]|\/[‘'][^/]*[’']/, "it holds a quotation mark"],
  [/[a-z][\p{sc=Cyrillic}\p{sc=Greek}]|[\p{sc=Cyrillic}\p{sc=Greek}][a-z]/iu, "it mixes Latin letters with lookalikes"],
  [/[\uff01-\uff5e\ufb00-\ufb06]\w|\w[\uff01-\uff5e\ufb00-\ufb06]/, "it holds a full-width letter or a ligature"],
  [/ \(\D| - |\w: | exact$|[→⇒]/, "a remark or another key seems to have become part of it"],
  [/\[[A-Za-z.]|\$\(/, "these brackets are plain text here, and make no variable"],
  [/\ufffd/, "it holds a character that was lost in a change of encoding"],
];

/** What is odd about this path of the host `hostName`, if anything. */
export function findPathSlip(source: string, hostName?: string): PathSlip | undefined {
  if (source.length > MAX_PATH_LENGTH || source.includes(HIDDEN)) return undefined;
  const slip = new Repair(hostName).run(source);
  const isRight = (path: string): boolean => loads(path) && new Repair(hostName).run(path) === undefined;
  return slip && (slip.paths.every(isRight) ? slip : { ...slip, paths: [] });
}

/** Starts with "write". */
export function pathAdvice({ paths, methods, exact }: PathSlip, isExact: boolean): string {
  if (paths.length === 0) return "write the path as a request has it, with <name> for a part that varies";
  const quoted = paths.map((path) => JSON.stringify(path));
  return [
    paths.length === 1 ? `write ${quoted[0]}` : `write one route for each of ${quoted.join(" and ")}`,
    methods && `with "methods: ${yamlList(methods)}"`,
    exact === true && !isExact && 'with "exact: true" unless it should cover all below it too',
    exact === false && isExact && 'without "exact"',
  ]
    .filter(Boolean)
    .join(", ");
}

/** A path that is refused is refused with what to write instead, where that is clear. */
export function compilePath(source: string, exact = false, lookalikes?: Lookalikes): PathPattern {
  try {
    return new PathPattern(source, exact, lookalikes);
  } catch (error) {
    const slip = error instanceof UserError ? findPathSlip(source) : undefined;
    throw slip?.paths.length ? new UserError(`${slip.why}: ${pathAdvice(slip, exact)}`) : error;
  }
}

function loads(path: string): boolean {
  const ignore = (): undefined => undefined;
  return catching(() => new PathPattern(path), ignore) !== undefined;
}

/** Takes one path through every rewrite, and remembers why it changed. */
class Repair {
  readonly #hostName: string | undefined;
  #why: string | undefined;
  #methods: string[] | undefined;
  #exact: boolean | undefined;
  #isClear = true;

  constructor(hostName: string | undefined) {
    this.#hostName = hostName;
  }

  run(source: string): PathSlip | undefined {
    if (source !== "" && ORDINARY.test(source) && !this.#startsWithHost(source)) return undefined;
    let text = this.#note(source, visible(source), `it holds ${hiddenCharacter(source)}`);
    text = this.#note(
      text,
      unquoted(text).trim(),
      "its quotation marks are part of it, as YAML knows only straight ones",
    );
    text = this.#withoutMethods(this.#rewrite(text, SURROUNDINGS));
    const items = this.#split(text);
    if (items.length > MAX_CHOICES) return { why: this.#why!, paths: [], methods: undefined, exact: undefined };
    const endings = new Set<boolean | undefined>();
    const shared = this.#exact;
    const paths = items.flatMap((item) => {
      this.#exact = shared;
      const repaired = this.#repairOne(item);
      endings.add(this.#exact);
      return repaired;
    });
    if (this.#why === undefined) return undefined;
    const isClear = this.#isClear && paths.length <= MAX_CHOICES && !(endings.has(true) && endings.size > 1);
    return { why: this.#why, paths: isClear ? [...new Set(paths)] : [], methods: this.#methods, exact: this.#exact };
  }

  #split(text: string): string[] {
    let items: string[] = [];
    const restored = outsideVariables(text, (masked) => {
      // "/a / b" has stray spaces, and "(/a|/b)" is a choice.
      const isOne = /\/ | \/$/.test(masked) || /\([^)]*\|\/[^)]*\)/.test(masked);
      items = isOne ? [masked] : masked.split(SEPARATOR);
      return items.join("\n");
    });
    if (items.length > 1) this.#why ??= A_LIST;
    return restored.split("\n");
  }

  #repairOne(item: string): string[] {
    const path = this.#rewrite(this.#withoutHost(item), FOREIGN_VARIABLES);
    return this.#spellOut(this.#rewriteText(path, FOREIGN_TEXT)).map((choice) => {
      const text = this.#rewriteText(choice, [...FOREIGN_SEGMENTS, ...PLAIN_TEXT]);
      const masked = replaceVariables(text, () => HIDDEN);
      const unclear = UNCLEAR.find(([sign]) => sign.test(masked.replaceAll("++", "")));
      if (unclear) [this.#why, this.#isClear] = [this.#why ?? unclear[1], false];
      let count = 0;
      return text.replaceAll(UNNAMED, () => `part${++count}`);
    });
  }

  /** `/(a|b)/c` and `/{a,b}/c` stand for two paths. */
  #spellOut(path: string): string[] {
    let paths = [path];
    while (paths.length <= MAX_CHOICES) {
      const next = paths.flatMap((each) => {
        const masked = replaceVariables(each, (variable) => HIDDEN.repeat(variable.length));
        const found = CHOICES.exec(masked) ?? BARE_CHOICES.exec(masked);
        if (found === null) return each;
        const [before, after] = [each.slice(0, found.index), each.slice(found.index + found[0].length)];
        return (found[1] ?? found[2] ?? found[0]).split(/[,|]/).map((choice) => before + choice.trim() + after);
      });
      if (next.length === paths.length) break;
      this.#why ??= A_LIST;
      paths = next;
    }
    if (paths.length > MAX_CHOICES) this.#isClear = false;
    return this.#isClear ? paths : [];
  }

  #withoutMethods(text: string): string {
    const found = METHOD_FIRST.exec(text) ?? METHOD_LAST.exec(text);
    if (found === null) return text;
    this.#methods = found[1]!.toUpperCase().split(/[ ,|]+/);
    return this.#note(text, text.replace(found[0], ""), "a method is no part of a path");
  }

  #withoutHost(text: string): string {
    const host =
      /^(?:\/?(?:https?|wss?):\/\/?[^/]+|(?:\/\/)?(?:localhost|[\d.]{7,15}|(?:[\w-]+\.)+(?!php|aspx?|json|html?|svc)[a-z]{2,})(?::\d+)?(?=\/))/i;
    const rest = this.#startsWithHost(text) ? text.slice(this.#hostName!.length + 1) : text.replace(host, "");
    return this.#note(text, rest, "a path has no scheme or host");
  }

  #startsWithHost(text: string): boolean {
    return this.#hostName?.includes(".") === true && `${text}/`.startsWith(`/${this.#hostName}/`);
  }

  #rewriteText(path: string, rewrites: readonly Rewrite[]): string {
    return rewrites.reduce((text, each) => outsideVariables(text, (masked) => this.#rewrite(masked, [each])), path);
  }

  #rewrite(path: string, rewrites: readonly Rewrite[]): string {
    return rewrites.reduce((text, { why, from, to, exact }) => {
      const next = typeof to === "string" ? text.replace(from, to) : text.replace(from, to);
      if (next !== text) this.#exact = exact ?? this.#exact;
      return this.#note(text, next, why);
    }, path);
  }

  #note(before: string, after: string, why: string): string {
    if (after !== before) this.#why ??= why;
    return after;
  }
}

/** Changes the text of a path, and leaves its variables as they are. */
function outsideVariables(path: string, change: (masked: string) => string): string {
  const variables: string[] = [];
  const masked = replaceVariables(path, (variable) => (variables.push(variable), HIDDEN));
  return change(masked).replaceAll(HIDDEN, () => variables.shift()!);
}
