import { type Document, isMap, isScalar, isSeq, type Node, Pair, parseDocument, Scalar, YAMLMap, YAMLSeq } from "yaml";
import { isObject } from "../../policy/claims.ts";
import type { Client, DirectoryKind, ItemChange, Items, UserFields } from "../model/model.ts";

type Fields = Readonly<Record<string, unknown>>;

/**
 * Applies changes to a store's text. Comments, order and whatever the changes do not touch stay as they are.
 * Undefined if an alias would lose its anchor.
 */
export function editStore(
  text: string,
  changes: readonly ItemChange[],
  state: string | undefined,
  before: (kind: DirectoryKind, name: string) => Items[DirectoryKind] | undefined,
): string | undefined {
  // The failsafe schema keeps every value as it was typed.
  const document: Document = parseDocument(text, { schema: "failsafe" });
  const root = document.contents as YAMLMap;
  if (root.items.length === 0) root.flow = false;
  if (state !== undefined) root.set("state", nodeFor(state));
  const version = root.has("state") ? 3 : 2;
  if (root.get("version") !== String(version)) root.set("version", nodeFor(version));
  for (const kind of new Set(changes.map(([changed]) => changed))) {
    const list = listAt(root, `${kind}s`);
    const byName = new Map(list.items.map((item) => [isMap(item) ? item.get("name") : undefined, item as YAMLMap]));
    for (const [, name, item] of changes.filter(([changed]) => changed === kind)) {
      const node = byName.get(name);
      if (item === null) remove(list, node!);
      else if (node) patch(node, fieldsOf(kind, before(kind, name)), fieldsOf(kind, item));
      else list.items.push(nodeFor(fieldsOf(kind, item)));
    }
    if (kind === "client" && list.items.length === 0) root.delete("clients");
  }
  try {
    const indentSeq = /^ +- +name:/m.test(text);
    const edited = document.toString({
      lineWidth: 0,
      indentSeq,
      flowCollectionPadding: false,
      doubleQuotedAsJSON: true,
    });
    return text.includes("\r\n") ? edited.replace(/\r?\n/g, "\r\n") : edited;
  } catch {
    return undefined;
  }
}

/** A comment above an entry may be a heading for those below it too, so it stays. */
function remove(list: YAMLSeq, node: Node): void {
  const at = list.items.indexOf(node);
  list.items = list.items.filter((each) => each !== node);
  const next = list.items[at] as Node | undefined;
  if (!node.commentBefore) return;
  if (next) next.commentBefore = [node.commentBefore, next.commentBefore].filter(Boolean).join("\n");
  else list.comment = [node.commentBefore, list.comment].filter(Boolean).join("\n");
}

function listAt(root: YAMLMap, key: string): YAMLSeq {
  const found = root.get(key, true) as Node | undefined;
  if (isSeq(found) && found.items.length > 0) return found;
  const list = Object.assign(new YAMLSeq(), { commentBefore: found?.comment ?? found?.commentBefore });
  if (isMap(found)) list.items.push(found);
  root.set(key, list);
  return list;
}

/** An item by its keys in the file. */
function fieldsOf(kind: DirectoryKind, item: Items[DirectoryKind] | undefined): Fields {
  if (kind === "client") {
    const { name, secretHash, ...rest } = item as Client;
    return { name, secrethash: secretHash, public: secretHash === undefined || undefined, ...rest };
  }
  const { name, passwordHash, authSchema, ...rest } = (item ?? {}) as UserFields;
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
