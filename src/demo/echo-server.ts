import { createServer, type Server } from "node:http";

/** A backend for trying the proxy out: it answers every request with what it received. */
export function echoServer(): Server {
  return createServer({ maxHeaderSize: 128 * 1024 }, (request, response) => {
    const { method, url } = request;
    const headers = { ...request.headers, authorization: request.headers.authorization?.replace(/ .*/, " …") };
    request.resume();
    response.setHeader("Content-Type", "application/json");
    response.end(`${JSON.stringify({ method, url, headers })}\n`);
  }).unref();
}
