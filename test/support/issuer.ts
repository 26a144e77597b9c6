import { copyFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { tempFolder } from "./cleanup.ts";
import { clientFor } from "./client.ts";
import { bearer, ISSUER } from "./keys.ts";
import { launchServer, ROOT, run } from "./programs.ts";

export const claimsOf = (token) => JSON.parse(Buffer.from(token.split(".")[1], "base64url").toString());

/** Calls on the issuer's API, as in `call("POST /user", {...}, token)`. Bodies go with curl's form type. */
export function issuerApi(client) {
  const call = (route, body?, token?, more = {}) => {
    const [method, path] = route.split(" ");
    const text = typeof body === "string" ? body : (JSON.stringify(body) ?? "");
    const type = { "content-type": "application/x-www-form-urlencoded", "content-length": Buffer.byteLength(text) };
    return client.request(path, { method, body: text, headers: { ...type, ...(token && bearer(token)), ...more } });
  };
  /** The password is the user's name, as in the Go store, unless `more` has another. */
  const login = (username, service, labels = {}, more = {}) =>
    call("POST /token", { username, password: username, service, labels, ...more });
  const asAdmin = async (password = "admin") => {
    const token = (await login("admin", "jwtd", { scope: "admin" }, { password })).text;
    return (route, body?) => call(route, body, token);
  };
  return { call, login, asAdmin };
}

/** A signing key and a copy of the Go store. */
export function issuerFolder(key = ISSUER) {
  const folder = tempFolder();
  const [store, keyFile] = [join(folder, "store.yml"), join(folder, "jwtd.key")];
  copyFileSync(join(ROOT, "test/fixtures/go/store.yml"), store);
  writeFileSync(keyFile, key.privatePem);
  return { folder, store, keyFile, ctl: (...args) => run("jwtd-ctl", [...args, "-c", store], { cwd: folder }) };
}

export async function launchIssuer(place = issuerFolder(), ...flags) {
  const program = await launchServer("jwtd", [
    "--key",
    place.keyFile,
    "--config",
    place.store,
    "--listen",
    "127.0.0.1:0",
    ...flags,
  ]);
  const url = `http://127.0.0.1:${program.port}`;
  return { ...place, ...program, url, ...issuerApi(clientFor(program.port, { plain: true })) };
}
