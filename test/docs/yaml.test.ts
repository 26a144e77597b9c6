import { readdirSync, readFileSync } from "node:fs";
import { expect } from "chai";
import { parse } from "yaml";
import { runCases } from "../../src/analysis/cases.ts";
import { check } from "../../src/analysis/check/check.ts";
import { invariantProblems } from "../../src/analysis/invariants/prove.ts";
import { host } from "../../src/config/keys/host.ts";
import { issuer } from "../../src/config/keys/issuer.ts";
import { route } from "../../src/config/keys/route.ts";
import { table } from "../../src/config/keys/table.ts";
import { readStore } from "../../src/issuer/yaml/read.ts";
import { PAGES, readPage } from "../support/pages.ts";
import { ROOT } from "../support/programs.ts";
import { configOf } from "../support/table.ts";

/** Top keys of Traefik's, Kubernetes', Compose's and GitHub's files. These need only be YAML. */
const OTHER_PROGRAMS = ["http", "containers", "apiVersion", "services", "jobs", "openapi"];

/** The pages cut a password's hash short. */
const unabridged = (text) => text.replaceAll("$10$...", () => `$10$${".".repeat(53)}`);

function load(text) {
  const names = [...text.matchAll(/\$\{(\w+)\}/g)].map(([, name]) => name);
  return configOf(
    text,
    Object.fromEntries(names.map((name) => [name, name === "STORE_URL" ? "postgres://db/jwtd" : "s".repeat(64)])),
  );
}

/** As `check --strict` has it. `allowed` are the codes that a fragment gets only for lack of its table. */
function loadStrictly(text, allowed = []) {
  const config = load(text);
  const problems = [...check(config, new Map(), Date.now()), ...invariantProblems(config)];
  const found = problems.filter(({ code }) => !allowed.includes(code));
  if (found.length > 0) throw new Error(found.map(({ message }) => message).join("\n"));
  return config;
}

/** A table with each of a fragment's keys at the outermost place that takes it. */
function tableAround(fragment) {
  const variables = new Set(JSON.stringify(fragment).match(/(?<=\$)[a-z]\w*/g));
  const ownRoute: any = { path: `/${[...variables].map((name) => `<${name}>`).join("/")}`, authenticated: true };
  const ownIssuer = { issuer: "https://login.example.com" };
  const ownHost: any = { backend: "http://127.0.0.1:1", routes: [ownRoute] };
  const whole = { issuers: { corp: ownIssuer }, hosts: { "app.example.com": ownHost } };
  const places = [
    [table, whole],
    [host, ownHost],
    [route, ownRoute],
    [issuer, ownIssuer],
  ];
  for (const [key, value] of Object.entries(Array.isArray(fragment) ? { routes: fragment } : fragment)) {
    const place = places.find(([shape]) => key in shape.schema.properties)?.[1];
    if (key === "tools") ownRoute.mcp = { tools: value };
    else if (place) place[key] = value;
    else throw new Error(`"${key}" is no key of a table, a store or a known program's file`);
  }
  // Such a fragment is a recipe for a sign-in.
  if (fragment.issuers && fragment.routes) ownHost.login = Object.keys(fragment.issuers)[0];
  if (fragment.acme) ownHost.tls ??= "acme";
  return JSON.stringify(whole, null, 1);
}

describe("the manual's YAML", () => {
  for (const file of ["routes.yaml", ...readdirSync(`${ROOT}/examples`).map((name) => `examples/${name}`)]) {
    if (file.endsWith(".yaml")) {
      it(`passes check --strict, in ${file}`, () => void loadStrictly(readFileSync(`${ROOT}/${file}`, "utf8")));
    }
  }
  for (const page of PAGES) {
    const blocks = readPage(page).blocks.filter(({ language }) => /^ya?ml$/.test(language));
    if (blocks.length === 0) continue;
    it(`passes check --strict, and its cases pass, in ${page}`, () => {
      // Cases are for the page's latest table.
      let latest = load(readFileSync(`${ROOT}/routes.yaml`, "utf8"));
      const faults = [];
      for (const { place, text } of blocks) {
        try {
          const value = parse(text, { merge: true });
          if (value.hosts) latest = loadStrictly(text);
          else if (value[0]?.request) {
            const { passed, report } = runCases(latest.table, "the block", text);
            if (!passed) throw new Error(report);
          } else if (value.users ?? value.groups ?? value.clients ?? value.schemas) {
            readStore("the block", unabridged(text));
          } else if (!OTHER_PROGRAMS.some((key) => key in value)) {
            loadStrictly(tableAround(value), ["unused_issuer", "invariant_violated"]);
          }
        } catch (error) {
          faults.push(`${place}: ${error.message}`);
        }
      }
      expect(faults.join("\n")).to.equal("");
    });
  }

  it("is marked as YAML, so that none is passed over", () => {
    const unmarked = PAGES.flatMap((page) => readPage(page).blocks).filter(
      ({ language, text }) => language === "" && /^(\w+:$|- \{? ?path: )/m.test(text),
    );
    expect(unmarked.map(({ place }) => place)).to.deep.equal([]);
  });
});
