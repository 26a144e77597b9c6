// Real proxies that ask jwtd about each request, set up by the recipes of docs/forward-auth.md.
import { writeFileSync } from "node:fs";
import { tempFolder } from "./cleanup.ts";
import { startNginx } from "./nginx.ts";
import { readPage } from "./pages.ts";
import { launch, need, portOpens } from "./programs.ts";
import { freePort } from "./servers.ts";

export const NAME = "app.example.com";
const [table, nginx, traefik, caddy] = readPage("docs/forward-auth.md").blocks.map(({ text }) => text);
export const TABLE = table;

/** Its port serves the routes a moment later. */
async function startTraefik(test, routes) {
  const [program, file, port] = [need(test, "traefik"), `${tempFolder()}/routes.yaml`, await freePort()];
  writeFileSync(file, routes);
  const { output } = launch(program, [
    `--entrypoints.web.address=127.0.0.1:${port}`,
    `--providers.file.filename=${file}`,
    "--global.checknewversion=false",
    "--log.level=WARN",
  ]);
  // Traefik 3.7 gives the one on encoded characters at every start, before it reads any setting.
  const warnings = () => output.stdout.split("\n").filter((line) => line && !line.includes("encoded characters"));
  return { port, warnings };
}

async function startCaddy(test, command, site) {
  const [program, cwd, port] = [need(test, command), tempFolder(), await freePort()];
  const options = "{\nadmin off\nauto_https off\ndefault_bind 127.0.0.1\n}\n";
  writeFileSync(`${cwd}/Caddyfile`, options + site.replace(NAME, `http://${NAME}:${port}`));
  launch(program, ["run"], { cwd, env: { XDG_CONFIG_HOME: cwd, XDG_DATA_HOME: cwd } });
  await portOpens(port);
  return { port };
}

/** `ports` says which port stands for each of the page's. */
const following =
  (recipe, start) =>
  (test, ports, edit = (text) => text) =>
    start(
      test,
      edit(recipe).replace(/:(8443|9180|8080)/g, (_all, port) => `:${ports[port]}`),
    );

export const OUTER_PROXIES = {
  nginx: following(nginx, startNginx),
  Traefik: following(traefik, startTraefik),
  Caddy: following(caddy, (test, site) => startCaddy(test, "caddy", site)),
  "Caddy 2.11.1": following(caddy, (test, site) => startCaddy(test, "caddy-2.11.1", site)),
};
