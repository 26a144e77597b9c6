// Makes docs/report.png, the top of a small table's report. It needs Chromium and a build.
import { execFileSync } from "node:child_process";
import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { pathToFileURL } from "node:url";
import { startBrowser } from "../test/support/browser.ts";
import { cleanUp, tempFolder } from "../test/support/cleanup.ts";
import { ROOT } from "../test/support/programs.ts";

const TABLE = `
issuers:
  corp: { issuer: "https://login.example.com" }
hosts:
  shop.example.com:
    backend: http://shop:3000
    routes:
      - { path: /internal, deny: true }
      - { path: /catalog, methods: [GET], public: true }
      - { path: /account, authenticated: true }
      - { path: /tenants/<tenant>, backend: "http://orders:8080", require: { tenant: $tenant } }
  ops.example.com:
    routes:
      - { path: /orders, backend: "http://orders:8080", require: { role: [ops, admin] } }
      - { path: /metrics, backend: "http://prometheus:9090", allowFrom: [10.0.0.0/8], public: true }
`;

const cwd = tempFolder();
try {
  writeFileSync(join(cwd, "routes.yaml"), TABLE);
  execFileSync(process.execPath, [join(ROOT, "dist/cli/jwtd-proxy.js"), "report", "--out", "report.html"], { cwd });
  const newPage = await startBrowser({ skip: () => console.error("this needs chromium-headless-shell") });
  const page = await newPage({ viewport: { width: 900, height: 700 } });
  await page.goto(pathToFileURL(join(cwd, "report.html")).href);
  await page.screenshot({ path: join(ROOT, "docs/report.png") });
} finally {
  await cleanUp();
}
