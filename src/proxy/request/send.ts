import type { Page } from "../../http/page.ts";
import type { RequestContext } from "./context.ts";

export function sendPage(
  context: RequestContext,
  status: number,
  { headers, body }: Page,
  more: readonly string[] = [],
): undefined {
  if (context.closed) return;
  context.answer(status, undefined, [...headers, ...more], String(body.length));
  context.exchange.end(body);
}

export function sendJson(context: RequestContext, value: unknown, cacheControl = "no-store"): undefined {
  const headers = [
    "Content-Type",
    "application/json",
    "Cache-Control",
    cacheControl,
    "X-Content-Type-Options",
    "nosniff",
  ];
  sendPage(context, 200, { headers, body: Buffer.from(`${JSON.stringify(value)}\n`) });
}

export function sendRedirect(
  context: RequestContext,
  status: number,
  location: string,
  more: readonly string[] = [],
): undefined {
  // The callback's own URL holds a code, which the next page must not learn.
  const headers = ["Location", location, "Cache-Control", "no-store", "Referrer-Policy", "no-referrer"];
  sendPage(context, status, { headers, body: Buffer.alloc(0) }, more);
}
