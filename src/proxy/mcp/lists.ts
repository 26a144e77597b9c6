// Cuts entries out of the lists in an MCP server's answer. All else stays byte for byte, large numbers included.
import type { Steps } from "../../base/steps.ts";
import { FEATURES } from "../../policy/mcp.ts";
import { isToolName } from "./messages.ts";
import { BodyFault, scanJson, type Visit } from "./scan-json.ts";

/** The keys of a result that hold a list, with the name under which its entries are judged. A tool has its own. */
const LISTS = new Map<string | undefined, string | undefined>([
  ["tools", undefined],
  ["resources", FEATURES.resources],
  ["resourceTemplates", FEATURES.resources],
  ["prompts", FEATURES.prompts],
]);
const [OPEN, COMMA, CLOSE, PRIVATE] = ["[", ",", "]", '"private"'].map((text) => Buffer.from(text)) as [
  Buffer,
  Buffer,
  Buffer,
  Buffer,
];

export interface Filtered {
  readonly bytes: Buffer;
  /** All the tools that the server named, if it sent one list of them. */
  readonly page: { readonly names: readonly string[]; readonly nextCursor: string | undefined } | undefined;
}

/** False only for JSON that is sure to hold no list. */
export function mayHoldList(text: string): boolean {
  return /"(?:tools|resources|resourceTemplates|prompts)"|\\u00[5-7]/.test(text);
}

/** It throws a `BodyFault` unless the bytes are a JSON-RPC message, or a batch of them. */
export function* filterLists(bytes: Buffer, isShown: (name: string) => boolean): Steps<Filtered> {
  const pieces: Buffer[] = [];
  const pages: string[][] = [];
  /** How far `bytes` has been copied into `pieces`. */
  let copied = 0;
  /** The depth of the messages: 1 in a batch. */
  let top = 0;
  let isInResult = false;
  let list: { readonly feature: string | undefined; kept: number } | undefined;
  let entry: { readonly start: number; name: string | undefined } | undefined;
  let nextCursor: string | undefined;
  const textAt = (start: number, end: number): string => JSON.parse(bytes.toString("utf8", start, end)) as string;

  const visit: Visit = (depth, key, kind, start, end) => {
    const level = depth - top;
    if (depth === 0 && kind === "list") top = 1;
    else if (level === 0 && kind !== "object") throw new BodyFault("is no JSON-RPC message");
    else if (level === 1) isInResult = key === "result";
    else if (level === 2 && isInResult) {
      if (key === undefined) throw new BodyFault("has a result that is a list");
      if (key === "nextCursor" && kind === "text") nextCursor = textAt(start, end);
      // What is left is this caller's own, whatever the server thinks.
      if (key === "cacheScope" && kind === "text") {
        pieces.push(bytes.subarray(copied, start), PRIVATE);
        copied = end;
      }
      if (!LISTS.has(key) || kind === "literal") return;
      if (kind !== "list") throw new BodyFault(`has "${key}" that are no list`);
      pieces.push(bytes.subarray(copied, start), OPEN);
      list = { feature: LISTS.get(key), kept: 0 };
      if (key === "tools") pages.push([]);
    } else if (level === 3 && list && kind === "object") entry = { start, name: undefined };
    else if (level === 4 && entry && key === "name" && kind === "text") entry.name = textAt(start, end);
  };
  const leave = (depth: number, end: number): void => {
    if (depth === top + 3 && list && entry) {
      const tool = list.feature === undefined && isToolName(entry.name ?? "") ? entry.name : undefined;
      if (tool !== undefined) pages.at(-1)!.push(tool);
      const name = list.feature ?? tool;
      if (name !== undefined && isShown(name)) {
        if (list.kept++ > 0) pieces.push(COMMA);
        pieces.push(bytes.subarray(entry.start, end));
      }
      entry = undefined;
    } else if (depth === top + 2 && list) {
      pieces.push(CLOSE);
      [copied, list] = [end, undefined];
    }
  };
  yield* scanJson(bytes, visit, leave);
  pieces.push(bytes.subarray(copied));
  return {
    bytes: Buffer.concat(pieces),
    page: pages.length === 1 && top === 0 ? { names: pages[0]!, nextCursor } : undefined,
  };
}
