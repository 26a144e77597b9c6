import { existsSync, readdirSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { fileURLToPath } from "node:url";
import { tempFolder } from "./cleanup.ts";
import { launchProxy } from "./proxy.ts";

const readJson = (file) => JSON.parse(readFileSync(file, "utf8"));

/** The files of `src` and of libraries that a proxy has loaded, in any thread, once it has served a request. */
export async function filesLoadedBy(table) {
  const NODE_V8_COVERAGE = tempFolder();
  const proxy = await launchProxy(table, {}, { env: { NODE_V8_COVERAGE } });
  await proxy.request("/");
  await proxy.stop("SIGTERM");
  const files = readdirSync(NODE_V8_COVERAGE)
    .flatMap((name) => readJson(join(NODE_V8_COVERAGE, name)).result)
    .flatMap(({ url }) => (url.startsWith("file:") ? fileURLToPath(url) : []))
    .flatMap((file) => (existsSync(`${file}.map`) ? readJson(`${file}.map`).sources : file));
  if (!files.some((file) => file.includes("/src/proxy/"))) throw new Error("V8 wrote no coverage");
  return files;
}
