import type { Refusal } from "../http/refusal.ts";
import type { Credential } from "../policy/token-rule.ts";

/** A credential, or why there is none. It is a promise only if something must be verified or fetched. */
export type Authentication = Authenticated | Refusal | Promise<Authenticated | Refusal>;

/** A credential that a live request showed. A request holds on to it until its answer has ended. */
export interface Authenticated extends Credential {
  /** For an API key of the table's own issuer, the id that `key list` shows. */
  readonly keyId?: string;
  /** What has become of it since: itself, a successor with other claims, or why it has ended. A token's `exp` is left to the caller. */
  readonly recheck: (now: number) => Authentication;
}
