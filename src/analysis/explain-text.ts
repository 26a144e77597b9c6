import { quote } from "../base/errors.ts";
import { featureOf } from "../policy/mcp.ts";
import { type Assessment, describeFinding } from "../policy/rule.ts";
import type { Explanation } from "./explain.ts";
import { limitLines, responseLines } from "./handling.ts";
import { aligned } from "./words.ts";

const mark = (met: boolean): string => (met ? "✓" : "✗");

export function explanationText(explanation: Explanation): string {
  const { decision, status, error, message, request, route, variables, checks, answer, backend } = explanation;
  const rows = [[decision.toUpperCase(), error ? `${status} ${error}: ${message}` : `${status}`]];
  const add = (label: string, lines: readonly string[]): number =>
    rows.push(...lines.map((line, at) => [at === 0 ? label : "", line]));
  add("request", [`${request.method} ${request.host ?? ""}${request.path ?? ""}`]);
  const values = Object.entries(variables).map(([name, value]) => `, ${name} = ${quote(value)}`);
  if (route) {
    add("route", [`${route.path} (line ${route.line})${values.join("")}${checks.length === 0 ? ", public" : ""}`]);
  }
  for (const check of checks) {
    if (check.guard) add("guard", [`${check.route.path} (line ${check.route.line}), which this path looks like`]);
    if (check.tool !== undefined) {
      add(featureOf(check.tool) ? "uses" : "tool", [featureOf(check.tool) ?? quote(check.tool)]);
    }
    add(
      "needs",
      check.tool !== undefined && error === "bad_request" ? ["✗ its name as the table has it"] : needsLines(check),
    );
  }
  if (error === "insufficient_scope" && checks.find((check) => check.refusal !== undefined)?.assessment?.met) {
    add("identity", [`✗ ${message}`]);
  }
  if (explanation.login) {
    const at = explanation.login.join(" or ");
    add("login", [
      error === "token_missing" && request.method === "GET"
        ? `a browser is sent to sign in at ${at}`
        : `a session from ${at} counts as a token`,
    ]);
  }
  add("hint", explanation.hints ?? []);
  const headers = Object.entries(backend?.headers ?? {}).map(([name, value]) =>
    value === null ? `no ${name}` : `${name}: ${value}`,
  );
  if (backend?.assertion) headers.push(`X-Jwtd-Assertion, with ${["sub", ...backend.assertion].join(", ")}`);
  if (backend?.forwardToken !== undefined) {
    headers.push(backend.forwardToken ? "the token, or a session's access token" : "no token (forwardToken: false)");
  }
  if (backend) add("backend", [...backend.urls.map((url) => `${request.method} ${url}`), ...headers]);
  if (answer) {
    add("answer", ["location" in answer ? `redirect to ${answer.location}` : `${answer.type}, ${quote(answer.body)}`]);
  }
  if (!error) add("limit", limitLines(explanation));
  add("response", responseLines(explanation));
  return aligned(rows);
}

function needsLines({ deny, allowFrom, issuer, assessment, refusal }: Explanation["checks"][number]): string[] {
  if (deny) return ['✗ no one passes "deny"'];
  const lines = allowFrom ? [`${mark(allowFrom.met)} an address in ${allowFrom.networks.join(", ")}`] : [];
  if (assessment) return [...lines, `✓ a valid token from ${issuer}`, ...assessmentLines(assessment)];
  return refusal === undefined || allowFrom?.met === false ? lines : [...lines, `✗ a valid token: ${refusal}`];
}

function assessmentLines({ findings, anyOf }: Assessment): string[] {
  const lines = findings.map(
    (finding) =>
      `${mark(finding.met)} ${describeFinding(finding)}; the token has ${finding.held.map(quote).join(", ") || "none"}`,
  );
  if (anyOf.length === 0) return lines;
  const branches = anyOf.flatMap((branch) => {
    const [first = "✓ any token", ...rest] = assessmentLines(branch);
    return [`  - ${first}`, ...rest.map((line) => `    ${line}`)];
  });
  return [...lines, `${mark(anyOf.some(({ met }) => met))} one of`, ...branches];
}
