// Reads the JSON-RPC messages of a body, and refuses any that two programs could take for different calls.
import { quote } from "../../base/errors.ts";
import type { Steps } from "../../base/steps.ts";
import { Refusal } from "../../http/refusal.ts";
import { featureOf, FEATURES, foldName, isPlainText } from "../../policy/mcp.ts";
import { BodyFault, type JsonKind, scanJson, type Visit } from "./scan-json.ts";

const MAX_MESSAGES = 1000;
/** The longest name of a tool, a method, or a key of a message or of its `params`. */
const MAX_NAME = 1024;
export const CALL = "tools/call";

/** Only what is text is kept, apart from the id. */
export interface Message {
  id: string | number | null;
  method: string | undefined;
  /** `name`, `uri` and `taskId` come from the message's `params`. */
  name: string | undefined;
  uri: string | undefined;
  taskId: string | undefined;
  cursor: string | undefined;
  /** The `type` of a completion's `ref`. */
  refType: string | undefined;
  /** It is a `subscriptions/listen` for no resource. */
  skipsResources: boolean;
}

export interface Body {
  readonly messages: readonly Message[];
  readonly isBatch: boolean;
}

const MESSAGE_KEYS = new Set(["jsonrpc", "id", "method", "params"]);
const PARAMS_KEYS = new Set(["name", "arguments", "uri", "ref", "notifications"]);
const REF_KEYS = new Set(["type"]);
/** As `verbOf` gives them. A list is open to all, and shows each caller what they may use. */
const LISTS = new Set(["toolslist", "resourceslist", "resourcestemplateslist", "promptslist"]);

export function* readMessages(bytes: Buffer): Steps<Body | Refusal> {
  const messages: Message[] = [];
  /** The depth of the messages: 1 in a batch. */
  let top = 0;
  let isInParams = false;
  /** The key of `params` that is being read, and the key below that. */
  let [param, inner]: (string | undefined)[] = [];
  const valueAt = (start: number, end: number): unknown => JSON.parse(bytes.toString("utf8", start, end));

  const visit = (depth: number, key: string | undefined, kind: JsonKind, start: number, end: number): void => {
    if (depth > top + 2) {
      if (isInParams && (param === "ref" || param === "notifications")) visitInner(depth - top, key, kind, start, end);
      return;
    }
    if (depth === 0 && kind === "list") top = 1;
    else if (depth === top) {
      if (kind !== "object") throw new BodyFault("is neither a JSON-RPC message nor a list of them");
      if (messages.length === MAX_MESSAGES) throw new BodyFault(`has more than ${MAX_MESSAGES} messages`);
      messages.push({
        id: null,
        method: undefined,
        name: undefined,
        uri: undefined,
        taskId: undefined,
        cursor: undefined,
        refType: undefined,
        skipsResources: false,
      });
    } else if (depth === top + 1) {
      checkKey(key!, MESSAGE_KEYS);
      isInParams = key === "params" && kind === "object";
      if (key === "method") {
        if (kind !== "text") throw new BodyFault("has a method that is not text");
        messages.at(-1)!.method = valueAt(start, end) as string;
      } else if (key === "id" && end > start && end - start <= MAX_NAME) {
        const id = valueAt(start, end);
        if (typeof id === "string" || typeof id === "number") messages.at(-1)!.id = id;
      }
    } else if (isInParams) {
      checkKey(key!, PARAMS_KEYS);
      param = key;
      if (key === "notifications") messages.at(-1)!.skipsResources = kind === "object";
      if (kind === "text" && (key === "name" || key === "uri" || key === "taskId" || key === "cursor")) {
        messages.at(-1)![key] = valueAt(start, end) as string;
      }
    }
  };

  const visitInner: Visit = (level, key, kind, start, end) => {
    const message = messages.at(-1)!;
    if (level === 3) inner = key;
    if (inner === undefined) return;
    if (param === "notifications") {
      const isEmpty = level === 3 && (kind === "list" || kind === "literal");
      if (!isEmpty && letters(inner.slice(0, MAX_NAME)).includes("subscriptions")) message.skipsResources = false;
    } else if (level === 3) {
      checkKey(inner, REF_KEYS);
      if (inner === "type" && kind === "text") message.refType = valueAt(start, end) as string;
    }
  };
  try {
    yield* scanJson(bytes, visit);
    if (messages.length === 0) throw new BodyFault("is an empty batch");
    messages.forEach(checkMessage);
    return { messages, isBatch: top === 1 };
  } catch (error) {
    if (error instanceof BodyFault) return new Refusal("bad_request", `the request's body ${error.message}`);
    throw error;
  }
}

/** With the names of the `FEATURES` that they use. */
export function toolsCalledBy(messages: readonly Message[]): string[] {
  return messages.length === 1 ? calledBy(messages[0]!) : [...new Set(messages.flatMap(calledBy))];
}

function calledBy({ method = "", name, refType, skipsResources }: Message): string[] {
  if (method === CALL) return [name!];
  const [verb, { resources, prompts }] = [verbOf(method), FEATURES];
  if (verb === "completioncomplete") {
    return refType === "ref/resource" ? [resources] : refType === "ref/prompt" ? [prompts] : [resources, prompts];
  }
  if (verb === "subscriptionslisten") return skipsResources ? [] : [resources];
  if (LISTS.has(verb)) return [];
  return verb.startsWith("resources") ? [resources] : verb.startsWith("prompts") ? [prompts] : [];
}

export function asksForList({ method }: Message): boolean {
  return method !== undefined && method !== CALL && LISTS.has(verbOf(method));
}

/** A server that finds its handler by name turns the slash into `_` or `.`, and then takes those too. */
function verbOf(method: string): string {
  return foldName(method).replace(/[^a-z]/g, "");
}

/** Whether a call with this name gets as far as the tools' rules. */
export function isToolName(name: string): boolean {
  return name !== "" && name.length <= MAX_NAME && isPlainText(name) && !featureOf(foldName(name));
}

/** Go's readers take `Name` for `name`, and some of them `na_me` too. */
function letters(text: string): string {
  return foldName(text).replace(/[\s_-]/g, "");
}

function checkName(text: string, what: string): void {
  if (text.length > MAX_NAME) throw new BodyFault(`has ${what} of more than ${MAX_NAME} characters`);
  if (!isPlainText(text)) throw new BodyFault(`has ${what} with a control character, or half of a character`);
}

function checkKey(key: string, known: ReadonlySet<string>): void {
  if (known.has(key)) return;
  checkName(key, "a key");
  // A server that copies the object would inherit a method or a name from it.
  if (key === "__proto__") throw new BodyFault('has the key "__proto__"');
  const meant = letters(key);
  if (known.has(meant)) throw new BodyFault(`has the key ${quote(key)}, which could be taken for "${meant}"`);
}

function checkMessage({ method, name }: Message): void {
  if (method === undefined) return;
  checkName(method, "a method");
  if (method === CALL) {
    if (!name) throw new BodyFault("calls a tool whose name is missing, or is not text");
    checkName(name, "a tool's name");
    if (!isToolName(name)) throw new BodyFault(`calls the tool ${quote(name)}, a name that no tool may have`);
  } else if (verbOf(method) === "toolscall") {
    throw new BodyFault(`has the method ${quote(method)}, which could be taken for "${CALL}"`);
  }
}
