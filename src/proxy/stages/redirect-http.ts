// The port of `redirectHttp`. Nothing on it reaches a backend.
import { Refusal } from "../../http/refusal.ts";
import type { RequestContext } from "../request/context.ts";

const CHALLENGE = /^\/\.well-known\/acme-challenge\/([\w-]+)$/;

/** HTTP-01 (RFC 8555 §8.3). A token that no order waits for is redirected like any path: a backend may have its own. */
export function answerChallenge(context: RequestContext): Promise<undefined> | undefined {
  const { found, head, runtime } = context;
  const host = runtime.loaded.acme?.hosts.get(found?.hostName ?? "");
  const token = CHALLENGE.exec(head.target)?.[1];
  if (host === undefined || token === undefined || head.method !== "GET") return undefined;
  return runtime.acme().then(async (acme): Promise<undefined> => {
    const text = await acme.keyAuthorization(host, token);
    if (text === undefined || !context.isWaiting) return;
    context.answer(200, undefined, ["Content-Type", "text/plain", "Cache-Control", "no-store"], String(text.length));
    context.exchange.end(Buffer.from(text));
  });
}

export function redirectToOrigin(context: RequestContext): Refusal | undefined {
  const { found, head } = context;
  if (found!.host === undefined) return found!.refusal;
  // Anything else would run into the origin's host name.
  if (!head.target.startsWith("/")) return new Refusal("bad_request", "the request's target is not a path");
  // Node gives each byte as one character.
  const target = head.target.replace(
    /[^!-~]/g,
    (byte) => `%${Buffer.from(byte, "latin1").toString("hex").toUpperCase()}`,
  );
  context.answer(308, undefined, ["Location", context.origin + target], "0");
  context.exchange.end();
  return undefined;
}
