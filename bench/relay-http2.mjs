// relay.mjs, on Node's HTTP/2 server. Usage: relay-http2.mjs PORT BACKEND_PORT
import { readFileSync } from "node:fs";
import { createSecureServer } from "node:http2";
import { Pool } from "undici";
import { tuneEngine } from "../dist/base/engine.js";

tuneEngine();

const [port, backendPort] = process.argv.slice(2);
const pool = new Pool(`http://127.0.0.1:${backendPort}`, { headersTimeout: 0, bodyTimeout: 0 });
const tls = { cert: readFileSync("server.crt"), key: readFileSync("server.key"), ciphers: "TLS_AES_128_GCM_SHA256" };

function relay(stream, { ":method": method, ":path": path }, _flags, sent) {
  const body = [];
  stream.on("error", () => {});
  pool.dispatch(
    { method, path, headers: sent.filter((_item, at) => !sent[at - (at % 2)].startsWith(":")) },
    {
      onConnect() {},
      onHeaders(status, raw) {
        const fields = { ":status": status };
        for (let at = 0; at < raw.length; at += 2) {
          const name = raw[at].toString("latin1").toLowerCase();
          if (name !== "connection") fields[name] = raw[at + 1].toString("latin1");
        }
        if (!stream.destroyed) stream.respond(fields);
      },
      onData: (chunk) => void body.push(chunk),
      onComplete: () => stream.end(Buffer.concat(body)),
      onError: (error) => stream.destroy(error),
    },
  );
}

createSecureServer(tls).on("stream", relay).listen(Number(port), "127.0.0.1");
