import { tokensAt } from "../../auth/extract.ts";
import { Refusal } from "../../http/refusal.ts";
import { locationText } from "../../policy/table.ts";
import type { RequestContext } from "../request/context.ts";

/** An outer proxy cannot be told to remove a Basic password, a subprotocol or a token beside a session, and its backend might believe any. */
export function refuseUnjudgedTokens({ match, head, token, credential }: RequestContext): Refusal | undefined {
  const locations = match.host.tokenLocations.filter(({ kind }) => kind !== "session");
  if (credential instanceof Refusal) return undefined;
  if (!credential.isSession && !locations.some(({ kind }) => kind === "basic" || kind === "subprotocol")) {
    return undefined;
  }
  const other = locations.find((location) =>
    tokensAt(location, head, match.target.query).some((each) => each !== "" && each !== token),
  );
  return other && new Refusal("bad_request", `the request has a second credential, in ${locationText(other)}`);
}
