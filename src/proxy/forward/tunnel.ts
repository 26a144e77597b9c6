import type { Duplex } from "node:stream";
import { LIMITS } from "../../http/limits.ts";
import type { Refusal } from "../../http/refusal.ts";
import { FrameBoundaries, policyCloseFrame } from "../../http/websocket-frames.ts";
import type { RequestContext } from "../request/context.ts";
import { withSubprotocol } from "../filters/credential-headers.ts";

/** Passes the backend's 101 on, and from then on bytes both ways. Not one of the client's has been sent before. */
export function openTunnel(context: RequestContext, headers: readonly string[], backend: Duplex): void {
  const { streams } = context.runtime;
  const client = context.exchange.upgrade!;
  context.cancel = () => closeSoon(backend);
  backend.on("close", () => closeSoon(client)).on("end", () => closeSoon(backend));
  try {
    context.answer(
      101,
      undefined,
      ["Connection", "Upgrade", "Upgrade", "websocket", ...withSubprotocol(headers, context)],
      undefined,
    );
    context.exchange.flush();
  } catch (error) {
    return context.fail(error);
  }
  client.pipe(backend).pipe(client);
  const frames = new FrameBoundaries();
  const follow = (chunk: Buffer): void => frames.pass(chunk);
  backend.on("data", follow);
  const watch = streams.watch(context);
  context.exchange.onClose(() => streams.forget(watch));
  watch.kind = "stream";
  watch.end = (why) => {
    context.refusal ??= why;
    client.unpipe(backend).resume();
    backend.unpipe(client).off("data", follow);
    closeBetweenFrames(client, backend, frames, why);
  };
}

/** A close frame inside another would be read as its data, so the frame that has begun is finished first. */
function closeBetweenFrames(client: Duplex, backend: Duplex, frames: FrameBoundaries, why: Refusal): void {
  const timer = setTimeout(() => client.destroy(), LIMITS.frameTime).unref();
  const send = (bytes: Buffer): boolean => client.writable && client.write(bytes);
  const onData = (chunk: Buffer): void => {
    if (!send(frames.finishFrame(chunk))) backend.pause();
    if (frames.isBetweenFrames) close();
  };
  const close = (): void => {
    clearTimeout(timer);
    send(policyCloseFrame(why.error));
    closeSoon(client);
    closeSoon(backend.off("data", onData));
  };
  if (frames.isBetweenFrames) return close();
  client.on("drain", () => backend.resume());
  backend.on("data", onData).resume();
}

/** Lets what is already on its way, such as a close frame, arrive first. */
function closeSoon(socket: Duplex): void {
  if (socket.destroyed) return;
  const timer = setTimeout(() => socket.destroy(), LIMITS.lingerTime).unref();
  socket.once("close", () => clearTimeout(timer));
  socket.unpipe().resume().end();
}
