import type { Transform } from "node:stream";
import { constants, createBrotliCompress, createGzip } from "node:zlib";
import {
  type Coding,
  codingFor,
  encodedHeaders,
  isCompressible,
  notModifiedHeaders,
  withVary,
} from "../filters/compression.ts";
import type { RequestContext } from "../request/context.ts";
import type { Outlet } from "../request/outlet.ts";

/** The backend is paused once this many bytes wait for the encoder. */
const MAX_WAITING = 64 * 1024;

/** Each write is flushed, so nothing that the backend has sent is held back. zlib works in Node's thread pool. */
function encoderFor(coding: Coding, length: string | undefined): Transform {
  if (coding === "gzip") return createGzip({ flush: constants.Z_SYNC_FLUSH });
  const params = {
    [constants.BROTLI_PARAM_QUALITY]: 5,
    [constants.BROTLI_PARAM_LGWIN]: 19,
    // From a megabyte on, a hint would choose a larger table.
    [constants.BROTLI_PARAM_SIZE_HINT]: Math.min(Number(length) || 0, 512 * 1024),
  };
  return createBrotliCompress({ flush: constants.BROTLI_OPERATION_FLUSH, params });
}

/** The outlet of a route with `compress`. An answer that it does not encode passes through. */
export class Compressor implements Outlet {
  readonly #context: RequestContext;
  readonly #next: Outlet;
  #encoder: Transform | undefined;
  /** What came while the encoder was busy. It goes in as one piece, which compresses better. */
  #waiting: Buffer[] = [];
  #size = 0;
  #isBusy = false;
  #hasEnded = false;
  #trailers: readonly string[] | undefined;
  #onDrain: (() => void) | undefined;

  constructor(context: RequestContext, next: Outlet) {
    this.#context = context;
    this.#next = next;
  }

  head(status: number, reason: string | undefined, headers: string[], length: string | undefined): void {
    const { head: request, match } = this.#context;
    if (status === 304) return this.#next.head(status, reason, notModifiedHeaders(headers, request), undefined);
    if (!isCompressible(status, headers, length)) return this.#next.head(status, reason, headers, length);
    const coding = codingFor(request, match.host, headers);
    if (coding && (request.method === "HEAD" || this.#start(coding, length))) {
      this.#next.head(status, reason, encodedHeaders(withVary(headers), coding), undefined);
    } else this.#next.head(status, reason, withVary(headers), length);
  }

  /** False if too many are under way. */
  #start(coding: Coding, length: string | undefined): boolean {
    const context = this.#context;
    const release = context.closed ? undefined : context.runtime.encoders.take(context.client);
    if (release === undefined) return false;
    const encoder = (this.#encoder = encoderFor(coding, length));
    context.exchange.onClose(() => encoder.destroy());
    encoder.on("close", release).on("error", (error) => context.fail(error));
    encoder.on("data", (chunk: Buffer) => {
      if (context.refusal || this.#next.write(chunk)) return;
      encoder.pause();
      this.#next.onDrain(() => encoder.resume());
    });
    encoder.on("end", () => context.refusal ?? this.#next.end(undefined, this.#trailers));
    return true;
  }

  flush(): void {
    this.#next.flush();
  }

  write(chunk: Buffer): boolean {
    if (this.#encoder === undefined) return this.#next.write(chunk);
    this.#waiting.push(chunk);
    this.#size += chunk.length;
    this.#feed();
    return this.#size < MAX_WAITING;
  }

  onDrain(listener: () => void): void {
    if (this.#encoder === undefined) this.#next.onDrain(listener);
    else this.#onDrain = listener;
  }

  end(last?: Buffer, trailers?: readonly string[]): void {
    if (this.#encoder === undefined) return this.#next.end(last, trailers);
    if (last) this.#waiting.push(last);
    this.#hasEnded = true;
    this.#trailers = trailers;
    this.#feed();
  }

  #feed(): void {
    const encoder = this.#encoder!;
    if (this.#isBusy || encoder.destroyed || (this.#size === 0 && !this.#hasEnded)) return;
    const [piece, onDrain] = [Buffer.concat(this.#waiting), this.#onDrain];
    this.#waiting = [];
    this.#size = 0;
    this.#onDrain = undefined;
    this.#isBusy = true;
    if (this.#hasEnded) encoder.end(piece);
    else {
      encoder.write(piece, () => {
        this.#isBusy = false;
        this.#feed();
      });
    }
    onDrain?.();
  }
}
