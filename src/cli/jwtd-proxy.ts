#!/usr/bin/env node
import { findConfig } from "../config/find.ts";
import { createProgram, run } from "./program.ts";

const program = createProgram("jwtd-proxy", "A reverse proxy that ends TLS and checks a JWT on every request.")
  .option("-c, --config <file>", "the route table (default: ./routes.yaml or ./proxy.yaml, then /etc/jwtd/proxy.yaml)")
  .action(async ({ config }: { config?: string }) => {
    const { serveProxy } = await import("./serve-proxy.ts");
    await serveProxy(config ?? findConfig());
  });

await run(program);
