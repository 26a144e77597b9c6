// Follows the manual's recipes as a reader would, with this machine's names and ports in place of the examples'.
import { readFileSync } from "node:fs";
import { expect } from "chai";
import { parse, parseDocument } from "yaml";
import { startBrowser } from "./browser.ts";
import { commandPath } from "./compose.ts";
import { emptyFolder, signIn } from "./folder.ts";
import { newVisitor, PASS } from "./own.ts";
import { ROOT, run } from "./programs.ts";
import { freePort } from "./servers.ts";

/** The blocks between a heading and the next, by language. */
function blocksUnder(page, heading): Record<string, string[]> {
  const blocks = {};
  let current;
  for (const [, title, language, text] of readFileSync(`${ROOT}/docs/${page}.md`, "utf8").matchAll(
    /^#+ (.*)|^```(\w+)\n([^]*?)^```/gm,
  )) {
    if (title) current = title;
    else if (current === heading) (blocks[language] ??= []).push(text);
  }
  expect(blocks, `the blocks under "${heading}"`).to.not.deep.equal({});
  return blocks;
}

/** The folder that the recipes start from, with `admin` and `ann`. The issuer is at localhost, which any program can resolve. */
export async function recipeFolder() {
  const [folder, port, backendPort] = [emptyFolder(), await freePort(), await freePort()];
  const [app, auth] = [`https://app.localhost:${port}`, `https://localhost:${port}`];
  const local = (text) =>
    text
      .replace(/\b3000\b/g, backendPort)
      .replace(/--acme .*/, `--port ${port} --issuer-host localhost --password '${PASS}'`)
      .replaceAll("https://app.example.com", app)
      .replaceAll("https://auth.example.com", auth)
      .replaceAll("app.example.com", "app.localhost")
      .replaceAll("/home/lab", folder.cwd);
  const recipe = (heading, page = "recipes"): Record<string, string[]> =>
    Object.fromEntries(Object.entries(blocksUnder(page, heading)).map(([kind, texts]) => [kind, texts.map(local)]));
  const PATH = commandPath();
  /** Types lines into a shell in the folder, and returns what they print. */
  const type = async (script, { env, ...options }: any = {}) => {
    const { code, stdout, stderr } = await run("sh", ["-ec", script], {
      cwd: folder.cwd,
      env: { PATH, no_proxy: "*", ...env },
      ...options,
    });
    expect(code, `${script}\n${stdout}${stderr}`).to.equal(0);
    return stdout;
  };
  const [invitation] = /https:\S+/.exec(await type(recipe("Recipes").sh[0]));
  const ca = folder.read("certs/ca.crt");
  const visitor = () => newVisitor(ca);

  /** Gives the host a recipe's keys, and serves the table, which must be free of warnings. */
  const serve = async (keys = "{}") => {
    folder.edit((text) => {
      const table = parseDocument(text);
      for (const [key, value] of Object.entries(parse(keys))) table.setIn(["hosts", "app.localhost", key], value);
      return String(table);
    });
    const [checked, program] = await Promise.all([folder.check(), folder.up()]);
    expect(checked.code, checked.stdout + checked.stderr).to.equal(0);
    const ann = visitor();
    await ann.send(await ann.go(invitation), "set-password", { new_password: PASS, again: PASS });
    return program;
  };
  /** A tab of Chromium in which someone has opened this URL and signed in. */
  const browse = async (test, url, user) => {
    const page = await (await startBrowser(test))();
    await page.goto(url);
    await signIn(page, user, PASS);
    return page;
  };
  const keyOf = async (user) => (await folder.ctl("key", "add", user, "--service", "app.localhost")).key;
  return { ...folder, app, auth, port, backendPort, ca, recipe, type, visitor, serve, browse, keyOf };
}

/** A block's commands, each on one line. */
export const commandsIn = (block) =>
  block
    .replace(/\\\n */g, "")
    .trim()
    .split("\n");
