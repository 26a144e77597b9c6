import { appendFileSync, chownSync, existsSync, readdirSync, realpathSync, writeFileSync } from "node:fs";
import { dirname, join } from "node:path";
import pg from "pg";
import { tempFolder } from "./cleanup.ts";
import { launch, need, run, unprivileged } from "./programs.ts";
import { freePort } from "./servers.ts";
import { until } from "./wait.ts";

const DEBIAN = "/usr/lib/postgresql";

export async function sql(url, text) {
  const client = new pg.Client(url).on("error", () => {});
  await client.connect();
  return client.query(text).finally(() => client.end());
}

/** A server of its own, which can be stopped and started again. */
async function restartable(start) {
  let running = await start();
  return {
    stop: () => running.stop(),
    start: async () => (running = await start()),
    signal: (name) => running.child.kill(name),
  };
}

/** With `identity`, a certificate and its key, it also speaks TLS. */
export async function startPostgres(test, identity?) {
  const initdb = need(
    test,
    "initdb",
    existsSync(DEBIAN) ? readdirSync(DEBIAN).map((version) => `${DEBIAN}/${version}/bin`) : [],
  );
  const [cwd, port] = [tempFolder(), await freePort()];
  // PostgreSQL does not run as root.
  const user = unprivileged(test);
  if (user.uid) chownSync(cwd, user.uid, user.gid);
  const { code, stderr } = await run(
    initdb,
    ["-D", "data", "-U", "jwtd", "-A", "trust", "-E", "UTF8", "--no-locale", "--no-sync"],
    { cwd, ...user },
  );
  if (code !== 0) throw new Error(stderr);
  if (identity) {
    for (const [name, text] of [
      ["server.crt", identity.cert],
      ["server.key", identity.key],
    ]) {
      writeFileSync(join(cwd, "data", name), text, { mode: 0o600 });
      if (user.uid) chownSync(join(cwd, "data", name), user.uid, user.gid);
    }
    appendFileSync(join(cwd, "data/postgresql.conf"), "ssl = on\n");
  }
  const urlOf = (database) => `postgres://jwtd:hunter2@127.0.0.1:${port}/${database}`;
  const server = await restartable(async () => {
    const program = launch(join(dirname(initdb), "postgres"), ["-D", "data", "-h", "127.0.0.1", "-p", port, "-k", ""], {
      cwd,
      ...user,
      stopWith: "SIGINT",
    });
    await until(() => sql(urlOf("postgres"), "select 1"));
    return program;
  });
  let made = 0;
  const newDatabase = async () => {
    const name = `db${made++}`;
    await sql(urlOf("postgres"), `create database ${name}`);
    return urlOf(name);
  };
  /** A new database that holds a plain dump. */
  const restore = async (dump) => {
    const url = await newDatabase();
    const psql = join(dirname(realpathSync(initdb)), "psql");
    const { code, stderr } = await run(psql, ["-X", "-v", "ON_ERROR_STOP=1", "-f", dump, url]);
    if (code !== 0) throw new Error(stderr);
    return url;
  };
  return { ...server, newDatabase, restore };
}

export async function startRedis(test, ...flags) {
  const redis = need(test, "redis-server");
  const [cwd, port] = [tempFolder(), await freePort()];
  const server = await restartable(async () => {
    const program = launch(redis, ["--bind", "127.0.0.1", "--port", port, "--save", "", ...flags], { cwd });
    await program.says(({ line }) => /Ready to accept/.test(line));
    return program;
  });
  return { ...server, url: `redis://127.0.0.1:${port}` };
}
