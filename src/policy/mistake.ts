/** Text that a person wrote is not usable. The message says what to write instead; whoever catches it adds the place. */
export class Mistake extends Error {
  /** What only an operator may learn. */
  readonly detail: string | undefined = undefined;
}

/** Quotes a person's text for a message: on one line, and of bounded length. */
export function quote(text: string): string {
  return JSON.stringify(text.length > 120 ? `${text.slice(0, 120)}…` : text);
}

export function messageOf(error: unknown): string {
  if (error instanceof AggregateError) return error.errors.map(messageOf).join("; ");
  if (error instanceof Mistake) return error.detail ?? error.message;
  return error instanceof Error ? error.message : String(error);
}

/** Runs `work`, and hands the message of a Mistake that it throws to `report`. */
export function catching<T>(work: () => T, report: (message: string) => undefined): T | undefined {
  try {
    return work();
  } catch (error) {
    if (error instanceof Mistake) return report(error.message);
    throw error;
  }
}
