// Random tables, from the declarations of the keys. A key with no values here takes the one that EVERY_KEY has for it.
import { jsonSchema } from "../../src/config/keys/table.ts";
import { parseConfig } from "../../src/config/load.ts";
import { EVERY_KEY } from "./every-key.ts";

export function randomSource(seed) {
  let state = seed >>> 0;
  const next = () => {
    state = (state + 0x6d2b79f5) >>> 0;
    const mixed = Math.imul(state ^ (state >>> 15), state | 1);
    const more = mixed ^ (mixed + Math.imul(mixed ^ (mixed >>> 7), mixed | 61));
    return ((more ^ (more >>> 14)) >>> 0) / 2 ** 32;
  };
  const below = (count) => Math.floor(next() * count);
  const times = (least, most, make) => Array.from({ length: least + below(most - least + 1) }, (_, at) => make(at));
  return { below, times, odds: (chance) => next() < chance, one: (...all) => all[below(all.length)] };
}

export const UUID = "0a1b2c3d-0000-4000-8000-00000000abcd";
const FIXED = ["a", "a", "a", "b", "b", "ab", "A", "a.x"];
const OPEN = ["<>", "<>", "<>", "a<>", ".<>"];
const PATTERNS = [
  "<:[a-z]+>",
  "<:[0-9]+>",
  "<:\\d{1,3}>",
  "<:a.*>",
  "<:a|ab>",
  "<:[^/]*b>",
  "<>.x",
  "<:.+>",
  "<:a//b>",
];
const CLAIMS = {
  c: ["r", "s", "a"],
  sub: ["r", "a", UUID],
  tid: ["r", "a"],
  actor: ["r", "a"],
  iss: ["https://one.test", "https://t.test/r"],
  aud: ["api.test", "x"],
  service: ["api.test", "x"],
  email: ["a@acme.com", "r@b.com", "A@Acme.com"],
  email_domain: ["acme.com", "b.com"],
  email_verified: ["true"],
  scp: ["r", "s"],
  groups: ["r", "s"],
  "labels.k": ["r", "s"],
  "n.m": ["r"],
  "orgs[].id": ["r", "a"],
  "orgs[].role": ["r", "s"],
  "roles.*": ["r", "s"],
};
const client = (id) => ({ id, secret: "s" });
/** A table has one store at most, so its twin is an entry that reaches the same issuer from outside. */
const OWN_KINDS = [{ issuer: "https://own.test", store: "users.db" }, { issuer: "https://own.test" }];
/** One signer, whose claim `actor` the first entry compares without case, and the second exactly. */
const ACTIONS_KINDS = [
  { key: "issuer.pem", issuer: "https://token.actions.githubusercontent.com/acme" },
  { key: "issuer.pem" },
];
const ISSUER_KINDS = [
  { key: "issuer.pem" },
  { key: "issuer.pem", issuer: "https://one.test" },
  { key: "issuer.pem", issuer: "https://one.test" },
  { key: "stranger.pem", issuer: "https://two.test" },
  { issuer: "https://t.test/{tenantid}", jwks: "https://t.test/keys", anyTenant: true },
  { issuer: "https://corp.test" },
  { issuer: "https://corp.test", client: client("app") },
  { issuer: "https://corp.test", client: client("app") },
  { issuer: "https://corp.test", client: client("other") },
  OWN_KINDS[0],
  ACTIONS_KINDS[0],
];

const itemsOf = (list) => list.anyOf[0].items;
const HOST = jsonSchema.properties.hosts.additionalProperties;
const LEVELS = {
  issuer: [jsonSchema.properties.issuers.additionalProperties, Object.values(EVERY_KEY.issuers)],
  host: [HOST, Object.values(EVERY_KEY.hosts)],
  route: [itemsOf(HOST.properties.routes), EVERY_KEY.hosts["api.test"].routes],
  invariant: [itemsOf(jsonSchema.properties.invariants), EVERY_KEY.invariants],
};
/** What `rule` and the kinds of issuers write, and what `print` does. */
const WRITTEN_ELSEWHERE =
  /^(?:store|storeSecret|secondFactor|openRegistration)$|^(?:path|routes|name|needs|public|require|claims|anyOf|authenticated|deny|key|jwks|issuer|client)$/;

export class TableGenerator {
  constructor(
    random,
    { backends = ["http://127.0.0.1:1", "http://localhost:1", "http://127.0.0.1:1/a", "http://127.0.0.1:2"] } = {},
  ) {
    this.random = random;
    this.backends = backends;
    this.hasPatterns = random.odds(0.5);
    // Rules that share few claims bear on each other.
    this.claims = random.times(1, 3, () => random.one(...Object.keys(CLAIMS), "email", "orgs[].id", "orgs[].id"));
    if (this.claims.some((name) => name.startsWith("email"))) this.claims.push("email", "email_domain");
    if (this.claims.some((name) => name.startsWith("orgs"))) this.claims.push("orgs[].id", "orgs[].role");
    this.names = ["one", "two"].slice(0, random.one(1, 2));
    // Two entries for one signer differ in the details alone.
    const kind = random.one(...ISSUER_KINDS);
    const twins = [OWN_KINDS, ACTIONS_KINDS].find((kinds) => kinds.includes(kind));
    this.kinds = random.odds(0.5) ? ISSUER_KINDS : (twins ?? [kind]);
    this.isAboutTwins = random.odds(0.15);
    if (this.isAboutTwins) {
      this.names = ["one", "two"];
      [this.kinds, this.claims] = random.odds(0.5) ? [ACTIONS_KINDS, ["actor"]] : [twins ?? [kind], ["email"]];
    }
  }

  /** For each key, how likely it is, and its values. */
  choices(level, { path = "/" }) {
    const { one, times } = this.random;
    const someIssuers = () => one(...this.names, this.names);
    const audience = () => one("api.test", "x", ["api.test", "x"]);
    const selecting = {
      exact: [0.15, () => true],
      methods: [0.2, () => one("GET", "POST", ["GET", "POST"])],
      lookalikes: [0.15, () => "segment"],
    };
    const tools = () => Object.fromEntries(times(0, 2, () => [one("tt", "TT", "u", "*"), this.rule(path)]));
    return {
      issuer: { audience: [0.15, audience], trustEmail: [0.45, () => true] },
      host: {
        backend: [1, () => one(...this.backends)],
        issuers: [1, someIssuers],
        login: [0.6, someIssuers],
        token: [0.2, () => one(["session"], ["session"], ["header:Authorization", "session"])],
        audience: [0.3, audience],
        identity: [0.1, () => ({ "X-User": { claim: one(...this.claims), required: true } })],
      },
      route: {
        ...selecting,
        allowEncodedSlash: [0.2, () => true],
        keepPath: [0.08, () => true],
        issuers: [this.isAboutTwins ? 0.8 : 0.15, someIssuers],
        audience: [0.05, audience],
        allowFrom: [0.12, () => this.networks()],
        mcp: [
          0.1,
          () => ({
            tools: tools(),
            ...Object.fromEntries(times(0, 1, () => [one("resources", "prompts"), this.rule(path)])),
          }),
        ],
        backend: [0.1, () => one(...this.backends)],
        stripPrefix: [0.1, () => /^\/[^/]*/.exec(path)[0]],
        respond: [0.05, () => ({ body: "a" })],
      },
      invariant: {
        ...selecting,
        host: [0.3, () => "api.test"],
        backend: [0.3, () => this.backends[0]],
        tool: [0.1, () => "tt"],
        uses: [0.05, () => "resources"],
      },
    }[level];
  }

  keysOf(level) {
    return Object.keys(LEVELS[level][0].properties).filter((key) => !WRITTEN_ELSEWHERE.test(key));
  }

  valueOf(level, key, item) {
    return this.choices(level, item)[key]?.[1]() ?? LEVELS[level][1].find((each) => key in each)[key];
  }

  withKeys(level, item) {
    const choices = this.choices(level, item);
    const keys = this.keysOf(level).filter((key) => this.random.odds(choices[key]?.[0] ?? 0.01));
    return { ...Object.fromEntries(keys.map((key) => [key, this.valueOf(level, key, item)])), ...item };
  }

  networks() {
    return this.random.one("10.0.0.0/8", "10.1.0.0/16", ["10.1.0.0/16", "fd00::/8"]);
  }

  path() {
    const { one, times, odds } = this.random;
    const segments = times(0, 3, (at) =>
      one(...(odds(0.6) ? FIXED : this.hasPatterns && odds(0.6) ? PATTERNS : OPEN)).replace("<", `<v${at}`),
    );
    return `/${segments.join("/")}${segments.length > 0 && odds(0.08) ? "/" : ""}`;
  }

  entries(path, isLabel) {
    const { one, times, odds } = this.random;
    const variables = [...path.matchAll(/<(v\d)/g)].map(([, name]) => `$${name}`);
    const entry = () => {
      const name =
        variables.length > 0 && odds(0.1) ? one("", "n.") + one(...variables) : isLabel ? "k" : one(...this.claims);
      const value = () =>
        variables.length > 0 && odds(0.5)
          ? one("", "", "", "a") + one(...variables)
          : one(...(CLAIMS[name] ?? CLAIMS.c));
      return [name, one(value(), value(), value(), [value(), value()], { all: [value(), value()] })];
    };
    return Object.fromEntries(times(1, isLabel ? 1 : 3, entry));
  }

  rule(path, isBranch = false) {
    const { one, odds } = this.random;
    if (!isBranch && odds(0.4)) return { [one("public", "public", "authenticated", "authenticated", "deny")]: true };
    if (!isBranch && odds(0.2)) return { anyOf: [this.rule(path, true), this.rule(path, true)] };
    return odds(0.3) ? { require: this.entries(path, true) } : { claims: this.entries(path, false) };
  }

  issuer() {
    const { one, odds } = this.random;
    return this.withKeys("issuer", { ...one(...this.kinds), ...(odds(0.25) && { claims: this.entries("", false) }) });
  }

  route(path = this.path()) {
    return this.withKeys("route", { path, ...this.rule(path) });
  }

  /** Mostly what one of the routes asks, said of its own path: that is nearly true, so the details decide. */
  invariant(routes, at) {
    const { one, odds } = this.random;
    const model = one(...routes);
    const path = odds(0.7) ? model.path : odds(0.5) ? model.path.replace(/\/?$/, "/a") : this.path();
    const { require, claims, anyOf, authenticated, deny, allowFrom, issuers } = model;
    const own = { require, claims, anyOf, authenticated, deny, allowFrom, issuers };
    const needs = odds(0.6) && Object.values(own).some(Boolean) ? own : this.rule(path);
    return this.withKeys("invariant", { name: `i${at}`, path, needs });
  }

  /** A table as a list of items, each of which is printed on a line of its own. */
  draft() {
    const { one, times, odds } = this.random;
    const routes = times(1, 4, () => this.route());
    if (odds(0.5)) routes.push(this.route(one("/", "/", "/<v0>")));
    const host = (name, own) => [
      { level: "host", name, item: this.withKeys("host", {}) },
      ...own.map((item) => ({ level: "route", item })),
    ];
    return [
      ...this.names.map((name) => ({ level: "issuer", name, item: this.issuer() })),
      ...host("api.test", routes),
      ...(odds(0.3)
        ? host(
            one("other.test", "*.w.test"),
            times(1, 2, () => (odds(0.5) ? one(...routes) : this.route())),
          )
        : []),
      ...times(3, 3, (at) => ({ level: "invariant", item: this.invariant(routes, at) })),
    ];
  }

  edited(draft) {
    const { one, below } = this.random;
    const lines = [...draft];
    const places = (level) => [...lines.keys()].filter((at) => lines[at].level === level);
    // Few routes have tools, so a change to the tools alone would otherwise hardly ever come up.
    const server = places("route").find((each) => lines[each].item.mcp);
    if (server !== undefined && below(2)) {
      const { item } = lines[server];
      return lines.with(server, { level: "route", item: { ...item, mcp: this.valueOf("route", "mcp", item) } });
    }
    // The same goes for a route that moves to an entry which reads the same claims differently.
    const ruled = places("route").filter((each) => lines[each].item.claims);
    if (this.isAboutTwins && ruled.length > 0 && below(3)) {
      const moved = one(...ruled);
      const { item } = lines[moved];
      return lines.with(moved, { level: "route", item: { ...item, issuers: item.issuers === "one" ? "two" : "one" } });
    }
    const at = one(...places(one("route", "route", "route", "route", "host", "issuer")));
    const { level, item } = lines[at];
    const set = (next) => (lines[at] = { ...lines[at], item: next });
    const { public: _a, require: _b, claims: _c, anyOf: _d, authenticated: _e, deny: _f, ...rest } = item;
    const likely = Object.keys(this.choices(level, item));
    const key = one(one(...likely), one(...likely), one(...this.keysOf(level)));
    const toggle = () => set({ ...item, [key]: key in item && below(2) ? undefined : this.valueOf(level, key, item) });
    const withFewer = () => set({ ...item, claims: Object.fromEntries(Object.entries(item.claims ?? {}).slice(1)) });
    const edits = {
      issuer: [
        toggle,
        () => set(this.issuer()),
        () => set(rest),
        () => set({ ...item, claims: this.entries("", false) }),
      ],
      host: [toggle],
      route: [
        toggle,
        toggle,
        withFewer,
        () => set({ ...item, issuers: this.valueOf(level, "issuers", item) }),
        () => {
          const [first] = Object.entries(item.claims ?? {});
          lines[0] = { ...lines[0], item: { ...lines[0].item, claims: first && Object.fromEntries([first]) } };
          withFewer();
        },
        () => set({ ...rest, ...this.rule(item.path) }),
        () => set({ ...rest, ...this.rule(item.path) }),
        () => set({ ...item, path: this.path() }),
        () => lines.splice(at, 0, { level, item: this.route() }),
        () => lines.splice(at, 1),
        () => lines[at + 1].level === level && lines.splice(at, 2, lines[at + 1], lines[at]),
      ],
    };
    one(...edits[level])();
    return lines;
  }

  /** Takes keys off each line that does not load, or writes it anew. Undefined if that does not help. */
  loaded(given) {
    let draft = given;
    for (let round = 0; round < 12; round++) {
      const { text, owners } = print(draft);
      const { config, problems } = parseConfig("t.yaml", text, {});
      const errors = problems.filter(({ severity }) => severity === "error");
      if (errors.length === 0) return { draft, text, config };
      const faulty = new Set(errors.map(({ line }) => owners[line - 1]));
      const said = errors.map(({ message }) => message).join();
      draft = draft.map((line) => (faulty.has(line) ? { ...line, item: this.mended(line, said) } : line));
    }
    return undefined;
  }

  mended({ level, item }, said) {
    const optional = Object.keys(item).filter(
      (key) => !WRITTEN_ELSEWHERE.test(key) && !(level === "host" && /^(?:backend|issuers)$/.test(key)),
    );
    const named = optional.filter((key) => said.includes(key));
    if (optional.length > 0) {
      const { [this.random.one(...(named.length > 0 ? named : optional))]: _dropped, ...rest } = item;
      return rest;
    }
    if (level === "invariant") return { ...item, needs: this.rule(item.path, true) };
    return level === "route" ? this.route() : level === "issuer" ? this.issuer() : this.withKeys("host", {});
  }

  /** A table that loads, and the same after a small edit. */
  pair() {
    for (let tries = 0; tries < 1000; tries++) {
      const first = this.loaded(this.draft());
      const second = first && this.loaded(this.edited(first.draft));
      if (second) return [first, second];
    }
    throw new Error(`no table loads with the issuers ${JSON.stringify(this.kinds)}`);
  }
}

function print(draft) {
  const [lines, owners] = [
    ["listen: 127.0.0.1:0", "publicPort: 443", "trustedProxies: 127.0.0.1", "issuers:"],
    Array(4),
  ];
  for (const [at, line] of draft.entries()) {
    const { level, name, item } = line;
    const json = JSON.stringify(item);
    const before = draft[at - 1]?.level;
    const own = {
      issuer: [`  ${name}: ${json}`],
      host: [
        ...(before === "issuer" ? ["hosts:"] : []),
        `  "${name}":`,
        ...Object.entries(JSON.parse(json)).map(([key, value]) => `    ${key}: ${JSON.stringify(value)}`),
        "    routes:",
      ],
      route: [`      - ${json}`],
      invariant: [...(before === "invariant" ? [] : ["invariants:"]), `  - ${json}`],
    }[level];
    lines.push(...own);
    owners.push(...own.map(() => line));
  }
  return { text: lines.join("\n"), owners };
}
