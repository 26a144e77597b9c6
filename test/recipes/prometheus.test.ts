import { writeFileSync } from "node:fs";
import { expect } from "chai";
import { parse } from "yaml";
import { cleanUp, tempFolder } from "../support/cleanup.ts";
import { launch, need } from "../support/programs.ts";
import { commandsIn, recipeFolder } from "../support/recipes.ts";
import { until } from "../support/wait.ts";

describe("the recipe for Prometheus", function () {
  this.timeout(60_000);
  let site, recipe;
  const post = (path, key) =>
    site.visitor().step(site.app + path, { method: "POST", headers: { authorization: `Bearer ${key}` } });

  before(async function () {
    const [program, cwd] = [need(this, "prometheus"), tempFolder()];
    site = await recipeFolder();
    recipe = site.recipe("Prometheus");
    writeFileSync(`${cwd}/prometheus.yml`, "{}");
    const own = ["--config.file=prometheus.yml", "--storage.tsdb.path=data"];
    const risky = ["--web.enable-lifecycle", "--web.enable-admin-api"];
    launch(program, [...recipe.sh[0].trim().split(" ").slice(1), ...own, ...risky], { cwd });
    await site.serve(recipe.yaml[0]);
    await until(async () => (await fetch(`http://127.0.0.1:${site.backendPort}/-/ready`)).ok);
  });
  after(cleanUp);

  it("shows a member its page and answers their query, until they sign out", async () => {
    const [ann, query] = [site.visitor(), `${site.app}/api/v1/query?query=6*7`];
    expect((await ann.signIn(site.app)).text).to.contain("<title>Prometheus");
    expect((await ann.step(query)).json.data.result[1]).to.equal("42");
    await ann.send(await ann.go(`${site.app}/.jwtd/logout`), "Sign out");
    expect(await ann.status(query)).to.equal(401);
  });

  it("lets a dashboard's key query, and only an admin's reload, delete or stop", async () => {
    const [addUser, addKey] = commandsIn(recipe.sh[1]);
    await site.type(addUser);
    const [{ key }, admins] = await Promise.all([site.type(addKey).then(parse), site.keyOf("admin")]);
    expect((await post("/api/v1/query?query=6*7", key)).json.data.result[1]).to.equal("42");
    const statuses = [];
    for (const path of ["/-/reload", "/api/v1/admin/tsdb/delete_series?match[]=up", "/-/quit"]) {
      statuses.push([(await post(path, key)).status, (await post(path, admins)).status]);
    }
    expect(statuses).to.deep.equal([
      [403, 200],
      [403, 204],
      [403, 200],
    ]);
  });
});
