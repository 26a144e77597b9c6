import { looksAtTokens } from "../../policy/access.ts";
import { type Host, isAmbient } from "../../policy/table.ts";

/** Why a page of another site may newly act as whoever visits it. A script that brings its own token gains nothing. */
export function originDoubts(where: string, old: Host, now: Host): string[] {
  const { cors } = now;
  if (cors === undefined) return [];
  const [before, after] = [old.cors?.methods, cors.methods];
  const hasMoreMethods = before !== undefined && (after?.some((method) => !before.includes(method)) ?? true);
  const gainers = [...cors.origins].filter((origin) => {
    const had = powersOf(old, origin);
    return powersOf(now, origin).some((power) => !had.includes(power) || (power === "read" && hasMoreMethods));
  });
  return gainers.length === 0
    ? []
    : [`pages of ${gainers.join(", ")} can now do more on ${where} with their visitors' cookies`];
}

/** A listed origin passes the check against forged requests even without `credentials`, which lets it read answers. */
function powersOf({ cors, tokenLocations, keySchemes, routes }: Host, origin: string): ("read" | "write")[] {
  if (origin === "*" || !cors?.origins.has(origin)) return [];
  const takesCookie = (tokenLocations.some(isAmbient) || keySchemes.includes("basic")) && routes.some(looksAtTokens);
  return [...(cors.credentials ? ["read" as const] : []), ...(takesCookie ? ["write" as const] : [])];
}
