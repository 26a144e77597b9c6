import { parseDuration } from "./duration.ts";
import { quote, UserError } from "./errors.ts";

const DATE = /^(\d{4}-\d\d-\d\d)(?:[T ](\d\d:\d\d(?::\d\d(?:\.\d+)?)?) ?(Z|UTC|[+-]\d\d:?\d\d)?)?$/i;

/** A date, which begins at midnight UTC, or a duration from `now`: forwards, or with `sign` -1 backwards. */
export function parseWhen(text: string, now: number, sign: 1 | -1 = 1): number {
  const duration = parseDuration(text.trim().replace(/^(\d+) ?w$/, (_, weeks: string) => `${7 * Number(weeks)}d`));
  if (duration && duration < 100 * 365 * 86_400_000) return Math.round(now + sign * duration);
  const [, day, time, zone] = DATE.exec(text.trim()) ?? [];
  if (time !== undefined && zone === undefined) {
    throw new UserError(`${quote(text)} names no time zone: end it in Z, or in an offset such as +01:00`);
  }
  const parsed = Date.parse(`${day}T${time ?? "00:00"}${zone?.replace(/^(?:z|utc)$/i, "Z") ?? "Z"}`);
  // Date.parse rolls 30 February over into March.
  if (!Number.isNaN(parsed) && new Date(day!).toISOString().startsWith(day!)) return parsed;
  throw new UserError(`${quote(text)} is no duration such as 7d or 12h, and no date such as 2030-01-31`);
}
