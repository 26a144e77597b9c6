import { type Event, EVENT_ID, getScalarValue, parseEvents, SCALAR_STYLE, YAMLException } from "js-yaml";
import { quote } from "../base/errors.ts";
import type { Source } from "./source.ts";

/** How deep a kind of file may nest, and the tags that it may have. */
export interface Dialect {
  readonly maxDepth: number;
  readonly tags: RegExp;
}

const MAX_DEPTH = 32;
const OURS: Dialect = { maxDepth: MAX_DEPTH, tags: /^!!(?:str|map|seq)$/ };
/** Counted with every alias expanded, so that a few lines cannot stand for billions. */
export const MAX_VALUES = 1_000_000;
export const EMPTY_FILE = "the file is empty";
const TOO_MANY = `the file holds more than ${MAX_VALUES} values, counting each use of an alias`;

interface Base {
  readonly offset: number;
  /** How many values this is, with aliases expanded. */
  readonly weight: number;
}
/** Always its source text: YAML's guesses at numbers and booleans are never applied. */
export interface Scalar extends Base {
  readonly kind: "scalar";
  readonly text: string;
  readonly quoted: boolean;
}
export interface List extends Base {
  readonly kind: "list";
  readonly items: readonly Node[];
}
export interface Mapping extends Base {
  readonly kind: "map";
  readonly entries: readonly (readonly [Scalar, Node])[];
}
/** Stands where an error has already been reported. */
interface Broken extends Base {
  readonly kind: "broken";
}
export type Node = Scalar | List | Mapping | Broken;

export function isNull(node: Node): boolean {
  return node.kind === "scalar" && !node.quoted && /^(?:|~|null|Null|NULL)$/.test(node.text);
}

/** A value with JSON's types, for the few places that hold free-form data. */
export function toJson(node: Node): unknown {
  if (node.kind === "list") return node.items.map(toJson);
  if (node.kind === "map") return Object.fromEntries(node.entries.map(([key, value]) => [key.text, toJson(value)]));
  if (node.kind === "broken" || isNull(node)) return null;
  const literal = !node.quoted && /^(?:true|false|-?(?:0|[1-9]\d*)(?:\.\d+)?(?:e[+-]?\d+)?)$/.test(node.text);
  return literal ? JSON.parse(node.text) : node.text;
}

/** Parses one YAML document into values that know their place, with aliases and merge keys resolved. */
export function parseYaml(source: Source, { maxDepth, tags }: Dialect = OURS): Node | undefined {
  if (hasTooManySeparators(source.text)) return source.error({ offset: 0 }, TOO_MANY);
  let events: Event[];
  try {
    events = parseEvents(withoutInnerTabs(source.text), { maxDepth });
  } catch (error) {
    if (!(error instanceof YAMLException)) throw error;
    // The parser only stumbles on the line after such a key.
    const wildcard = /^( *)(\*\.[\w.-]+):/m.exec(source.text);
    if (wildcard) return source.error({ offset: wildcard.index + wildcard[1]!.length }, quoteIt(wildcard[2]!));
    const at = { offset: error.mark?.position ?? 0 };
    const { column } = source.place(at);
    if (/^ *\t/.test(source.text.slice(at.offset - column + 1))) {
      return source.error(at, "this line is indented with a tab: indent with spaces");
    }
    if (source.lineAt(at).startsWith("```")) {
      return source.error(at, "this is a Markdown fence, copied along with the YAML: remove it");
    }
    const odd = /^([^#"'\n]*?)([^\P{Z} ]|\p{Cf})/mu.exec(source.text);
    if (odd && odd.index <= at.offset) {
      const code = odd[2]!.codePointAt(0)!.toString(16).toUpperCase().padStart(4, "0");
      return source.error(
        { offset: odd.index + odd[1]!.length },
        `the invisible character U+${code} stands here: delete it, or type a space`,
      );
    }
    return source.error(at, syntaxMessage(error.reason, source.lineAt(at)));
  }
  if (events.length === 0) return source.error({ offset: 0 }, EMPTY_FILE);
  // Each value is one event, or two if it holds others.
  if (events.length > 2 * MAX_VALUES + 2) return source.error({ offset: 0 }, TOO_MANY);
  const builder = new TreeBuilder(source, events, tags);
  const root = builder.document();
  for (let extra = builder.document(); extra; extra = builder.document()) {
    if (!isNull(extra)) source.error(extra, 'a second YAML document starts here: remove the "---" and join them');
  }
  return root && root.weight > MAX_VALUES ? source.error({ offset: 0 }, TOO_MANY) : root;
}

/** The parser has no limit of its own, and takes a hundred bytes for each value. Each separator stands for one or more. */
function hasTooManySeparators(text: string): boolean {
  let count = 0;
  for (const [, separator] of text.length > MAX_VALUES
    ? text.matchAll(/^ *#.*|(,|(?<![/$])[[{](?![\]}])|[-:?](?=[\s,]))/gm)
    : []) {
    if (separator !== undefined && ++count > MAX_VALUES) return true;
  }
  return false;
}

/** YAML allows a tab before "[" or "{", and js-yaml does not. Offsets stay, and values are cut from the real text. */
function withoutInnerTabs(text: string): string {
  return text.includes("\t") ? text.replace(/(?<=\S)[ \t]+/g, (gap) => " ".repeat(gap.length)) : text;
}

function syntaxMessage(reason: string, line: string): string {
  if (/secret|password|\$2[aby]\$|:\/\/[^/\s]*@/i.test(line)) {
    // Nothing of such a line is shown: what looks like a variable may be part of the secret.
    return /[[{].*[\s[,]\$\{/.test(line.slice(0, 500))
      ? 'inside { } or [ ], a variable needs quotes, as in "${NAME}"'
      : `${reason}: check this line's indentation and quotes`;
  }
  const special = /(?<=^|[\s[,])(?:\*[^\s,\]:]*|\[[0-9a-f:]+\]:\d+)/i.exec(line)?.[0];
  const inFlow = /(?<=(?<!\$)[[{].*)(?<=[\s[,])[^\s[,"']*\$\{[^}]*\}[^\s,\]}]*/.exec(line.slice(0, 500))?.[0];
  const path = /(?<=\{.*\bpath: +)\/[^\s"'[{]*[[{]\S*?(?=,?\s|,?$)/.exec(line.slice(0, 500))?.[0];
  const unquoted = special ?? inFlow ?? path;
  return unquoted ? quoteIt(unquoted) : `${reason} in ${quote(line)}`;
}

function quoteIt(text: string): string {
  return `YAML gives ${text} a meaning of its own: quote it, as in ${quote(text)}`;
}

class TreeBuilder {
  readonly #source: Source;
  readonly #events: readonly Event[];
  readonly #tags: RegExp;
  readonly #anchors = new Map<string, Node>();
  #next = 0;
  /** An empty value has no offset of its own, and borrows that of the key before it. */
  #offset = 0;
  #merged = 0;

  constructor(source: Source, events: readonly Event[], tags: RegExp) {
    this.#tags = tags;
    this.#source = source;
    this.#events = events;
  }

  document(): Node | undefined {
    return this.#events[this.#next++] ? this.#children()[0] : undefined;
  }

  #children(): Node[] {
    const nodes: Node[] = [];
    for (let event = this.#events[this.#next++]; event; event = this.#events[this.#next++]) {
      if (event.type === EVENT_ID.POP || event.type === EVENT_ID.DOCUMENT) break;
      nodes.push(this.#node(event));
    }
    return nodes;
  }

  #node(event: Extract<Event, { anchorStart: number }>): Node {
    const { text } = this.#source;
    const anchor = event.anchorStart < 0 ? undefined : text.slice(event.anchorStart, event.anchorEnd);
    if (event.type === EVENT_ID.ALIAS) return this.#alias(anchor ?? "", event.anchorStart - 1);

    let node: Node;
    if (event.type === EVENT_ID.SCALAR) {
      const quoted = event.style !== SCALAR_STYLE.PLAIN;
      if (event.valueStart >= 0) this.#offset = event.valueStart - (quoted ? 1 : 0);
      node = { kind: "scalar", offset: this.#offset, weight: 1, text: getScalarValue(text, event), quoted };
    } else {
      const offset = (this.#offset = event.start);
      const items = this.#children();
      const weight = items.reduce((sum, item) => sum + item.weight, 1);
      node =
        event.type === EVENT_ID.SEQUENCE
          ? { kind: "list", offset, weight, items }
          : { kind: "map", offset, weight, entries: this.#entries(items) };
    }
    const tag = event.tagStart < 0 ? undefined : text.slice(event.tagStart, event.tagEnd);
    if (tag !== undefined && !this.#tags.test(tag)) {
      const message = `${quote(tag)} is a YAML tag, and there are no includes or negations: if it is plain text, quote it`;
      node = this.#broken(event.tagStart, message);
    }
    // Named only once complete, so an alias can never refer to a value that holds it.
    if (anchor !== undefined) this.#anchors.set(anchor, node);
    return node;
  }

  #alias(name: string, offset: number): Node {
    const node = this.#anchors.get(name);
    if (node) return node;
    if (name.startsWith(".")) return this.#broken(offset, quoteIt(`*${name.replace(/:$/, "")}`));
    return this.#broken(offset, `no finished anchor &${name} stands above this alias: define it, or quote the text`);
  }

  #entries(items: readonly Node[]): (readonly [Scalar, Node])[] {
    const entries = new Map<string, readonly [Scalar, Node]>();
    const own = new Map<string, Scalar>();
    for (let index = 0; index < items.length; index += 2) {
      const [key, value] = [items[index]!, items[index + 1]!];
      if (key.kind !== "scalar") {
        if (key.kind !== "broken") this.#source.error(key, "a key must be plain text: put it in quotes");
      } else if (key.text === "<<" && !key.quoted) {
        for (const entry of this.#merge(value)) if (!entries.has(entry[0].text)) entries.set(entry[0].text, entry);
      } else if (own.has(key.text)) {
        const { line } = this.#source.place(own.get(key.text)!);
        this.#source.error(key, `the key ${quote(key.text)} is already set on line ${line}: keep one of them`);
      } else {
        own.set(key.text, key);
        entries.set(key.text, [key, value]);
      }
    }
    return [...entries.values()];
  }

  #merge(value: Node): (readonly [Scalar, Node])[] {
    // Merging copies keys, so its work is bounded as it goes.
    if ((this.#merged += value.weight) > MAX_VALUES) return this.#source.error({ offset: 0 }, TOO_MANY) ?? [];
    return (value.kind === "list" ? value.items : [value]).flatMap((node) => {
      if (node.kind === "map") return node.entries;
      if (node.kind !== "broken") this.#source.error(node, '"<<" merges mappings: write <<: *anchor');
      return [];
    });
  }

  #broken(offset: number, message: string): Broken {
    this.#source.error({ offset }, message);
    return { kind: "broken", offset, weight: 1 };
  }
}
