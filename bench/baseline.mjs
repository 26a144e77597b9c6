// The obvious way to write this proxy on Node. Usage: baseline.mjs PORT BACKEND_PORT ALGORITHM
import { readFileSync } from "node:fs";
import { Agent } from "node:http";
import { createServer } from "node:https";
import httpProxy from "http-proxy";
import { importSPKI, jwtVerify } from "jose";

const [port, backendPort, alg] = process.argv.slice(2);
const key = await importSPKI(readFileSync(`${alg}.pem`, "utf8"), alg);
const proxy = httpProxy.createProxyServer({
  target: `http://127.0.0.1:${backendPort}`,
  agent: new Agent({ keepAlive: true }),
});
proxy.on("error", (_error, _request, response) => response.destroy());

createServer({ cert: readFileSync("server.crt"), key: readFileSync("server.key") }, async (request, response) => {
  const [, first, tenant] = request.url.split("/");
  try {
    if (first !== "public") {
      const token = request.headers.authorization.slice("Bearer ".length);
      const { payload } = await jwtVerify(token, key, { audience: "api.test", requiredClaims: ["exp"] });
      if (payload.tenant !== tenant) return response.writeHead(403).end();
    }
    proxy.web(request, response);
  } catch {
    response.writeHead(401).end();
  }
}).listen(Number(port), "127.0.0.1");
