import { quote } from "../../base/errors.ts";
import type { Config } from "../../config/config.ts";
import { serverOf } from "../../policy/backend.ts";
import type { Invariant } from "../../policy/invariant.ts";
import { callText, featureOf } from "../../policy/mcp.ts";
import type { Issuer, Table } from "../../policy/table.ts";
import { accessOf, needsText } from "../invariants/needs.ts";
import { coversHost } from "../invariants/scope.ts";
import { keyOf } from "../request/outline.ts";
import { alone, implies } from "../solver/callers.ts";
import { fingerprint } from "./fingerprints.ts";

/** Rules are compared on one issuer that asks for nothing itself. */
const SOME_ISSUER: Issuer = {
  name: "",
  keySource: "",
  iss: undefined,
  isGitHub: false,
  isOwn: false,
  clientId: undefined,
  email: "plain",
  audienceClaim: "aud",
  discovered: false,
  rule: undefined,
  typ: undefined,
  maxAge: undefined,
  decrypts: undefined,
  introspect: undefined,
};

/** No one gains by these changes today, but a later edit could then pass that would have been refused. */
export function invariantDoubts(before: Config, after: Config): string[] {
  return before.invariants.flatMap((old) => {
    if (after.invariants.some((now) => coversRequests(now, old) && needsAsMuch(now, old, after.table))) return [];
    const now = after.invariants.find(({ name }) => name === old.name);
    const change = now
      ? `may be weaker: it was ${invariantText(old)}, and is ${invariantText(now)}`
      : `is dropped: it was ${invariantText(old)}`;
    return [`the invariant ${quote(old.name)} ${change}`];
  });
}

/** What is lost depends on every invariant that is new or changed, whatever its name. The text of one can be ambiguous. */
export function invariantsExtent(before: Config, after: Config): string {
  const [old, now] = [before, after].map(
    ({ invariants }) =>
      new Set(
        invariants.map(({ host, methods, path, backend, tool, needs }) =>
          fingerprint(host, methods, keyOf(path), path.names, backend && serverOf(backend), tool, needs),
        ),
      ),
  );
  const only = (own: Set<string>, other: Set<string>): Set<string> =>
    new Set([...own].filter((each) => !other.has(each)));
  return fingerprint(only(old!, now!), only(now!, old!));
}

export function invariantText({ host, methods, path, backend, tool, needs }: Invariant): string {
  const parts = [
    methods && [...methods].join("|"),
    (host ?? "") + path.source,
    path.exact && "(exact)",
    path.lookalikes === "segment" && "(lookalikes: segment)",
    backend && `at ${backend.origin}`,
    tool !== undefined && (featureOf(tool) ? callText(tool) : `calling ${tool}`),
  ];
  return `${parts.filter(Boolean).join(" ")} needs ${needsText(needs)}`;
}

function coversRequests(now: Invariant, old: Invariant): boolean {
  const [was, is] = [old, now].map(({ backend }) => backend && serverOf(backend));
  const isEverywhere = now.path.stem.length === 0 && !now.path.exact;
  return (
    (now.host === undefined || (old.host !== undefined && coversHost(now.host, old.host))) &&
    (!now.methods || (old.methods !== undefined && [...old.methods].every((method) => now.methods!.has(method)))) &&
    (now.tool === undefined || now.tool === old.tool) &&
    (isEverywhere ? is === undefined || is === was : is === was && keyOf(now.path) === keyOf(old.path))
  );
}

function needsAsMuch(now: Invariant, old: Invariant, table: Table): boolean {
  if (now.needs.deny) return true;
  const names = old.needs.issuers;
  if (names && !now.needs.issuers?.every((name) => names.includes(name))) return false;
  const [route] = [...table.hosts.values()].flatMap(({ routes }) => routes);
  if (route === undefined) return false;
  const [open, strict] = [now, old].map(({ path, needs }) =>
    alone(table, "host.invalid", {
      ...route,
      path,
      access: accessOf(needs, [{ issuer: SOME_ISSUER, audience: undefined }]),
    }),
  );
  return implies(open!, strict!);
}
