/** How repeated failures are slowed. Times are in milliseconds. */
export interface BackOff {
  readonly free: number;
  readonly firstDelay: number;
  readonly maxDelay: number;
  readonly forgetAfter: number;
}

export interface Failures {
  readonly count: number;
  readonly last: number;
}

/** The count that still stands. */
export function recentFailures(failures: Failures | undefined, { forgetAfter }: BackOff, now: number): number {
  return failures && now - failures.last <= forgetAfter ? failures.count : 0;
}

/** How long the next try must wait. Each failure past the free ones doubles that. */
export function delayLeft(failures: Failures | undefined, rule: BackOff, now: number): number {
  const excess = recentFailures(failures, rule, now) - rule.free;
  const delay = Math.min(rule.firstDelay * 2 ** excess, rule.maxDelay);
  return excess < 0 ? 0 : Math.min(delay, Math.max(0, failures!.last + delay - now));
}
