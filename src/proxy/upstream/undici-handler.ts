import type { Writable } from "node:stream";
import type { Dispatcher } from "undici";
import type { Handler } from "./client.ts";

type RawHeaders = readonly (Buffer | string)[] | null;

/**
 * All that knows undici's handler interface. This is the older of its two, which undici 8 drops: in version 7 the newer
 * one builds a header object for every answer.
 */
export class UndiciHandler implements Dispatcher.DispatchHandler {
  readonly #handler: Handler;
  readonly #onMisread: () => void;
  readonly #body: Writable | undefined;
  #status = 0;

  /** `onMisread` hears of a valid answer that undici closes its connection on: an unasked 100, or a 304 with a length. */
  constructor(handler: Handler, onMisread: () => void, body: Writable | undefined) {
    this.#body = body;
    this.#onMisread = onMisread;
    this.#handler = handler;
  }

  onConnect(abort: (error: Error) => void): void {
    const stream = this.#body;
    this.#handler.onStart(abort, stream && { stream, end: () => void stream.end() });
  }

  onHeaders(status: number, raw: RawHeaders, resume: () => void, reason: string): boolean {
    this.#status = status;
    this.#handler.onHead(status, reason, asText(raw), resume);
    return true;
  }

  onData(chunk: Buffer): boolean {
    return this.#handler.onData(chunk);
  }

  onComplete(trailers: RawHeaders): void {
    this.#handler.onEnd(trailers?.length ? asText(trailers) : undefined);
  }

  onError(error: Error): void {
    if (this.#status === 304 || error.message === "bad response") this.#onMisread();
    this.#handler.onError(error);
  }
}

function asText(raw: RawHeaders): string[] {
  return raw?.map((item) => (typeof item === "string" ? item : item.toString("latin1"))) ?? [];
}
