import { parseDuration } from "../../base/duration.ts";
import { badRequest } from "../model/api-error.ts";

const DEFAULT = 10 * 60_000;

/** A token's lifetime in milliseconds, from what was asked for. */
export function lifetimeOf(text: string | undefined, max: number): number {
  if (text === undefined) return Math.min(DEFAULT, max);
  const lifetime = parseDuration(text);
  if (!lifetime) throw badRequest('"lifetime" must be a duration above zero, such as 1h30m10s');
  if (lifetime > max) throw badRequest(`"lifetime" may be ${max / 1000}s at most`);
  return lifetime;
}
