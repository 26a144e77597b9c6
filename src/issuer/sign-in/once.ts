// A form that is sent twice, by a double click or a reload, acts once. The second gets the answer of the first.
import { setTimeout as delay } from "node:timers/promises";
import { digest } from "../../base/digest.ts";
import { derive, seal, unseal } from "../../base/seal.ts";
import { Tickets } from "../db/tickets.ts";
import { actorOf, type Call, type Reply } from "../http/call.ts";
import type { Parts } from "./parts.ts";

/** After this, an answer that may hold a key is not shown again. */
const SHOWN_FOR = 120_000;
const KEPT_FOR = 86_400_000;
/** How long the second waits for the first. */
const PATIENCE = 15_000;
const MAX_KEPT = 200;

const SENT = new Tickets<{ readonly at: number; readonly answer?: string }>("form");

/** Only the browser that sent the form knows all of this. The stored answer is encrypted under it. */
function secretOf({ browsers }: Parts, call: Call): string {
  return digest(JSON.stringify([browsers.cookie(call, "session"), call.url, call.body.toString()]));
}

/** The answer to this very form, if it has been sent before. */
export async function earlierAnswer(parts: Parts, call: Call): Promise<Reply | undefined> {
  const [secret, { store, browsers, url }] = [secretOf(parts, call), parts];
  for (const started = performance.now(); ; await delay(50)) {
    const { at, answer } = (await SENT.find(store, secret))?.data ?? {};
    if (at === undefined) return undefined;
    if (answer !== undefined && store.now - at < SHOWN_FOR) {
      const { isPage, body, ...reply } = JSON.parse((await unseal(answer, derive(secret, "answer")))!) as Reply & {
        body: string;
        isPage: boolean;
      };
      return { ...reply, body: isPage ? Buffer.from(body) : body };
    }
    const link = { href: `${url.path}/`, text: "Go on" };
    if (answer !== undefined) {
      return browsers.message("That is already done", "This form was sent before, so it was not done again.", link);
    }
    if (performance.now() - started > PATIENCE) {
      return browsers.message(
        "That was sent before",
        "It may or may not have been done: look before you try again.",
        link,
      );
    }
  }
}

/** For a form whose sender is known, since it writes to the store. One that is refused may be sent again. */
export async function once(parts: Parts, call: Call, user: string, work: () => Promise<Reply>): Promise<Reply> {
  const [secret, { store }, actor] = [secretOf(parts, call), parts, actorOf(call)];
  const ticket = { data: { at: store.now }, expires: store.now + KEPT_FOR, owner: { name: user } };
  const isFirst = await store.change(actor, async (tx) => {
    if (await SENT.find(tx, secret)) return false;
    await SENT.keep(tx, user, MAX_KEPT);
    await SENT.save(tx, secret, ticket);
    return true;
  });
  if (!isFirst) return (await earlierAnswer(parts, call)) ?? once(parts, call, user, work);
  let reply: Reply | undefined;
  try {
    return (reply = await work());
  } finally {
    const text =
      reply &&
      !reply.refused &&
      JSON.stringify({ ...reply, body: (reply.body as Buffer).toString(), isPage: Buffer.isBuffer(reply.body) });
    const answer = text && (await seal(text, derive(secret, "answer")));
    // What was done must still be told, even if it cannot be remembered.
    await store
      .change(actor, (tx) =>
        answer ? SENT.save(tx, secret, { ...ticket, data: { ...ticket.data, answer } }) : SENT.remove(tx, secret),
      )
      .catch(() => undefined);
  }
}
