import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { Files } from "../../src/base/files.ts";
import { createLog } from "../../src/base/log.ts";
import { formatProblem } from "../../src/yaml/source.ts";
import { Proxy } from "../../src/proxy/proxy.ts";
import { loadConfigFiles } from "../../src/service/load-config.ts";
import { localCounter } from "../../src/state/counter.ts";
import { clock, onCleanup, tempFolder } from "./cleanup.ts";
import { clientFor, verdict } from "./client.ts";
import { bearer, CA, ISSUER, SERVER } from "./keys.ts";
import { launchServer } from "./programs.ts";
import { Arrivals } from "./wait.ts";

export const TLS = { cert: "server.crt", key: "server.key" };
export const PUBLIC = [{ path: "/", require: {} }];
export const PRIVATE = [{ path: "/", authenticated: true }];

/** A table with the one host api.test. JSON is YAML too. */
export function tableOf(backend, routes: any = PUBLIC, host = {}, top = {}) {
  const hosts = { "api.test": { backend: backend.url ?? backend, tls: TLS, routes, ...host } };
  return { listen: "127.0.0.1:0", cert: "issuer.pem", hosts, ...top };
}

/** A folder with the table, the test keys and any further files. */
export function siteFolder(table, files = {}) {
  const folder = tempFolder();
  const write = (name, content) =>
    writeFileSync(join(folder, name), typeof content === "string" ? content : JSON.stringify(content, null, 2));
  const keys = { "issuer.pem": ISSUER.pem, "server.crt": SERVER.cert, "server.key": SERVER.key, "ca.crt": CA.cert };
  for (const [name, content] of Object.entries({ ...keys, "routes.yaml": table, ...files })) write(name, content);
  return { folder, write, file: join(folder, "routes.yaml") };
}

/** A proxy in this process, on a real port. */
export async function startProxy(table, { files = {}, limits = {}, env = {}, keepAlive = false } = {}) {
  const place = siteFolder(table, files);
  const load = async () => {
    const { loaded, problems } = await loadConfigFiles(place.file, new Files(), env);
    if (!loaded) throw new Error(problems.map(formatProblem).join("\n"));
    return loaded;
  };
  const logs = new Arrivals();
  const log = createLog({ write: (line) => logs.add(JSON.parse(line)) });
  const proxy = new Proxy(await load(), log, localCounter(clock), { limits, clock });
  onCleanup(() => proxy.close());
  const { main, forwardAuth } = await proxy.listen();
  const reload = async () => proxy.use(await load());
  const logOf = ({ headers }) => logs.find(({ id }) => id === headers["x-request-id"]);
  return {
    ...place,
    ...clientFor(main.port, { plain: table.listen.startsWith("http:"), keepAlive }),
    authPort: forwardAuth?.port,
    proxy,
    logs,
    logOf,
    load,
    reload,
  };
}

/** The real command, in a process of its own. */
export async function launchProxy(table, files = {}, options = {}) {
  const place = siteFolder(table, files);
  const program = await launchServer("jwtd-proxy", ["--config", place.file], options);
  const reloaded = () => program.logs.next(({ msg }) => msg === "reloaded");
  return { ...place, ...program, ...clientFor(program.port), reloaded };
}

/** Asks with a token, or a promise of one: `403 insufficient_scope`, or `200`. */
export async function ask(proxy, token, path = "/", options = {}) {
  return verdict(await proxy.request(path, { headers: bearer(await token), ...options }));
}
