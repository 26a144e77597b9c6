import type { Refusal } from "../../http/refusal.ts";
import type { Exchange } from "../listeners/exchange.ts";

/** Where a backend's answer is written: the client, or a stage that changes it and writes to the next outlet. */
export type Outlet = Pick<Exchange, "head" | "flush" | "write" | "onDrain" | "end">;

/** What a route that understands its backend's protocol does to one request and its answer. */
export interface Adapter {
  requestHeaders(headers: string[]): string[];
  outlet(next: Outlet): Outlet;
  /** The refusal in that protocol's words, if it has any for it. */
  refusalBody(refusal: Refusal): Buffer | undefined;
}
