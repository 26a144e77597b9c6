import { expect } from "chai";

import { vet } from "../../src/service/vet.ts";
import { run } from "../support/programs.ts";
import { ask, launchProxy, PRIVATE, PUBLIC, siteFolder, startProxy, tableOf } from "../support/proxy.ts";
import { startBackend } from "../support/servers.ts";

const top = { invariants: [{ name: "private", needs: { authenticated: true } }] };

describe("a table with an invariant", () => {
  it("is not served at the start if it breaks it", async () => {
    const { file } = siteFolder(tableOf("http://127.0.0.1:1", PUBLIC, {}, top));
    const { code, stdout, stderr } = await run("jwtd-proxy", ["--config", file]);
    expect([code, stdout]).to.deep.equal([1, ""]);
    expect(stderr).to.contain('the invariant "private" is broken').and.contain("[invariant_violated]");
  });

  it("fails check with a request that a running proxy lets through", async () => {
    const backend = await startBackend();
    const routes = [
      { path: "/a/admin", require: { role: "ops" } },
      { path: "/<v>", stripPrefix: "/<v>", require: {} },
    ];
    const invariants = [{ name: "ops", backend: backend.url, path: "/admin", needs: { require: { role: "ops" } } }];
    const { file } = siteFolder(tableOf(backend, routes, {}, { invariants }));
    const { code, stdout } = await run("jwtd-proxy", ["check", "--json", "--config", file]);
    const { invariant, violations } = JSON.parse(stdout).find((each) => each.code === "invariant_violated");
    expect([code, invariant, violations.length]).to.deep.equal([1, "ops", 1]);
    const [{ method, url, route, refusal }] = violations;
    expect([method, route.path]).to.deep.equal(["GET", "/<v>"]);
    expect(refusal).to.contain("needs label role=ops");

    const proxy = await startProxy(tableOf(backend, routes));
    expect((await proxy.request("/a/admin")).status).to.equal(401);
    expect((await proxy.request(new URL(url).pathname)).status).to.equal(200);
    expect(backend.requests.items.map((each) => each.url)).to.deep.equal(["/admin"]);
  });

  it("is not reloaded if it breaks it", async () => {
    const backend = await startBackend();
    const proxy = await launchProxy(tableOf(backend, PRIVATE, {}, top));
    proxy.write("routes.yaml", tableOf(backend, PUBLIC, {}, top));
    await proxy.logs.find(({ msg }) => msg.includes("[invariant_violated]"));
    expect(await ask(proxy, "none")).to.match(/^401/);
  });

  it("is refused if the proof takes too long", async () => {
    const { load } = await startProxy(tableOf("http://127.0.0.1:1", PRIVATE, {}, top));
    const [{ message }] = await vet(await load(), {}, 1);
    expect(message).to.contain("took longer than 0.001 s");
  });
});
