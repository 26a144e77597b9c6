const { reporters } = require("mocha");

/** conda-forge's package of each program that comes from there. */
const CONDA = {
  "jupyter-lab": "jupyterlab",
  ...Object.fromEntries(["caddy", "docker-compose", "gitea", "oauth2-proxy", "traefik"].map((name) => [name, name])),
};
/** Debian's package, where its name is not the program's. */
const DEBIAN = {
  initdb: "postgresql",
  nginx: "nginx-light",
  "pebble-challtestsrv": "pebble",
  pgrep: "procps",
  prlimit: "util-linux",
  promtool: "prometheus",
  ps: "procps",
  "ssh-keygen": "openssh-client",
  "systemd-analyze": "systemd",
  ...Object.fromEntries(["cat", "cp", "id", "mkfifo", "sleep", "touch", "tr"].map((name) => [name, "coreutils"])),
};

function howToGet(name) {
  if (name === "Linux") return "they read /proc";
  const [, program, version] = /^(.*?)(?:-([\d.]+))?$/.exec(name);
  if (version) return `micromamba install -c conda-forge ${program}=${version}, linked as ${name}`;
  return CONDA[name] ? `micromamba install -c conda-forge ${CONDA[name]}` : `apt-get install ${DEBIAN[name] ?? name}`;
}

/** `skip` in programs.ts marks the test's title. */
const lacksOf = ({ title }) => / \(for want of (.*)\)$/.exec(title)?.[1];

/** The spec reporter. It closes on what was skipped and why, and on one plain line that scripts can read. */
module.exports = class extends reporters.Spec {
  constructor(runner, options) {
    super(runner, options);
    const skipped = new Map();
    runner.on("pending", (test) => skipped.set(lacksOf(test), [...(skipped.get(lacksOf(test)) ?? []), test]));
    runner.once("end", () => {
      for (const [name, tests] of skipped) {
        console.log(name ? `Skipped for want of ${name} (${howToGet(name)}):` : "Skipped, as they do not apply here:");
        for (const test of tests) console.log(`  ${test.fullTitle()}`);
      }
      if (skipped.size > 0) console.log("On Debian, .ci/run installs every program and runs every test.");
      const { passes, failures, pending } = this.stats;
      console.log(`${passes} passed, ${failures} failed, ${pending} skipped`);
    });
  }
};
