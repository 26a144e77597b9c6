import { chmodSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { tempFolder } from "./cleanup.ts";
import { launch, need, portOpens } from "./programs.ts";
import { freePort } from "./servers.ts";

/** A real nginx with these lines in its one `server` block. */
export async function startNginx(test, server) {
  const nginx = need(test, "nginx");
  const folder = tempFolder();
  chmodSync(folder, 0o755);
  const port = await freePort();
  const temp = ["client_body", "proxy", "fastcgi", "uwsgi", "scgi"].map(
    (kind) => `${kind}_temp_path ${folder}/${kind};`,
  );
  writeFileSync(
    join(folder, "nginx.conf"),
    `daemon off; master_process off; pid ${folder}/pid; events {}
     http { access_log off; ${temp.join(" ")} server { listen 127.0.0.1:${port}; root ${folder}; ${server} } }`,
  );
  launch(nginx, ["-e", "stderr", "-p", folder, "-c", "nginx.conf"]);
  await portOpens(port);
  return { folder, port, url: `http://127.0.0.1:${port}` };
}
