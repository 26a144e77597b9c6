import type { Refusal } from "../policy/refusal.ts";

export function refusalBody({ error, message }: Refusal): Buffer {
  return Buffer.from(`${JSON.stringify({ error, message })}\n`);
}

export function refusalHeaders(refusal: Refusal): string[] {
  const headers = [
    "Content-Type",
    "application/json",
    "Cache-Control",
    "no-store",
    "X-Content-Type-Options",
    "nosniff",
  ];
  const challenge = challengeFor(refusal);
  if (challenge !== undefined) headers.push("WWW-Authenticate", challenge);
  return [...headers, ...refusal.headers];
}

/** RFC 6750 §3. A request with no token gets no error code. */
function challengeFor({ status, error, message }: Refusal): string | undefined {
  if (error === "token_missing") return 'Bearer realm="jwtd"';
  if (error === "insufficient_scope") return 'Bearer realm="jwtd", error="insufficient_scope"';
  if (status !== 401) return undefined;
  return `Bearer realm="jwtd", error="invalid_token", error_description="${message.replace(/[^ !#-[\]-~]/g, "'")}"`;
}
