// Installs and builds whatever is missing or stale. Plain JavaScript, because it runs before anything is installed.
import { spawnSync } from "node:child_process";
import { createHash } from "node:crypto";
import {
  chmodSync,
  existsSync,
  mkdirSync,
  readdirSync,
  readFileSync,
  realpathSync,
  rmSync,
  writeFileSync,
} from "node:fs";
import { join } from "node:path";
import { fileURLToPath } from "node:url";

process.chdir(fileURLToPath(new URL("..", import.meta.url)));
const manifest = JSON.parse(readFileSync("package.json", "utf8"));

/** @type {(command: string, args: string[], env?: NodeJS.ProcessEnv) => void} */
const run = (command, args, env) => {
  // Output goes to stderr: `npm pack` prints the archive's name on stdout.
  const { status } = spawnSync(command, args, { stdio: ["ignore", 2, 2], env, shell: command === "npm" });
  if (status !== 0) process.exit(status ?? 1);
};

const packages = Object.keys({ ...manifest.dependencies, ...manifest.devDependencies });
const manifests = packages.map((name) => join("node_modules", name, "package.json"));
if (!manifests.every((name) => existsSync(name))) {
  // `npm install -g git+…` hands its own settings down to this script; they would send the compiler elsewhere.
  const inherited = /^npm_config_(global|prefix|location|omit|dry_run)$/i;
  const env = Object.fromEntries(Object.entries(process.env).filter(([name]) => !inherited.test(name)));
  run("npm", ["ci", "--include=dev", "--ignore-scripts", "--no-audit", "--no-fund"], env);
}

const sources = readdirSync("src", { recursive: true, encoding: "utf8" }).filter((name) => name.endsWith(".ts"));
const hash = createHash("sha256");
// Some packages are bundled, so what counts is what is installed, which may lag behind the lockfile.
for (const name of [...manifests, "package.json", "tsconfig.json", "scripts/build.js"]) hash.update(readFileSync(name));
for (const name of sources.sort()) hash.update(name).update(readFileSync(join("src", name)));
const digest = hash.digest("hex");

const stamp = join("dist", ".built");
if (!existsSync(stamp) || readFileSync(stamp, "utf8") !== digest) {
  rmSync("dist", { recursive: true, force: true });
  run(process.execPath, ["scripts/build.js"]);
  for (const command of Object.values(manifest.bin)) chmodSync(command, 0o755);
  writeFileSync(stamp, digest);
}

// For `npm install -g git+…`, an inner npm puts a link to its temporary clone in place of the folder that the outer npm
// is about to fill, and the clone is then deleted. So when the outer one runs this script, it gets its folder back.
// For the same reason the dependencies are bundled: the outer npm would be unpacking them there meanwhile.
const { npm_config_global: global, npm_config_global_prefix: prefix, _PACOTE_NO_PREPARE_: inner } = process.env;
if (global && prefix && !inner && /_cacache.tmp.git-clone/.test(process.cwd())) {
  const installed = join(prefix, process.platform === "win32" ? "" : "lib", "node_modules", manifest.name);
  if (existsSync(installed) && realpathSync(installed) === process.cwd()) {
    rmSync(installed);
    mkdirSync(installed);
  }
}
