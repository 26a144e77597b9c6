// `npm start`: a store with one user, an echo backend and the proxy on routes.yaml, with requests to paste.
import { createServer } from "node:http";
import { resolve } from "node:path";
import { createProgram, run } from "../cli/common/program.ts";
import { serveProxy } from "../cli/common/serve-proxy.ts";
import { catchHangups } from "../cli/common/signals.ts";
import { tableWithStore } from "../cli/common/table-store.ts";
import { listen } from "../http/address.ts";
import { echoServer } from "./echo-server.ts";
import { demoUser } from "./user.ts";

const KEY_FILE = "certs/alice.json";

// The issuer's URL has the port, so that must be known before the proxy starts.
if (process.env.PORT === "0") {
  const probe = createServer();
  process.env.PORT = String((await listen(probe, { host: "127.0.0.1", port: 0 })).port);
  probe.close();
}

await run(
  createProgram("npm start", "Serves routes.yaml, with a backend and a user to try it with.", "").action(async () => {
    process.env.ECHO_PORT = String((await listen(echoServer(), { host: "127.0.0.1", port: 0 })).port);
    const own = tableWithStore("routes.yaml")?.own;
    const alice = own && (await demoUser(own.store!, KEY_FILE));
    const { port, say } = await serveProxy("routes.yaml", catchHangups());
    const curl = `curl -sS --cacert '${resolve("certs/ca.crt").replaceAll("'", "'\\''")}' https://localhost:${port}`;
    const status = "-w '%{http_code}\\n'";
    const serving = "# jwtd is serving routes.yaml, and Ctrl-C stops it.";
    if (alice === undefined) return say(`\n${serving}\n`);
    say(`
# In a browser, open https://localhost:${port}/ and sign in as alice, with the password ${alice.password}
${serving} Paste these into another terminal; they fit the routes as shipped.
# alice's API key. She has the label tenant=acme on localhost.
TOKEN=${alice.key}
# 200: <tenant> in the path is acme, and so is her label
${curl}/tenants/acme ${status} -H "Authorization: Bearer $TOKEN"
# 401: no token
${curl}/tenants/acme ${status}
# 403: another tenant
${curl}/tenants/globex ${status} -H "Authorization: Bearer $TOKEN"

`);
  }),
);
