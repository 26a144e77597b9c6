// Checks that a body is strict JSON (RFC 8259) with no repeated key, without building its value. JSON.parse would hide
// repeated keys, and cannot pause: a few megabytes of small objects hold it for too long.
import { isUtf8 } from "node:buffer";
import type { Steps } from "../../base/steps.ts";

const MAX_DEPTH = 512;
/** The bytes that are read between two pauses. */
const STEP_BYTES = 16 * 1024;

const [QUOTE, COMMA, COLON] = [0x22, 0x2c, 0x3a];
const [OPEN_LIST, CLOSE_LIST, OPEN_OBJECT, CLOSE_OBJECT] = [0x5b, 0x5d, 0x7b, 0x7d];
const LITERAL = /true|false|null|-?(?:0|[1-9]\d*)(?:\.\d+)?(?:[eE][+-]?\d+)?/y;
/** Bounded, since each repeat takes a place on the engine's stack. */
const CHARACTERS = /(?:[ !#-[\]-\xff]+|\\(?:["\\/bfnrt]|u[0-9a-fA-F]{4})){1,256}/y;

export type JsonKind = "object" | "list" | "text" | "literal";

/** Hears of each value as it begins. `start` and `end` are its bytes, unless it is an object or a list. */
export type Visit = (depth: number, key: string | undefined, kind: JsonKind, start: number, end: number) => void;

/** Says what is wrong with a body, and never quotes its values. */
export class BodyFault extends Error {}

/** `leave` hears where each object and list ends. */
export function* scanJson(bytes: Buffer, visit: Visit, leave?: (depth: number, end: number) => void): Steps<void> {
  if (!isUtf8(bytes)) throw new BodyFault("is not UTF-8");
  const text = bytes.toString("latin1");
  if (text.startsWith("\xef\xbb\xbf")) throw new BodyFault("begins with a byte-order mark");
  /** For each open object its keys so far, and null for each open list. */
  const open: (Set<string> | null)[] = [];
  let at = 0;
  let pauseAt = STEP_BYTES;
  for (;;) {
    if (at > pauseAt) {
      pauseAt = at + STEP_BYTES;
      yield;
    }
    at = afterSpace(text, at);
    const keys = open.at(-1);
    let key: string | undefined;
    if (keys) {
      const end = afterText(text, at);
      key = text.slice(at + 1, end - 1);
      if (/[\\\x80-\xff]/.test(key)) key = JSON.parse(bytes.toString("utf8", at, end)) as string;
      // The prefix keeps keys such as "1" from V8's hash for indexes, whose collisions anyone can compute.
      if (keys.size === keys.add(`"${key}`).size) throw new BodyFault(`repeats a key, at byte ${at}`);
      at = afterSpace(text, end);
      if (text.charCodeAt(at) !== COLON) throw notJson(at);
      at = afterSpace(text, at + 1);
    }

    const first = text.charCodeAt(at);
    if (first === OPEN_OBJECT || first === OPEN_LIST) {
      const isObject = first === OPEN_OBJECT;
      if (open.length === MAX_DEPTH) throw new BodyFault(`is nested more than ${MAX_DEPTH} deep`);
      visit(open.length, key, isObject ? "object" : "list", at, at);
      at = afterSpace(text, at + 1);
      if (text.charCodeAt(at) !== (isObject ? CLOSE_OBJECT : CLOSE_LIST)) {
        open.push(isObject ? new Set() : null);
        continue;
      }
      at++;
      leave?.(open.length, at);
    } else {
      const end = first === QUOTE ? afterText(text, at) : after(LITERAL, text, at);
      visit(open.length, key, first === QUOTE ? "text" : "literal", at, end);
      at = end;
    }

    at = afterSpace(text, at);
    while (open.length > 0 && text.charCodeAt(at) === (open.at(-1) ? CLOSE_OBJECT : CLOSE_LIST)) {
      open.pop();
      leave?.(open.length, at + 1);
      at = afterSpace(text, at + 1);
    }
    if (open.length === 0 && at === text.length) return;
    if (open.length === 0 || text.charCodeAt(at) !== COMMA) throw notJson(at);
    at++;
  }
}

function notJson(at: number): BodyFault {
  return new BodyFault(`is not JSON, at byte ${at}`);
}

function after(pattern: RegExp, text: string, at: number): number {
  pattern.lastIndex = at;
  if (!pattern.test(text)) throw notJson(at);
  return pattern.lastIndex;
}

function afterSpace(text: string, from: number): number {
  for (let at = from; ; at++) {
    const code = text.charCodeAt(at);
    if (code !== 0x20 && code !== 0x0a && code !== 0x0d && code !== 0x09) return at;
  }
}

function afterText(text: string, from: number): number {
  if (text.charCodeAt(from) !== QUOTE) throw notJson(from);
  let at = from + 1;
  while (text.charCodeAt(at) !== QUOTE) at = after(CHARACTERS, text, at);
  return at + 1;
}
