// Makes docs/console.png: the console, before it saves a change of groups. It needs Chromium and a build.
import { join } from "node:path";
import { startBrowser } from "../test/support/browser.ts";
import { cleanUp } from "../test/support/cleanup.ts";
import { newFolder, PASSWORD, press, signIn } from "../test/support/folder.ts";
import { ROOT } from "../test/support/programs.ts";

const HOSTS = `
  books.localhost:
    backend: http://127.0.0.1:3001
    login: own
    routes:
      - { path: /payroll, claims: { groups: finance, amr: mfa } }
      - { path: /invoices, claims: { groups: finance } }
      - { path: /, claims: { groups: members } }
`;

try {
  const folder = await newFolder("http://127.0.0.1:3000");
  folder.edit((table: string) => table + HOSTS);
  await folder.ctl("group", "add", "finance");
  await folder.ctl("user", "add", "ann", "--groups", "members", "--invite");
  await folder.up();
  const newPage = await startBrowser({ skip: () => console.error("this needs chromium-headless-shell") });
  const page = await newPage({ viewport: { width: 900, height: 560 } });
  await page.goto(`https://localhost:${folder.port}/.auth/admin/person?name=ann`);
  await signIn(page, "admin", PASSWORD);
  await page.getByLabel("Group", { exact: true }).fill("finance");
  await page.getByLabel("Until").fill("7d");
  await press(page, "Add to group");
  await page.screenshot({ path: join(ROOT, "docs/console.png"), fullPage: true });
} finally {
  await cleanUp();
}
