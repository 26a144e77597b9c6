import { chownSync, copyFileSync, readFileSync, symlinkSync } from "node:fs";
import { join, relative } from "node:path";
import { parse } from "yaml";
import { onCleanup, tempFolder } from "./cleanup.ts";
import { launch, ROOT, run } from "./programs.ts";
import { freePort } from "./servers.ts";
import { until } from "./wait.ts";

const COMPOSE = parse(readFileSync(join(ROOT, "docker-compose.yml"), "utf8"), { merge: true });

async function succeed(command, args, options) {
  const { code, stdout, stderr } = await run(command, args, options);
  if (code !== 0) throw new Error(`${command} ${args.join(" ")} failed:\n${stdout}${stderr}`);
  return stdout;
}

/** A PATH on which the package's commands are, as they are in the image. */
export function commandPath() {
  const bin = tempFolder();
  for (const name of ["jwtd", "jwtd-ctl", "jwtd-proxy"]) {
    symlinkSync(join(ROOT, `dist/cli/${name}.js`), join(bin, name));
  }
  return `${bin}:${process.env.PATH}`;
}

const BUILDAH = /^buildah:(.*)/.exec(process.env.JWTD_COMPOSE ?? "")?.[1];
/** The image's user. */
const NODE = 1000;

/** How to run a command with a service's volumes and variables: in the image that buildah made, or else as a local process. */
function placeFor(mounts, env) {
  if (BUILDAH) {
    const flags = [
      ...mounts.flatMap((mount) => ["--volume", mount.join(":")]),
      ...Object.entries(env).flatMap((pair) => ["--env", pair.join("=")]),
    ];
    return (words) => ["buildah", ["run", ...flags, BUILDAH, "--", ...words], { stopWith: "SIGTERM" }];
  }
  const cwd = tempFolder();
  for (const [from, to] of mounts) {
    (to.endsWith(".yaml") ? copyFileSync : symlinkSync)(from, join(cwd, relative("/data", to)));
  }
  const options = { cwd, env: { ...env, PATH: commandPath() } };
  return ([command, ...args]) => [command, args.map((arg) => arg.replace("/app/", ROOT)), options];
}

/** Runs the compose file's commands and health checks, with the profile `api`, on loopback. */
async function startProcesses(password) {
  const volume = tempFolder();
  if (BUILDAH) chownSync(volume, NODE, NODE);
  const ports = { 8080: await freePort(), 8081: await freePort(), 8443: await freePort() };
  const local = (text) =>
    text
      .replace("${JWTD_ADMIN_PASSWORD:-}", password)
      .replace(/^\$\{JWTD_PORT.*/, String(ports[8443]))
      .replace(/\$\{\w+:-(.*)\}/, "$1")
      .replace(
        /([\w.]*):(\d{4})\b/,
        (_all, host, port) => `${host.endsWith("localhost") ? host : "127.0.0.1"}:${ports[port]}`,
      );
  const places: any = {};
  for (const [name, service] of Object.entries<any>(COMPOSE.services).filter(([, { build }]) => build)) {
    const mounts = (service.volumes ?? [])
      .map((each) => each.split(":"))
      .map(([from, ...rest]) => [from.startsWith(".") ? join(ROOT, from) : volume, ...rest]);
    const env = Object.fromEntries(
      Object.entries(service.environment ?? {}).map(([key, value]) => [key, local(value)]),
    );
    const place = (places[name] = placeFor(mounts, env));
    if (!service.healthcheck) await succeed(...place(service.command.map(local)));
    else {
      await launch(...place(service.command.map(local))).says(({ msg }) => msg === "listening");
      await until(() => succeed(...place(service.healthcheck.test.slice(1).map(local))).then(() => true));
    }
  }
  return { port: ports[8443], exec: (name, ...words) => succeed(...places[name](words)) };
}

async function startContainers(password) {
  const port = await freePort();
  const options = { cwd: ROOT, env: { JWTD_PORT: port, JWTD_ADMIN_PASSWORD: password } };
  const compose = (...args) =>
    succeed("docker", ["compose", "-p", `jwtd-test-${port}`, "--profile", "api", ...args], options);
  onCleanup(() => compose("down", "--volumes", "--rmi", "local"));
  await compose("up", "--build", "--detach", "--wait", "proxy", "issuer");
  return { port, exec: (name, ...words) => compose("exec", "-T", name, ...words) };
}

export const startSystem = process.env.JWTD_COMPOSE === "containers" ? startContainers : startProcesses;
