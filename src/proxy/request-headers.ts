import { canonical, connectionOptions, HOP_BY_HOP, isForwarding, OVERRIDES } from "../policy/header-names.ts";
import type { Visit } from "./visit.ts";

/** The proxy writes these itself, or acts on them. */
const REPLACED = new Set([
  "host",
  "expect",
  "x-request-id",
  "x-forwarded-for",
  "x-forwarded-proto",
  "x-forwarded-host",
]);
/** A client may not strip these by naming them in `Connection`. */
const END_TO_END = new Set(["authorization", "content-length"]);

/** The headers that the backend receives. */
export function requestHeaders({ head, exchange, trusted, id }: Visit): string[] {
  const headers = ["Host", head.authority];
  const options = connectionOptions(head.get("connection"));
  let sentCookies = false;
  for (let at = 0; at < head.names.length; at++) {
    const name = head.names[at]!;
    if (name.startsWith(":")) continue;
    const meaning = canonical(name);
    if (HOP_BY_HOP.has(meaning) || REPLACED.has(meaning) || OVERRIDES.has(meaning)) continue;
    if (meaning !== name && (END_TO_END.has(meaning) || isForwarding(meaning))) continue;
    if ((!trusted && isForwarding(name)) || (options.includes(name) && !END_TO_END.has(name))) continue;
    if (name !== "cookie") headers.push(head.raw[2 * at]!, head.raw[2 * at + 1]!);
    else if (!sentCookies) headers.push(head.raw[2 * at]!, head.get("cookie")!);
    sentCookies ||= name === "cookie";
  }

  const { address, secure } = exchange.peer;
  const chain = trusted ? head.get("x-forwarded-for") : undefined;
  headers.push("X-Request-Id", id);
  headers.push("X-Forwarded-For", chain ? `${chain}, ${address}` : address);
  headers.push("X-Forwarded-Proto", (trusted && head.get("x-forwarded-proto")) || (secure ? "https" : "http"));
  headers.push("X-Forwarded-Host", (trusted && head.get("x-forwarded-host")) || head.authority);
  return headers;
}
