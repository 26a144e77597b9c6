// A backend that can be killed. It prints each arrival that the soak must know of, before it answers.
import { writeSync } from "node:fs";
import { createServer } from "node:http";

const server = createServer({ keepAliveTimeout: 75_000 }, (request, response) => {
  const { "x-post": post, "x-forbidden": forbidden } = request.headers;
  if (post) writeSync(1, `post ${String(post)}\n`);
  if (forbidden) writeSync(1, `forbidden ${String(forbidden)}\n`);
  request.resume().on("end", () => setTimeout(() => response.end("x".repeat(1024)), Math.random() * 10));
});
server.listen(Number(process.argv[2]), "127.0.0.1", () => writeSync(1, "up\n"));
