import type { RequestContext } from "../request/context.ts";
import type { Outlet } from "../request/outlet.ts";
import { Compressor } from "./compressor.ts";

/** An answer passes through its route's adapter and then through `compress`. Most routes have neither. */
export function outletFor(context: RequestContext): Outlet {
  const client = new ToClient(context);
  const next = context.match.route.filters.compress ? new Compressor(context, client) : client;
  return context.adapter?.outlet(next) ?? next;
}

class ToClient implements Outlet {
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
