import { type Claims, isObject } from "../policy/claims.ts";
import { Refusal } from "../policy/refusal.ts";

/** What a token says of itself. None of it has been verified. */
export interface Decoded {
  readonly alg: string;
  readonly kid: string | undefined;
  readonly claims: Claims;
}

const COMPACT = /^([\w-]+)\.([\w-]+)\.([\w-]*)$/;
const utf8 = new TextDecoder("utf-8", { fatal: true });

const invalid = (fault: string): Refusal => new Refusal("token_invalid", `the token ${fault}`);

export function decodeToken(token: string): Decoded | Refusal {
  const parts = COMPACT.exec(token);
  const header = parts && parseObject(parts[1]!);
  const claims = parts && parseObject(parts[2]!);
  if (!header || !claims) return invalid("is not a JWT");
  const { alg, kid, crit } = header;
  if (typeof alg !== "string" || alg === "none" || parts[3] === "") return invalid("is not signed");
  if (kid !== undefined && typeof kid !== "string") return invalid("has a kid that is not text");
  // RFC 7515 §4.1.11: an extension that is not understood makes the token invalid.
  if (crit !== undefined) return invalid("needs an extension (crit) that is not supported");
  return { alg, kid, claims };
}

function parseObject(encoded: string): Record<string, unknown> | undefined {
  try {
    const text = utf8.decode(Buffer.from(encoded, "base64url"));
    const value: unknown = JSON.parse(text);
    if (!isObject(value)) return undefined;
    return /\d{16}/.test(text) ? { ...(JSON.parse(quoteLongIntegers(text)) as object), exp: value.exp } : value;
  } catch {
    return undefined;
  }
}

/** As numbers they would be rounded, and one user's id could equal another's. */
function quoteLongIntegers(json: string): string {
  return json.replace(/"(?:[^"\\]|\\.)*"|-?\d[\d.eE+-]*/g, (item) => (/^-?\d{16,}$/.test(item) ? `"${item}"` : item));
}
