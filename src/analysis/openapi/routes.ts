// Writes a specification's operations as routes, and has `check` go over them before anyone else does.
import { UserError } from "../../base/errors.ts";
import { groupBy } from "../../base/memo.ts";
import { parseConfig } from "../../config/load.ts";
import type { PathPattern } from "../../policy/path-pattern.ts";
import { SCOPE_WORD } from "../../policy/scopes.ts";
import { formatProblem, throwErrors } from "../../yaml/source.ts";
import { check } from "../check/check.ts";
import type { CodedProblem } from "../check/warning.ts";
import { byOutline } from "../outline-index.ts";
import { boundOf, keyOf } from "../request/outline.ts";
import { METHODS, type Operation, type Security, simplified, type Specification } from "./operations.ts";

const MAX_COMMENT = 300;
/** Operations that share a path and a method multiply their alternatives. */
const MAX_COMBINED = 1000;
const TRIAL = "cert: key.pem\nhosts:\n  api.test:\n    backend: http://127.0.0.1:1\n    routes:\n";
const FIRST_LINE = TRIAL.split("\n").length;

interface Draft {
  readonly path: PathPattern;
  readonly methods: readonly string[];
  /** With no alternative, it is closed. */
  readonly security: Security;
  readonly comments: string[];
  readonly ignore: Set<string>;
}

export function routesFor({ title, operations, notes }: Specification): string {
  let drafts = [...groupBy(operations, ({ path }) => keyOf(path)).values()].flatMap(draftsAt);
  let problems = problemsOf(drafts);
  const leaking = new Set(
    problems
      .filter(({ code }) => code === "method_falls_through")
      .map(({ line }) => keyOf(drafts[line - FIRST_LINE]!.path)),
  );
  if (leaking.size > 0) problems = problemsOf((drafts = withClosedMethods(drafts, leaking)));
  for (const { line, code, severity, message } of problems) {
    const draft = drafts[line - FIRST_LINE]!;
    // The specification's own text is meant, however odd it looks. A hole is left for its reader to see.
    if (severity === "warning" || code === "suspicious_path") draft.ignore.add(code!);
    if (!code!.startsWith("suspicious_")) draft.comments.push(message);
  }
  const head = [
    `The routes of ${title || "an API"}, from its OpenAPI file. A variable stands for one segment of a path.`,
    ...notes,
  ];
  const depth = sharedDepth(drafts);
  const groups = groupBy(drafts, ({ path }) => path.source.split("/")[depth]?.replace(/<[^>]*>/g, "<>"));
  const blocks = [...groups.values()].map((group) =>
    group.map((draft) => `${routeText(draft)} # ${comment(draft.comments.join("; "))}`).join("\n"),
  );
  return `${head.map((line) => `# ${comment(line)}\n`).join("")}\n${blocks.join("\n\n")}\n`;
}

/** The first segment in which the paths differ. */
function sharedDepth(drafts: readonly Draft[]): number {
  const [first = [], last = []] = [drafts[0]!, drafts.at(-1)!].map(({ path }) => path.source.split("/"));
  return Math.max(
    1,
    last.findIndex((segment, at) => segment !== first[at]),
  );
}

/** One route for each rule among the operations of one path. */
function draftsAt(operations: readonly Operation[]): Draft[] {
  const { path } = operations[0]!;
  const byMethod = [...groupBy(operations, ({ method }) => method)]
    .sort(([a], [b]) => METHODS.indexOf(a.toLowerCase()) - METHODS.indexOf(b.toLowerCase()))
    .map(([method, all]) => {
      const security = all.reduce<Security>((sum, each) => both(sum, each), "public");
      const notes = all.flatMap((each) => each.notes);
      if (all.length > 1) {
        notes.push(`${all.length} operations share ${method} here, so a request needs what each asks`);
      }
      if (security === "public") return { method, all, security, notes };
      const writable = security.filter((scopes) => scopes.every((scope) => isWritable(scope, path)));
      if (writable.length < security.length) {
        notes.push("an alternative is left out, since a rule cannot ask for its scope");
      }
      return { method, all, security: writable, notes };
    });
  return [...groupBy(byMethod, ({ security }) => JSON.stringify(security)).values()].map((same) => {
    const methods = same.map(({ method }) => method);
    const names = [...new Set(same.flatMap(({ all }) => all.map(({ name }) => name)))].join(", ");
    return {
      path,
      methods: methods.filter((method) => method !== "HEAD" || !methods.includes("GET")),
      security: same[0]!.security,
      comments: [names, ...new Set(same.flatMap(({ notes }) => notes))],
      ignore: new Set<string>(),
    };
  });
}

function both(a: Security, { security: b, place }: Operation): Security {
  if (a === "public" || b === "public") return a === "public" ? b : a;
  if (a.length * b.length <= MAX_COMBINED) return simplified(a.flatMap((one) => b.map((other) => [...one, ...other])));
  throw new UserError(
    formatProblem({ ...place, severity: "error", message: "too many operations share this path and method" }),
  );
}

/** A token's scopes are words, and a rule would take `<name>` for a variable, or `{name}` for a slip. */
function isWritable(scope: string, { names }: PathPattern): boolean {
  return SCOPE_WORD.test(scope) && !/<[\w-]+>/.test(scope) && !names.some((name) => scope.includes(`{${name}}`));
}

/** `DELETE /users/me` is no operation, and must not pass under the weaker rule of `DELETE /users/<id>`. */
function withClosedMethods(drafts: readonly Draft[], leaking: ReadonlySet<string>): Draft[] {
  const meeting = byOutline([...drafts.keys()], (at) => boundOf(drafts[at]!.path));
  return drafts.flatMap((draft, at) => {
    const key = keyOf(draft.path);
    if (!leaking.has(key) || (drafts[at + 1] && keyOf(drafts[at + 1]!.path) === key)) return [draft];
    const near = meeting(boundOf(draft.path));
    const own = near.filter((each) => keyOf(drafts[each]!.path) === key).flatMap((each) => drafts[each]!.methods);
    const later = new Set(near.filter((each) => each > at).flatMap((each) => drafts[each]!.methods));
    const methods = [...later].filter((method) => !own.includes(method) && !(method === "HEAD" && own.includes("GET")));
    const comments = ["no operation: a wider path below would take these under a weaker rule"];
    return methods.length === 0
      ? [draft]
      : [draft, { path: draft.path, methods, security: [], comments, ignore: new Set<string>() }];
  });
}

function problemsOf(drafts: readonly Draft[]): CodedProblem[] {
  const { config, problems } = parseConfig(
    "the routes",
    TRIAL + drafts.map((each) => `      ${routeText(each)}\n`).join(""),
    {},
  );
  throwErrors(problems);
  return check(config!, new Map(), 0).filter(({ line }) => line >= FIRST_LINE);
}

function routeText({ path, methods, security, ignore }: Draft): string {
  const ignored = ignore.size > 0 ? `, ignore: [${[...ignore].join(", ")}]` : "";
  return `- { path: ${scalar(path.source)}, exact: true, methods: [${methods.join(", ")}], ${ruleText(security)}${ignored} }`;
}

function ruleText(security: Security): string {
  if (security === "public") return "public: true";
  if (security.length !== 1) {
    return security.length === 0
      ? "deny: true"
      : `anyOf: [${security.map((scopes) => `{ ${ruleText([scopes])} }`).join(", ")}]`;
  }
  const scopes = security[0]!.map((scope) => scalar(scope.replaceAll("$", "$$$$")));
  if (scopes.length === 0) return "authenticated: true";
  return `claims: { scope: ${scopes.length === 1 ? scopes[0] : `{ all: [${scopes.join(", ")}] }`} }`;
}

function scalar(text: string): string {
  return /^[/a-z][\w/.<>-]*$/i.test(text) && !/^(?:null|true|false)$/i.test(text) ? text : JSON.stringify(text);
}

/** On one line, and with nothing that steers a terminal or an editor. */
function comment(text: string): string {
  const plain = text.replace(/[\p{C}\p{Z}]+/gu, " ").trim();
  return plain.length > MAX_COMMENT ? `${Array.from(plain).slice(0, MAX_COMMENT).join("")}…` : plain;
}
