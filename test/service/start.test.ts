import { readFileSync, renameSync, rmSync, truncateSync } from "node:fs";
import { open } from "node:fs/promises";
import { expect } from "chai";

import { Files } from "../../src/base/files.ts";
import { catchHangups } from "../../src/cli/common/signals.ts";
import { loadConfigFiles } from "../../src/service/load-config.ts";
import { vet } from "../../src/service/vet.ts";
import { onCleanup } from "../support/cleanup.ts";
import { clientFor } from "../support/client.ts";
import { ISSUER } from "../support/keys.ts";
import { launch, need, ROOT, run } from "../support/programs.ts";
import { PUBLIC, siteFolder, tableOf } from "../support/proxy.ts";
import { until } from "../support/wait.ts";

const backend = "http://127.0.0.1:1";

describe("SIGHUP", () => {
  it("does not end a proxy that is still loading", async function () {
    const { folder, file } = siteFolder(tableOf(backend), { "next.pem": ISSUER.pem });
    const key = `${folder}/issuer.pem`;
    rmSync(key);
    await run(need(this, "mkfifo"), [key]);
    const proxy = launch("jwtd-proxy", ["--config", file]);
    // This opens when the proxy reads the key, which then waits for us.
    const pipe = await open(key, "w");
    proxy.child.kill("SIGHUP");
    renameSync(`${folder}/next.pem`, key);
    await pipe.writeFile(ISSUER.pem).finally(() => pipe.close());
    expect(await proxy.says(({ msg }) => msg === "reloaded")).to.include({ file });
  });

  it("is remembered until there is something to reload", () => {
    const onHangup = catchHangups();
    onCleanup(() => process.off("SIGHUP", process.listeners("SIGHUP").at(-1)));
    let reloads = 0;
    process.emit("SIGHUP");
    onHangup(() => reloads++);
    expect(reloads).to.equal(1);
  });
});

describe("a log file that cannot grow", () => {
  it("has every line written whole or counted", async () => {
    const { folder, file } = siteFolder(tableOf(backend, [{ path: "/a", require: {} }], {}, { admin: "127.0.0.1:0" }));
    const log = `${folder}/log`;
    const command = [process.execPath, `${ROOT}/dist/cli/jwtd-proxy.js`, "--config", file];
    const proxy = launch("sh", ["-c", 'ulimit -f 4; exec "$@" >> log', "sh", ...command], { cwd: folder });
    const lines = () =>
      readFileSync(log, "utf8")
        .split("\n")
        .slice(0, -1)
        .filter(Boolean)
        .map((line) => JSON.parse(line));
    const { port, admin } = await until(() => lines().find(({ msg }) => msg === "listening"));
    for (let n = 0; n < 40; n++) await clientFor(port).request("/");
    const dropped = await until(async () => {
      const metrics = await (await fetch(`http://${admin}/metrics`)).text();
      const count = Number(/^jwtd_log_lines_dropped_total (\d+)/m.exec(metrics)[1]);
      return count + lines().filter(({ msg }) => msg === "request").length === 40 && count;
    });
    truncateSync(log);
    await proxy.stop("SIGTERM");
    expect(lines()[0]).to.include({ msg: "log lines were dropped", dropped });
  });
});

describe("an analysis in its own thread", () => {
  const load = async () => {
    const { file, write } = siteFolder(tableOf(backend, [...PUBLIC, { path: "/a", authenticated: true }]));
    const { loaded } = await loadConfigFiles(file, new Files(), {});
    write("routes.yaml", "broken");
    return loaded;
  };

  it("reads the bytes that were loaded, whatever the file holds since", async () => {
    expect((await vet(await load(), {}))[0].message).to.contain("[route_never_wins]");
  });
});
