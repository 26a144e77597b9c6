import { connect, createServer, type Socket } from "node:net";
import { pipeline, Transform } from "node:stream";
import { serve } from "../test/support/servers.ts";

export interface Link {
  readonly port: number;
  /** Where new connections go. */
  target: number;
}

/** A relay whose connections share this rate towards the client. It adds no delay of its own. */
export async function startLink(bitsPerSecond: number): Promise<Link> {
  let freeAt = 0;
  const slowly = (): Transform =>
    new Transform({
      transform(chunk: Buffer, _encoding, done): void {
        const now = performance.now();
        // A timer that fires late must not slow the link, so a short pause is made up for.
        freeAt = Math.max(freeAt, now - 10) + (chunk.length * 8000) / bitsPerSecond;
        if (freeAt <= now) done(null, chunk);
        else setTimeout(() => done(null, chunk), freeAt - now);
      },
    });
  const server = createServer({ noDelay: true }, (client: Socket) => {
    pipeline(client, connect({ port: link.target, host: "127.0.0.1", noDelay: true }), slowly(), client, () => {});
  });
  const link: Link = { port: (await serve(server)).port, target: 0 };
  return link;
}
