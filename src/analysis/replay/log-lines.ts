// Reads the proxy's log as people keep it: gzipped or not, among other programs' lines, and wrapped by Docker or journald.
import { createReadStream } from "node:fs";
import { pipeline, Readable } from "node:stream";
import { createGunzip } from "node:zlib";
import { getBOMEncoding } from "@exodus/bytes/encoding-lite.js";
import { messageOf, UserError } from "../../base/errors.ts";
import { type Claims, isObject } from "../../policy/claims.ts";

/** No request's line comes near this, in characters. */
const MAX_LINE = 1024 * 1024;
const TEXT_FIELDS = ["client", "host", "path", "route", "tool", "issuer", "credential", "subject", "error", "override"];
/** Where `journalctl -o json`, Docker's files and log shippers put a program's line. */
const WRAPPERS = ["MESSAGE", "log", "message"];

/** A request's line. An earlier version's has no `issuer` or `credential`, and nothing from `override` on. */
export interface Entry {
  readonly method: string;
  readonly status: number;
  readonly client?: string;
  readonly host?: string;
  readonly path?: string;
  readonly route?: string;
  readonly tool?: string;
  readonly issuer?: string;
  readonly credential?: string;
  readonly subject?: string;
  readonly error?: string;
  readonly override?: string;
  readonly anonymous?: boolean;
  readonly relayed?: boolean;
  readonly normalised?: boolean;
  readonly claims?: Claims;
}

/** Batches of the lines of a file, or of `-`. */
export async function* linesOf(file: string): AsyncGenerator<string[]> {
  try {
    const [first, bytes] = await peek(file === "-" ? process.stdin : createReadStream(file));
    const isGzip = first[0] === 0x1f && first[1] === 0x8b;
    const [start, plain] = isGzip ? await peek(pipeline(bytes, createGunzip(), () => undefined)) : [first, bytes];
    const decoder = new TextDecoder(getBOMEncoding(start) ?? "utf-8");
    let rest = "";
    for await (const chunk of plain as AsyncIterable<Buffer>) {
      const lines = (rest + decoder.decode(chunk, { stream: true })).split(/[\r\n]/);
      rest = lines.pop()!.slice(0, MAX_LINE);
      yield lines;
    }
    yield [rest];
  } catch (error) {
    throw new UserError(`cannot read ${file}: ${messageOf(error)}`);
  }
}

/** A stream's first chunk, and the whole stream again. */
async function peek(stream: Readable): Promise<[Buffer, Readable]> {
  const chunks = stream[Symbol.asyncIterator]() as AsyncIterableIterator<Buffer>;
  const first = ((await chunks.next()).value as Buffer | undefined) ?? Buffer.alloc(0);
  async function* all(): AsyncGenerator<Buffer> {
    yield first;
    yield* chunks;
  }
  return [first, Readable.from(all(), { objectMode: false })];
}

/** A damaged line looks like a request's, and cannot be read. A number is how many lines the proxy says that it dropped. */
export function entryOf(line: string): Entry | "other" | "damaged" | number {
  const value = objectIn(line);
  if (value === undefined) {
    return /"(?:level|msg)\\?": ?\\?"(?:request\b|info\\?",\\?"time.*"id\\?":)/.test(line) ? "damaged" : "other";
  }
  if (value.msg === "log lines were dropped" && typeof value.dropped === "number") return value.dropped;
  if (value.msg !== "request") {
    const inner = WRAPPERS.map((name) => value[name]).find((each) => typeof each === "string");
    return inner === undefined ? "other" : entryOf(inner);
  }
  // The program `jwtd` logs its requests too, with no host.
  if (value.host === undefined && value.id === undefined) return "other";
  const isWhole =
    typeof value.method === "string" &&
    typeof value.status === "number" &&
    TEXT_FIELDS.every((name) => value[name] === undefined || typeof value[name] === "string") &&
    (value.claims === undefined || isObject(value.claims));
  return isWhole ? (value as unknown as Entry) : "damaged";
}

/** Whatever stands before it, such as a time and a service's name, is left aside. */
function objectIn(line: string): Record<string, unknown> | undefined {
  const start = line.search(/\{ ?"/);
  try {
    return start < 0
      ? undefined
      : (JSON.parse(line.slice(start, line.lastIndexOf("}") + 1)) as Record<string, unknown>);
  } catch {
    return undefined;
  }
}
