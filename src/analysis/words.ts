import { callText } from "../policy/mcp.ts";
import { backendsOf, type Route } from "../policy/table.ts";
import { templateText } from "../policy/template.ts";
import type { Caller, TokenDescription } from "./request/simulate.ts";

/** A token's or a table's text must not steer the terminal. */
export function printable(text: string): string {
  return text.replace(/\p{Cc}/gu, "\ufffd");
}

export function aligned(rows: readonly (readonly string[])[]): string {
  const widths = rows[0]!.map((_, column) => rows.reduce((widest, row) => Math.max(widest, row[column]!.length), 0));
  return rows
    .map((row) =>
      printable(
        row
          .map((cell, column) => cell.padEnd(widths[column]!))
          .join("  ")
          .trimEnd(),
      ),
    )
    .join("\n");
}

export function methodsText(methods: Iterable<string> | undefined): string {
  return methods ? [...methods].join(",") : "*";
}

export function backendsText(route: Route): string {
  return route.access.deny ? "-" : (answerText(route) ?? urlsText(route));
}

/** The proxy's own answer: `redirect 308 /new`. Undefined for a route that forwards. */
export function answerText({ action }: Route): string | undefined {
  if (action.kind === "forward") return undefined;
  if (action.kind === "respond") return `respond ${action.status}`;
  const { status, origin = "", path, query, fragment } = action;
  return `redirect ${status} ${origin}${templateText([...path, ...query, ...fragment])}`;
}

function urlsText(route: Route): string {
  return backendsOf(route)
    .map(({ origin, basePath }) => origin + basePath)
    .join(", ");
}

export function callerText(caller: Caller): string {
  const { from, tool } = caller;
  const at = from === undefined ? "" : `, at the address ${from}`;
  return tokenText(caller) + at + (tool === undefined ? "" : `, ${callText(tool)}`);
}

function tokenText({ labels, claims, issuer, session }: TokenDescription): string {
  if (!labels && !claims) return "no token";
  const parts = Object.entries({ labels, claims }).filter(([, held]) => Object.keys(held ?? {}).length > 0);
  const listed = parts.map(([name, held]) => `${name} ${JSON.stringify(held)}`).join(" and ");
  const holds = session ? `a session${listed && ` with ${listed}`}` : listed || "any token";
  return issuer === undefined || issuer === "default" ? holds : `${holds} from ${issuer}`;
}

export function loginText(login: readonly string[] | undefined): string {
  return login ? ` (sign in at ${login.join(" or ")})` : "";
}
