import type { Exchange } from "../listeners/exchange.ts";
import type { RequestContext } from "../request/context.ts";

/** Where a backend's answer is written: the client, or a stage that changes it and writes to the next outlet. */
export type Outlet = Pick<Exchange, "head" | "flush" | "write" | "onDrain" | "end">;

export class ToClient implements Outlet {
  readonly #context: RequestContext;

  constructor(context: RequestContext) {
    this.#context = context;
  }

  head(status: number, reason: string | undefined, headers: string[], length: string | undefined): void {
    this.#context.answer(status, reason, headers, length);
  }

  flush(): void {
    this.#context.exchange.flush();
  }

  write(chunk: Buffer): boolean {
    return this.#context.exchange.write(chunk);
  }

  onDrain(listener: () => void): void {
    this.#context.exchange.onDrain(listener);
  }

  end(last?: Buffer, trailers?: readonly string[]): void {
    this.#context.exchange.end(last, trailers);
  }
}
