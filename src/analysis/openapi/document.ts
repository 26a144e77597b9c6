// An OpenAPI file and the local files that it refers to, as values that know their place. Nothing is fetched.
import { dirname, join } from "node:path";
import { unescape } from "node:querystring";
import { quote, UserError } from "../../base/errors.ts";
import { decodeText, readFile } from "../../base/files.ts";
import { memo } from "../../base/memo.ts";
import { type Dialect, isNull, type Mapping, type Node, parseYaml } from "../../yaml/parse.ts";
import { formatProblem, type Place, Source, throwErrors } from "../../yaml/source.ts";

export const MAX_SPEC_BYTES = 32 * 1024 * 1024;
const MAX_FILES = 10_000;
const MAX_HOPS = 32;
const MAX_DEPTH = 250;
const DIALECT: Dialect = { maxDepth: MAX_DEPTH, tags: /^!!/ };
/** Below these keys stands the API's own data, in which `$ref` is a word like any other. */
const DATA = /^(?:examples?|default|enum|const|x-.*)$/;

interface File {
  readonly source: Source;
  readonly root: Node;
  /** All that were read for one specification, by path. */
  readonly others: Map<string, File>;
}

const indexes = new WeakMap<Mapping, Map<string, Node>>();

export class Value {
  readonly #node: Node;
  readonly #file: File;

  private constructor(node: Node, file: File) {
    this.#node = node;
    this.#file = file;
  }

  static read(path: string, others = new Map<string, File>()): Value {
    const file = memo(others, path, () => {
      if (others.size === MAX_FILES) throw new UserError(`a specification may have ${MAX_FILES} files at most`);
      const bytes = readFile(path, MAX_SPEC_BYTES);
      const start = new Source(path, "");
      const source = new Source(path, start.attempt({ offset: 0 }, () => decodeText(bytes)) ?? "");
      throwErrors(start.problems);
      const root = parseYaml(source, DIALECT);
      throwErrors(source.problems);
      return { source, root: root!, others };
    });
    return new Value(file.root, file);
  }

  get place(): Place {
    return this.#file.source.place(this.#node);
  }

  get isMapping(): boolean {
    return this.#node.kind === "map";
  }

  get isNull(): boolean {
    return isNull(this.#node);
  }

  fail(message: string): never {
    throw new UserError(formatProblem({ ...this.place, severity: "error", message }));
  }

  get(key: string): Value | undefined {
    const node = this.#node;
    const found =
      node.kind === "map"
        ? memo(indexes, node, () => new Map(node.entries.map(([name, value]) => [name.text, value]))).get(key)
        : node.kind === "list" && /^\d+$/.test(key)
          ? node.items[Number(key)]
          : undefined;
    return found && new Value(found, this.#file);
  }

  /** `what` names the value in an error, here and in the next two. */
  text(what: string): string {
    return this.#node.kind === "scalar" ? this.#node.text : this.fail(`${what} must be text`);
  }

  items(what: string): Value[] {
    if (this.#node.kind !== "list") this.fail(`${what} must be a list`);
    return this.#node.items.map((item) => new Value(item, this.#file));
  }

  entries(what: string): { readonly name: string; readonly key: Value; readonly value: Value }[] {
    if (this.#node.kind !== "map") this.fail(`${what} must be a mapping`);
    return this.#node.entries.map(([key, value]) => ({
      name: key.text,
      key: new Value(key, this.#file),
      value: new Value(value, this.#file),
    }));
  }

  /** This value, and then each that its `$ref` leads to in turn. */
  chain(): Value[] {
    const chain: Value[] = [this];
    for (let ref = this.get("$ref"); ref; ref = chain.at(-1)!.get("$ref")) {
      if (chain.length > MAX_HOPS) this.fail("this reference leads in a circle");
      chain.push(ref.#target());
    }
    return chain;
  }

  /** Checks each reference that stays within the file. Those that leave it are followed only where a route needs them. */
  checkReferences(): void {
    // A set's loop also visits what is added on the way. Aliases can nest deeper than the stack.
    const nodes = new Set([this.#node]);
    for (const node of nodes) {
      if (node.kind === "list") for (const item of node.items) nodes.add(item);
      // A schema with an `$id` is a document of its own.
      if (node.kind !== "map" || node.entries.some(([key]) => key.text === "$id")) continue;
      for (const [{ text: key }, value] of node.entries) {
        if (key === "$ref" && value.kind === "scalar" && value.text.startsWith("#/")) {
          new Value(value, this.#file).#target();
        } else if (value.kind !== "scalar" && !DATA.test(key)) nodes.add(value);
      }
    }
  }

  #target(): Value {
    const text = this.text("$ref");
    const [name = "", pointer = ""] = text.split(/#(.*)/s);
    if (/^(?:[a-z][\w+.-]*:|\/)/i.test(name)) {
      this.fail(`${quote(text)} is not fetched: save it beside this file, and refer to it by a relative path`);
    }
    if (name !== "" && !/\.(?:json|ya?ml)$/i.test(name)) this.fail(`${quote(text)} names no .json or .yaml file`);
    let at: Value | undefined;
    try {
      const { source, root, others } = this.#file;
      at = name === "" ? new Value(root, this.#file) : Value.read(join(dirname(source.file), unescape(name)), others);
    } catch (error) {
      if (!(error instanceof UserError) || !error.message.startsWith("cannot read")) throw error;
      this.fail(`the reference ${quote(text)} leads nowhere: ${error.message}`);
    }
    const [start, ...steps] = unescape(pointer).split("/");
    for (const step of steps) at = at?.get(step.replaceAll("~1", "/").replaceAll("~0", "~"));
    return at && start === "" ? at : this.fail(`the reference ${quote(text)} leads nowhere`);
  }
}
