import { mkdirSync, writeFileSync } from "node:fs";
import { expect } from "chai";
import { sign } from "../support/keys.ts";
import { startNginx } from "../support/nginx.ts";
import { need, run } from "../support/programs.ts";
import { launchProxy, PRIVATE, PUBLIC, tableOf, TLS } from "../support/proxy.ts";
import { startBackend } from "../support/servers.ts";

describe("real clients and servers", () => {
  for (const version of ["1.1", "2"]) {
    it(`curl uploads over HTTP/${version}`, async function () {
      const curl = need(this, "curl");
      const { port, folder } = await launchProxy(tableOf(await startBackend(), PRIVATE));
      const input = "x".repeat(2 << 20);
      const call = async (...more) => {
        const trust = ["--cacert", `${folder}/ca.crt`, "--resolve", `api.test:${port}:127.0.0.1`, "--noproxy", "*"];
        const args = [
          "-sS",
          `--http${version}`,
          ...trust,
          "--data-binary",
          "@-",
          "-w",
          "%{stderr}%{http_code} %{http_version}",
        ];
        return run(curl, [...args, ...more, `https://api.test:${port}/`], { input });
      };
      const allowed = await call("-H", `Authorization: Bearer ${await sign()}`);
      expect(allowed.stderr).to.equal(`200 ${version}`);
      expect(JSON.parse(allowed.stdout).body === input).to.equal(true);
      expect((await call()).stderr).to.equal(`401 ${version}`);
    });
  }

  it("curl shows a client certificate, and is closed out without one", async function () {
    const curl = need(this, "curl");
    const { port, folder } = await launchProxy(
      tableOf(await startBackend(), PUBLIC, { tls: { ...TLS, clientCa: "ca.crt" } }),
    );
    const call = async (...more) => {
      const args = [
        "-s",
        "--cacert",
        "ca.crt",
        "--resolve",
        `api.test:${port}:127.0.0.1`,
        "--noproxy",
        "*",
        "-w",
        "%{stderr}%{http_code}",
      ];
      return (await run(curl, [...args, ...more, `https://api.test:${port}/`], { cwd: folder })).stderr;
    };
    expect([await call("--cert", "server.crt", "--key", "server.key"), await call()]).to.deep.equal(["200", "000"]);
  });

  it("nginx serves ranges, redirects and 304", async function () {
    const nginx = await startNginx(this, "absolute_redirect off;");
    mkdirSync(`${nginx.folder}/dir`);
    writeFileSync(`${nginx.folder}/dir/file`, "0123456789");
    const proxy = await launchProxy(tableOf(nginx));
    for (const send of [proxy.request, proxy.request2]) {
      const part = await send("/dir/file", { headers: { range: "bytes=2-4" } });
      expect([part.status, part.text, part.headers["content-range"]]).to.deep.equal([206, "234", "bytes 2-4/10"]);
      const moved = await send("/dir");
      expect([moved.status, moved.headers.location]).to.deep.equal([301, "/dir/"]);
      expect((await send("/dir/file", { headers: { "if-none-match": part.headers.etag } })).status).to.equal(304);
      expect((await send("/dir/file", { method: "HEAD" })).headers["content-length"]).to.equal("10");
    }
  });
});
