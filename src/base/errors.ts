import { redact } from "./redact.ts";

/** Text that a person wrote is not usable. The message says what to write instead; whoever catches it adds the place. */
export class UserError extends Error {
  /** What only an operator may learn. */
  readonly detail: string | undefined = undefined;
}

/** Quotes a person's text for a message: on one line, and of bounded length. */
export function quote(text: string): string {
  // The start of a token could no longer be told for one.
  const safe = text.length > 120 ? redact(text) : text;
  return JSON.stringify(safe.length > 120 ? `${safe.slice(0, 120)}…` : safe);
}

export function messageOf(error: unknown): string {
  if (error instanceof AggregateError) return error.errors.map(messageOf).join("; ");
  if (error instanceof UserError) return error.detail ?? error.message;
  return error instanceof Error ? error.message : String(error);
}

/** A TLS server's certificate comes from no authority that is trusted. */
export function isUnknownCa(error: unknown): boolean {
  const code = String((error as NodeJS.ErrnoException | undefined)?.code);
  return /^(?:UNABLE_TO_(?:VERIFY_LEAF_SIGNATURE|GET_ISSUER_CERT)|SELF_SIGNED_CERT|DEPTH_ZERO_SELF_SIGNED)/.test(code);
}

/** Runs `work`, and hands the message of a UserError that it throws to `report`. */
export function catching<T>(work: () => T, report: (message: string) => undefined): T | undefined {
  try {
    return work();
  } catch (error) {
    if (error instanceof UserError) return report(error.message);
    throw error;
  }
}
