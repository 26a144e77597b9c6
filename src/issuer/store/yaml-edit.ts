import { type Document, isMap, isScalar, isSeq, type Node, Pair, parseDocument, Scalar, YAMLMap, YAMLSeq } from "yaml";
import { isObject } from "../../policy/claims.ts";
import type { Items, Kind, User } from "../model.ts";
import type { Change } from "./tables.ts";

type Fields = Readonly<Record<string, unknown>>;

/** Applies changes to a store's text. Comments, order and whatever the changes do not touch stay as they are. */
export function editStore(
  text: string,
  changes: readonly Change[],
  before: (kind: Kind, name: string) => Items[Kind] | undefined,
): string {
  // The failsafe schema keeps every value as it was typed.
  const document: Document = parseDocument(text, { schema: "failsafe" });
  if (!isMap(document.contents) || document.contents.items.length === 0) document.contents = new YAMLMap();
  const root = document.contents as YAMLMap;
  for (const kind of new Set(changes.map(([changed]) => changed))) {
    const list = listAt(root, `${kind}s`);
    const byName = new Map(list.items.map((item) => [isMap(item) ? item.get("name") : undefined, item as YAMLMap]));
    for (const [, name, item] of changes.filter(([changed]) => changed === kind)) {
      const node = byName.get(name);
      if (item === null) list.items = list.items.filter((each) => each !== node);
      else if (node) patch(node, fieldsOf(before(kind, name)), fieldsOf(item));
      else list.items.push(nodeFor(fieldsOf(item)));
    }
  }
  const edited = document.toString({
    lineWidth: 0,
    indentSeq: /^ +- +name:/m.test(text),
    flowCollectionPadding: false,
    doubleQuotedAsJSON: true,
  });
  return text.includes("\r\n") ? edited.replace(/\r?\n/g, "\r\n") : edited;
}

function listAt(root: YAMLMap, key: string): YAMLSeq {
  const found = root.get(key, true) as Node | undefined;
  if (isSeq(found) && found.items.length > 0) return found;
  const list = Object.assign(new YAMLSeq(), { commentBefore: found?.comment ?? found?.commentBefore });
  root.set(key, list);
  return list;
}

/** An item by its keys in the file. */
function fieldsOf(item: Items[Kind] | undefined): Fields {
  const { name, passwordHash, authSchema, ...rest } = (item ?? {}) as User;
  return { name, passwordhash: passwordHash, authschema: authSchema, ...rest };
}

function patch(node: YAMLMap, before: Fields, after: Fields): void {
  for (const key of new Set([...Object.keys(before), ...Object.keys(after)])) {
    const [old, value] = [before, after].map((fields) => (Object.hasOwn(fields, key) ? fields[key] : undefined));
    if (JSON.stringify(old) === JSON.stringify(value)) continue;
    const pair = node.items.find((each) => isScalar(each.key) && each.key.value === key);
    if (value === undefined) node.items = node.items.filter((each) => each !== pair);
    else if (pair) pair.value = changed(pair.value as Node, old, value);
    else node.items.push(new Pair(nodeFor(key), nodeFor(value)));
  }
}

function changed(node: Node, old: unknown, value: unknown): Node {
  if (isMap(node) && node.items.length > 0 && isObject(old) && isObject(value)) {
    patch(node, old, value);
    return node;
  }
  if (isSeq(node) && Array.isArray(old) && Array.isArray(value)) {
    node.items = value.map((item) => node.items[old.indexOf(item)] ?? nodeFor(item));
    return node;
  }
  return Object.assign(nodeFor(value), { comment: node.comment, commentBefore: node.commentBefore });
}

function nodeFor(value: unknown): Node {
  if (Array.isArray(value)) return Object.assign(new YAMLSeq(), { items: value.map(nodeFor) });
  if (isObject(value)) {
    const entries = Object.entries(value).filter(([, each]) => each !== undefined);
    return Object.assign(new YAMLMap(), { items: entries.map(([key, each]) => new Pair(nodeFor(key), nodeFor(each))) });
  }
  // Quoted wherever any YAML reader could take the text for something else.
  const plain =
    typeof value !== "string" || /^(?!(?:true|false|null|yes|no|on|off|y|n)$)[a-z$][\w$./@-]*$/i.test(value);
  return Object.assign(new Scalar(String(value)), { type: plain ? Scalar.PLAIN : Scalar.QUOTE_DOUBLE });
}
