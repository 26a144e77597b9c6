// Follows a page of the manual as its reader would.
import { readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { expect } from "chai";
import { tempFolder } from "../support/cleanup.ts";
import { commandPath } from "../support/compose.ts";
import { readPage } from "../support/pages.ts";
import { launch, run } from "../support/programs.ts";
import { freePort } from "../support/servers.ts";
import { until } from "../support/wait.ts";

export interface Block {
  readonly place: string;
  readonly language: string;
  readonly text: string;
}

type Program = ReturnType<typeof launch>;

const SERVER = /^(?:node -e |jwtd-ctl up$|jwtd-proxy$|jwtd --)/;
/** These need root or the network. scripts/check-package.sh installs the package, and the demo has its own test. */
const NOT_TYPED = /^(?:sudo|npm) /;

export function blocksOf(page: string, language?: string): Block[] {
  return readPage(page).blocks.filter((block: Block) => language === undefined || block.language === language);
}

/** The commands that fill a whole cell of one of the page's tables. */
export function commandsInTables(page: string): string[] {
  return [...readPage(page).prose.matchAll(/\| `(jwtd-ctl [^`]+)` +\|/g)].map(([, command]) => command);
}

/** A shell in an empty folder. The manual's ports 3000, 8080 and 8443 stand for free ones. */
export class Reader {
  /** Texts to replace in all that is typed or saved. */
  readonly swaps: [string | RegExp, string][] = [];
  /** For a command that waits until a person has done something. */
  readonly helpers = new Map<RegExp, (program: Program) => Promise<void>>();
  readonly ports: Readonly<Record<string, number>>;
  env: Record<string, string>;
  readonly #saved = join(tempFolder(), "environment");

  private constructor(ports: Record<string, number>) {
    const home = tempFolder();
    this.ports = ports;
    this.env = { PATH: commandPath(), PWD: join(home, "folder"), XDG_CONFIG_HOME: home, no_proxy: "*" };
  }

  static async start(): Promise<Reader> {
    const reader = new Reader({ 3000: await freePort(), 8080: await freePort(), 8443: await freePort() });
    await run("mkdir", [reader.env.PWD]);
    return reader;
  }

  local(text: string): string {
    return this.swaps
      .reduce((all, [from, to]) => all.replaceAll(from, to), text)
      .replace(/jwtd-ctl new(?!.*--(?:acme|port))/, "$& --port 8443")
      .replace(/\b(?:3000|8080|8443)\b/g, (port) => String(this.ports[port]));
  }

  read(name: string): string {
    return readFileSync(join(this.env.PWD, name), "utf8");
  }

  save(name: string, text: string): void {
    writeFileSync(join(this.env.PWD, name), this.local(text));
  }

  /** Saves each YAML block that begins with `# NAME.yaml`, and types each shell block. */
  async follow(blocks: readonly Block[]): Promise<void> {
    for (const { place, language, text } of blocks) {
      const name = language === "yaml" && /^# (\S+\.yaml)\n/.exec(text)?.[1];
      if (name) this.save(name, text);
      if (language !== "sh") continue;
      const steps = text.startsWith("node -e") ? [text] : text.trim().split(/\n(?!# prints: )/);
      for (const step of steps.filter((each) => !NOT_TYPED.test(each))) {
        await this.type(step).catch((cause: Error) => {
          throw new Error(`${place}: ${step}: ${((cause.cause ?? cause) as Error).message}`, { cause });
        });
      }
    }
  }

  /** A command must succeed, or print what a line `# prints: TEXT` below it says. A server is left running. */
  async type(step: string): Promise<void> {
    const [line, promised] = this.local(step).split("\n# prints: ");
    const command = line.replace(/ +# .*$/, "");
    const options = { cwd: this.env.PWD, env: this.env, stopWith: "SIGTERM" };
    if (SERVER.test(command)) {
      const server = launch("sh", ["-c", `exec ${command}`], options);
      await server.says((said) => said.line === "ready" || said.msg === "listening");
      return;
    }
    const attempt = async (): Promise<true> => {
      const script = `set -a\n${command}\nstatus=$?\nenv -0 >${this.#saved}\nexit $status`;
      const program = launch("sh", ["-c", script], options);
      for (const [pattern, help] of this.helpers) if (pattern.test(command)) await help(program);
      const { code, stdout, stderr } = await program.exited;
      if (promised !== undefined) expect(stdout + stderr).to.contain(promised);
      else expect([code, stdout.includes('"error":')], stdout + stderr).to.deep.equal([0, false]);
      const variables = readFileSync(this.#saved, "utf8").split("\0").filter(Boolean);
      this.env = Object.fromEntries(variables.map((each) => each.split(/=(.*)/s, 2)));
      return true;
    };
    // A change takes a moment to be served, and the test types faster than a person.
    await (command.startsWith("curl") ? until(attempt) : attempt());
  }
}
