import { PassThrough, pipeline, type Readable } from "node:stream";
import { createBrotliDecompress, createUnzip } from "node:zlib";
import { createParser, type EventSourceMessage } from "eventsource-parser";
import { messageOf } from "../../base/errors.ts";
import { fieldValue, rewrite } from "../../http/fields.ts";
import { Refusal } from "../../http/refusal.ts";
import type { Lease } from "../request/body-budget.ts";
import type { RequestContext } from "../request/context.ts";
import type { Outlet } from "../request/outlet.ts";
import { mayHoldList } from "./lists.ts";
import { BodyFault } from "./scan-json.ts";

/** These describe the bytes that the server sent. */
const STALE = /^(?:content-(?:encoding|md5|digest)|(?:repr-)?digest|etag|last-modified|accept-ranges)$/;
const DECODERS = new Map<string, () => PassThrough>([
  ["identity", () => new PassThrough()],
  ["gzip", createUnzip],
  ["deflate", createUnzip],
  ["br", createBrotliDecompress],
]);

export type Filter = (json: Buffer) => Promise<Buffer>;

class OverBudget extends Error {
  readonly refusal: Refusal;

  constructor(refusal: Refusal) {
    super(refusal.message);
    this.refusal = refusal;
  }
}

/** Reads an answer that may hold a list, and writes it filtered: JSON as a whole, an event stream event by event. */
export class ListOutlet implements Outlet {
  readonly #context: RequestContext;
  readonly #next: Outlet;
  readonly #filter: Filter;
  readonly #isAsked: boolean;
  readonly #lease: Lease;
  /** Undefined for an answer that passes as it is. */
  #input: PassThrough | undefined;
  #isHeadSent = false;

  /** `isAsked` says that the request itself asks for a list. */
  constructor(context: RequestContext, next: Outlet, filter: Filter, isAsked: boolean) {
    this.#isAsked = isAsked;
    this.#context = context;
    this.#next = next;
    this.#filter = filter;
    this.#lease = context.runtime.bodies.lease(context.caller);
  }

  head(status: number, reason: string | undefined, headers: string[], length: string | undefined): void {
    const type = fieldValue(headers, "content-type") ?? "";
    const [isStream, isAsked] = [/^text\/event-stream/i.test(type), this.#isAsked];
    // Any other request has lists only in the events that it resumes. The older transport answers a POST with a bare 202.
    const holdsNone = !isAsked || length === "0" || ((status === 202 || status >= 300) && !/json/i.test(type));
    if (status === 204 || status === 304 || (holdsNone && !isStream)) {
      this.#isHeadSent = true;
      return this.#next.head(status, reason, headers, length);
    }
    const decoder = DECODERS.get(fieldValue(headers, "content-encoding")?.toLowerCase() ?? "identity");
    if (decoder === undefined) return this.#fail(new BodyFault("is in an encoding that the proxy cannot read"));
    const kept = rewrite(headers, (name, value) => (STALE.test(name) ? undefined : value));
    const input = (this.#input = new PassThrough());
    this.#context.exchange.onClose(() => input.destroy());
    const body = pipeline(input, decoder(), () => undefined);
    const begin = (size?: string): void => {
      this.#isHeadSent = true;
      this.#next.head(status, reason, kept, size);
    };
    if (isStream) begin();
    (isStream ? this.#passEvents(body, isAsked) : this.#passJson(body, begin)).catch((error: unknown) =>
      this.#fail(error),
    );
    this.#context.exchange.onClose(this.#lease.release);
  }

  flush(): void {
    if (this.#isHeadSent) this.#next.flush();
  }

  write(chunk: Buffer): boolean {
    return (this.#input ?? this.#next).write(chunk);
  }

  onDrain(listener: () => void): void {
    if (this.#input) this.#input.once("drain", listener);
    else this.#next.onDrain(listener);
  }

  end(last?: Buffer, trailers?: readonly string[]): void {
    if (this.#input) this.#input.end(last);
    else this.#next.end(last, trailers);
  }

  get #isOver(): boolean {
    return this.#context.closed || this.#context.refusal !== undefined;
  }

  #hold(size: number): void {
    const { mcpBody } = this.#context.runtime.bodies.limits;
    if (size > mcpBody) throw new BodyFault(`has a message of more than ${mcpBody} bytes`);
    const refusal = this.#isOver ? undefined : this.#lease.grow(size);
    if (refusal) throw new OverBudget(refusal);
  }

  async #passJson(body: Readable, begin: (size: string) => void): Promise<void> {
    const chunks: Buffer[] = [];
    let size = 0;
    for await (const chunk of body as AsyncIterable<Buffer>) {
      this.#hold((size += chunk.length));
      chunks.push(chunk);
    }
    const filtered = size === 0 ? undefined : await this.#filter(Buffer.concat(chunks));
    if (this.#isOver) return;
    begin(String(filtered?.length ?? 0));
    this.#next.end(filtered);
  }

  async #passEvents(body: Readable, isAsked: boolean): Promise<void> {
    const ready: (EventSourceMessage | string)[] = [];
    const parser = createParser({
      onEvent: (event) => ready.push(event),
      onRetry: (time) => ready.push(`retry: ${time}\n\n`),
      // A comment keeps the connection alive. Its text is not read, so it does not go on.
      onComment: () => ready.push(":\n\n"),
    });
    const decoder = new TextDecoder();
    let [size, last] = [0, ""];
    for await (const chunk of body as AsyncIterable<Buffer>) {
      const text = decoder.decode(chunk, { stream: true });
      // The parser would keep a line that ends in CR until it has seen whether LF follows.
      parser.feed((last === "\r" ? text.replace(/^\n/, "") : text).replace(/\r$/, "\r\n"));
      last = text.at(-1) ?? last;
      this.#hold((size += chunk.length));
      if (ready.some((each) => typeof each !== "string") || /\n\r?\n/.test(text.slice(-3))) size = 0;
      for (const each of ready.splice(0)) {
        const event = typeof each === "string" ? each : await this.#eventText(each, isAsked);
        if (this.#isOver) return;
        if (!this.#next.write(Buffer.from(event))) await new Promise<void>((resolve) => this.#next.onDrain(resolve));
      }
      this.#hold(size);
    }
    if (!this.#isOver) this.#next.end();
  }

  async #eventText({ event, id, data }: EventSourceMessage, isAsked: boolean): Promise<string> {
    const isMessage = isAsked && (event ?? "message") === "message" && data.trim() !== "";
    const text = isMessage || mayHoldList(data) ? (await this.#filter(Buffer.from(data))).toString() : data;
    const fields = (event === undefined ? "" : `event: ${event}\n`) + (id === undefined ? "" : `id: ${id}\n`);
    return `${fields}data: ${text.replaceAll("\n", "\ndata: ")}\n\n`;
  }

  #fail(error: unknown): void {
    const detail = `its answer ${error instanceof BodyFault ? error.message : `cannot be decoded: ${messageOf(error)}`}`;
    this.#context.refuse(
      error instanceof OverBudget
        ? error.refusal
        : new Refusal("backend_unreachable", "the MCP server's list could not be filtered", { detail }),
    );
  }
}
