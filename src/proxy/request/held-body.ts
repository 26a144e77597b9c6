import { Readable } from "node:stream";

const CHUNK_BYTES = 64 * 1024;
/** undici keeps a body that it was given whole until the answer ends, so that is only for those as small as a head. */
const SMALL_BYTES = 16 * 1024;

/** A request's body that the proxy has read. `release` is called once it no longer takes memory. */
export class HeldBody {
  readonly #release: () => void;
  #bytes: Buffer | undefined;

  constructor(bytes: Buffer, release: () => void) {
    this.#bytes = bytes;
    this.#release = release;
  }

  get readableLength(): number {
    return this.#bytes?.length ?? 0;
  }

  get whole(): Buffer | undefined {
    return this.readableLength <= SMALL_BYTES ? this.#bytes : undefined;
  }

  /** In pieces, so that it ends only when the backend has taken nearly all of it. It is called once at most. */
  stream(): Readable {
    const [bytes, stream] = [this.#bytes!, new Readable({ read: () => undefined })];
    this.#bytes = undefined;
    for (let at = 0; at < bytes.length; at += CHUNK_BYTES) stream.push(bytes.subarray(at, at + CHUNK_BYTES));
    stream.push(null);
    return stream.once("end", this.#release);
  }

  /** There will be no other attempt. */
  forget(): void {
    if (this.#bytes !== undefined) this.#release();
    this.#bytes = undefined;
  }
}
