// When a session is refreshed, and when it ends. Times are in milliseconds.
import type { ProviderGrant } from "./provider.ts";
import type { SessionRecord } from "./store.ts";

/** A refresh begins this long before it must be done, or after three quarters of the time if that is later. */
const REFRESH_AHEAD = 60_000;
/** A session's use is written down at most this many times in the `idle` period. */
const TOUCHES = 20;

/** While a provider fails, a session serves for this many `refresh` periods. Some fail in just that way for a removed person. */
const GRACE = 4;

/** The table's `sessions`. */
export interface Lifetimes {
  readonly idle: number;
  readonly max: number;
  readonly refresh: number;
}

/** When the session ends unless it is used again. */
export function expiryOf(
  { created, used, refreshed = Infinity, grant }: SessionRecord,
  { idle, max, refresh }: Lifetimes,
): number {
  const atProvider = grant.canRefresh
    ? Math.max(grant.refreshExpires ?? Infinity, grant.expires)
    : Math.min(grant.expires, refreshed + refresh);
  return Math.min(created + max, used + idle, atProvider);
}

export function refreshTime({ expires, refreshExpires = Infinity }: ProviderGrant, now: number): number {
  return aheadOf(Math.min(expires, refreshExpires), now);
}

function aheadOf(end: number, start: number): number {
  return end - Math.min(REFRESH_AHEAD, (end - start) / 4);
}

export function isRefreshDue(record: SessionRecord, { refresh }: Lifetimes, now: number): boolean {
  const { grant, created, refreshed = created, refreshAt, problem } = record;
  if (!grant.canRefresh) return false;
  // After a failure, `refreshAt` is the time of the next try. A clock that was set back must not put a refresh off.
  return (
    now >= refreshAt || now < refreshed - REFRESH_AHEAD || (!problem && now >= aheadOf(refreshed + refresh, refreshed))
  );
}

/** Until when it may serve without a refresh that succeeds. */
export function vouchedUntil({ grant, created, refreshed = created }: SessionRecord, { refresh }: Lifetimes): number {
  return Math.min(grant.expires, grant.canRefresh ? refreshed + GRACE * refresh : Infinity);
}

/** Whether a request must wait for the refresh. */
export function isOverdue(record: SessionRecord, lifetimes: Lifetimes, now: number): boolean {
  const { grant, created, refreshed = created, refreshAt, problem } = record;
  return (
    now >= vouchedUntil(record, lifetimes) ||
    (grant.canRefresh && now >= (problem ? refreshAt + REFRESH_AHEAD : refreshed + lifetimes.refresh))
  );
}

/** A request that fails for want of a refresh is no use of the session. */
export function isTouchDue(record: SessionRecord, lifetimes: Lifetimes, now: number): boolean {
  return now - record.used >= lifetimes.idle / TOUCHES && now < vouchedUntil(record, lifetimes);
}
