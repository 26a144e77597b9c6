// Bundles `src` into `dist`: Node takes far longer to start from hundreds of small modules than from a few large ones.
import { readFileSync } from "node:fs";
import { build } from "esbuild";

/** These two have hundreds of modules as well. The others stay as they are, since bundling renames classes. */
const INLINED = ["jose", "kysely"];
const { dependencies } = JSON.parse(readFileSync("package.json", "utf8"));

await build({
  entryPoints: [
    "src/cli/*.ts",
    "src/demo/start.ts",
    "src/demo/echo.ts",
    // Threads and worker processes start from these, as `#dist/…`.
    "src/issuer/yaml/worker.ts",
    "src/service/vet-thread.ts",
    "src/service/worker.ts",
    // The benchmark's bare relays are tuned as the proxy is.
    "src/base/engine.ts",
  ],
  outbase: "src",
  outdir: "dist",
  chunkNames: "chunks/[name]-[hash]",
  bundle: true,
  external: Object.keys(dependencies).filter((name) => !INLINED.includes(name)),
  // What is imported on demand is still loaded on demand.
  splitting: true,
  format: "esm",
  platform: "node",
  target: "node20",
  sourcemap: "linked",
  sourcesContent: false,
  logLevel: "warning",
});
