import { Refusal } from "../../http/refusal.ts";
import type { Cors } from "../../policy/table.ts";
import type { RequestContext } from "./context.ts";

const SAFE = new Set(["GET", "HEAD", "OPTIONS"]);
const CROSS_SITE = new Refusal(
  "origin_refused",
  "a cookie token or a Basic password does not count on this request from another origin",
);

/** A browser adds cookies and a remembered password to requests that any site makes. So where one could do harm, the site must be ours or listed. */
export function crossSiteRefusal(
  { exchange, head, scheme }: RequestContext,
  cors: Cors | undefined,
): Refusal | undefined {
  if (SAFE.has(head.method) && !head.names.includes("sec-websocket-key") && !exchange.upgrade) return undefined;
  const origin = head.get("origin");
  if (origin !== undefined && origin !== "*" && cors?.origins.has(origin)) return undefined;
  const site = head.get("sec-fetch-site");
  if (site !== undefined) return site === "same-origin" || site === "none" ? undefined : CROSS_SITE;
  // With neither header, the client is no browser.
  const own = ["https", scheme].map((each) => `${each}://${head.authority}`).filter((url) => URL.canParse(url));
  return origin === undefined || own.some((url) => new URL(url).origin === origin) ? undefined : CROSS_SITE;
}
