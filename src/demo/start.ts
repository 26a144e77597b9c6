// `npm start`: development keys, an echo backend and the proxy on routes.yaml, with requests to paste.
import { createPrivateKey } from "node:crypto";
import { readFileSync } from "node:fs";
import { resolve } from "node:path";
import { SignJWT } from "jose";
import { issueCertificate } from "../pki/certificates.ts";
import { hasIdentity, openAuthority, saveIdentity } from "../pki/folder.ts";
import { startServer } from "./children.ts";

const authority = await openAuthority("certs");
for (const name of ["jwtd", "localhost"]) {
  if (!hasIdentity("certs", name)) saveIdentity("certs", name, await issueCertificate(authority, [name]));
}

const echoPort = await startServer("./echo.js", ["127.0.0.1:0"]);
const port = await startServer("../cli/jwtd-proxy.js", ["--config", "routes.yaml"], { ECHO_PORT: String(echoPort) });

const token = await new SignJWT({ sub: "alice", aud: "localhost", labels: { tenant: "acme" } })
  .setProtectedHeader({ alg: "ES256" })
  .setExpirationTime("8h")
  .sign(createPrivateKey(readFileSync("certs/jwtd.key")));
const curl = `curl --cacert '${resolve("certs/ca.crt").replaceAll("'", "'\\''")}' https://localhost:${port}`;

process.stdout.write(`
# jwtd is serving routes.yaml. Paste these into another terminal; Ctrl-C stops it.
TOKEN=${token}
# 200: the token has the label tenant=acme
${curl}/tenants/acme -H "Authorization: Bearer $TOKEN"
# 401: no token
${curl}/tenants/acme
# 403: another tenant
${curl}/tenants/globex -H "Authorization: Bearer $TOKEN"

`);
