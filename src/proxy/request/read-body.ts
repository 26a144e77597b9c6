import { Refusal } from "../../http/refusal.ts";
import type { RequestContext } from "./context.ts";

const TIMEOUT = 30_000;
const EMPTY = Buffer.alloc(0);
const STALLED = new Refusal("request_timeout", "the request's body stopped arriving");

/** The whole body of a request that the proxy reads itself. `reserve` is asked before it takes more memory. */
export function readBody(
  { exchange, head }: RequestContext,
  maxBytes: number,
  reserve?: (size: number) => Refusal | undefined,
): Promise<Buffer | Refusal> {
  const { body } = exchange;
  const tooLarge = (): Refusal => new Refusal("body_too_large", `this path takes a body of ${maxBytes} bytes at most`);
  if (body === undefined) return Promise.resolve(EMPTY);
  const stated = Number(head.get("content-length") ?? maxBytes);
  if (stated > maxBytes) return Promise.resolve(tooLarge());
  if (head.get("expect")?.toLowerCase() === "100-continue") exchange.proceed();
  return new Promise((resolve) => {
    // One buffer that doubles: a list of chunks of one byte each would cost far more than their size.
    let bytes = EMPTY;
    let size = 0;
    const take = (chunk: Buffer): void => {
      const needed = size + chunk.length;
      if (needed > maxBytes) return finish(tooLarge());
      if (needed > bytes.length) {
        const capacity = Math.max(needed, Math.min(2 * bytes.length, stated));
        const refusal = reserve?.(capacity);
        if (refusal) return finish(refusal);
        bytes = Buffer.concat([bytes], capacity);
      }
      size += chunk.copy(bytes, size);
    };
    let settle: typeof resolve | undefined = resolve;
    const finish = (outcome: Buffer | Refusal): void => {
      clearTimeout(timer);
      body.off("data", take);
      settle?.(outcome);
      // The exchange's listeners live as long as its answer streams, and must not keep the body.
      settle = undefined;
      bytes = EMPTY;
    };
    const stalled = (): void => finish(STALLED);
    const timer = setTimeout(stalled, TIMEOUT);
    exchange.onClose(stalled);
    // Node also ends an HTTP/2 body that was cut off.
    body.on("data", take).once("end", () => finish(body.destroyed ? STALLED : bytes.subarray(0, size)));
  });
}
