import { createServer } from "node:http";
import { connect } from "node:net";
import { expect } from "chai";
import { startStandIn } from "../support/acme.ts";
import { startProvider } from "../support/provider.ts";
import { ask, launchProxy, PRIVATE, PUBLIC, startProxy, tableOf } from "../support/proxy.ts";
import { serve, startBackend } from "../support/servers.ts";

/** A proxy that tunnels to loopback alone, and notes where to and with what credentials. */
async function startEgress({ refuses = false } = {}) {
  const [ports, credentials] = [new Set(), new Set()];
  const server = createServer().on("connect", ({ url, headers }, socket) => {
    const port = Number(url.split(":")[1]);
    ports.add(port);
    credentials.add(headers["proxy-authorization"]);
    if (refuses) return socket.end("HTTP/1.1 407 Who are you\r\n\r\n");
    const target = connect(port, "127.0.0.1", () => socket.write("HTTP/1.1 200 OK\r\n\r\n"));
    socket.pipe(target.on("error", () => socket.destroy())).pipe(socket);
  });
  return { ...(await serve(server)), ports, credentials };
}

async function tableWith(top) {
  const provider = await startProvider();
  const issuers = { corp: { issuer: provider.url } };
  return { provider, table: tableOf(await startBackend(), PRIVATE, {}, { cert: undefined, issuers, ...top }) };
}

const variables = (proxy, exempt = "") => ({
  env: { http_proxy: proxy, https_proxy: proxy, no_proxy: exempt },
});

describe("egressProxy", () => {
  it("carries keys and ACME, with its credentials and the CA's own authority, and never a backend's request", async () => {
    const [egress, ca] = [await startEgress(), await startStandIn()];
    const { provider, table } = await tableWith({
      egressProxy: egress.url.replace("//", "//me:p%40ss@"),
      acme: ca.acme,
    });
    table.hosts["shop.test"] = { ...table.hosts["api.test"], tls: "acme", routes: PUBLIC, ignore: "shared_backend" };
    const proxy = await launchProxy(table, {}, variables("", "127.0.0.1"));
    expect(await ask(proxy, provider.sign())).to.equal("200");
    await proxy.says(({ msg }) => msg === "got a certificate");
    expect([...egress.ports]).to.have.members([provider.port, ca.port]);
    expect([...egress.credentials]).to.deep.equal([`Basic ${btoa("me:p@ss")}`]);
  });

  for (const [name, egressProxy, exempt, tunnels] of [
    ["follows the environment with env", "env", "", 1],
    ["heeds NO_PROXY with env", "env", "127.0.0.1", 0],
    ["ignores the environment unless it is set", undefined, "", 0],
  ] as const) {
    it(name, async () => {
      const egress = await startEgress();
      const { provider, table } = await tableWith({ egressProxy });
      const proxy = await launchProxy(table, {}, variables(egress.url, exempt));
      expect([await ask(proxy, provider.sign()), egress.ports.size]).to.deep.equal(["200", tunnels]);
    });
  }

  it("names a variable that is no URL, and does not quote it", async () => {
    const { provider, table } = await tableWith({ egressProxy: "env" });
    const proxy = await launchProxy(table, {}, variables("http://me:hunter2@"));
    expect(await ask(proxy, provider.sign())).to.equal("503 keys_unavailable");
    await proxy.says(({ msg }) => /HTTP_PROXY is not a URL/.test(msg));
    expect(proxy.output.stdout).not.to.include("hunter2");
  });

  it("does not go around one that refuses, and is dropped by a reload", async () => {
    const { provider, table } = await tableWith({ egressProxy: (await startEgress({ refuses: true })).url });
    const proxy = await startProxy(table);
    expect([await ask(proxy, provider.sign()), provider.requests.items]).to.deep.equal(["503 keys_unavailable", []]);
    await proxy.logs.find(({ msg }) => msg.includes("407"));
    proxy.write("routes.yaml", { ...table, egressProxy: undefined });
    await proxy.reload();
    expect(await ask(proxy, provider.sign())).to.equal("200");
  });
});
