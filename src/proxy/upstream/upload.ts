import type { Readable } from "node:stream";
import type { BodySink } from "./client.ts";

/** Each kept chunk costs memory beside its bytes. */
const MAX_CHUNKS = 1024;

export interface UploadEvents {
  /** `size` is all that has arrived so far. */
  onProgress(size: number): void;
  trailers(): readonly string[];
}

/** A request's body on its way to a backend. Its start can be kept, so that another attempt gets it whole. */
export class Upload {
  readonly #body: Readable;
  readonly #events: UploadEvents;
  #keep: number;
  #kept: Buffer[] = [];
  #size = 0;
  #isWhole: boolean;
  #sink: BodySink | undefined;

  /** Keeps a body of up to `keep` bytes. */
  constructor(body: Readable, keep: number, events: UploadEvents) {
    this.#body = body;
    this.#keep = keep;
    this.#events = events;
    this.#isWhole = body.readableEnded;
    body.once("end", () => this.#onEnd());
  }

  get canRestart(): boolean {
    return this.#size <= this.#keep;
  }

  /** The backend would take more, and the client sends none. */
  get isStalled(): boolean {
    return (
      this.#sink !== undefined &&
      !this.#isWhole &&
      this.#body.readableLength === 0 &&
      !this.#sink.stream.writableNeedDrain
    );
  }

  sendTo(sink: BodySink): void {
    this.#sink = sink;
    for (const chunk of this.#kept) sink.stream.write(chunk);
    if (this.#isWhole) return sink.end(this.#events.trailers());
    this.#body.on("data", this.#onData).pipe(sink.stream, { end: false });
  }

  /** Leaves the rest unread. */
  stop(): void {
    if (this.#sink === undefined) return;
    this.#body.off("data", this.#onData).unpipe(this.#sink.stream).pause();
    this.#sink = undefined;
  }

  /** There will be no other attempt. */
  forget(): void {
    this.#keep = -1;
    this.#kept = [];
  }

  readonly #onData = (chunk: Buffer): void => {
    this.#size += chunk.length;
    // A copy, since a chunk of one byte may hold a whole read buffer.
    if (this.canRestart && this.#kept.length < MAX_CHUNKS) this.#kept.push(Buffer.from(chunk));
    else if (this.#keep >= 0) this.forget();
    this.#events.onProgress(this.#size);
  };

  #onEnd(): void {
    // Node also ends an HTTP/2 body that was cut off.
    this.#isWhole = !this.#body.destroyed;
    if (this.#isWhole) this.#sink?.end(this.#events.trailers());
  }
}
