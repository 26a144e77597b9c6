import { TokenCache } from "../auth/jwt/cache.ts";
import { readIssuers } from "../auth/tokens/issuer-files.ts";
import { Remotes } from "../auth/tokens/remotes.ts";
import type { OwnIssuer } from "../auth/session/own-issuer.ts";
import { Tokens } from "../auth/tokens/tokens.ts";
import { Files } from "../base/files.ts";
import type { Config } from "../config/config.ts";
import { FileReader } from "../config/file-reader.ts";
import { issuersOf } from "../policy/access.ts";
import { authorize, authorizeCall, barrier, type Decision, NO_TOKEN } from "../policy/authorize.ts";
import type { Match } from "../policy/match.ts";
import { withTools } from "../policy/mcp.ts";
import { throwErrors } from "../yaml/source.ts";
import type { Caller } from "./request/simulate.ts";

/** Decides on a real token as the server would, reading or fetching the keys that it takes. */
export async function decideOnToken(
  config: Config,
  match: Match,
  token: string,
  { from: client, tool }: Caller,
  own?: OwnIssuer,
): Promise<Decision> {
  if (barrier(match, { client })) return authorize(match, { client, credential: NO_TOKEN, now: Date.now() });
  const asked = new Set(match.obligations.flatMap(({ route }) => issuersOf(route.access)));
  const issuers = config.issuers.filter(
    ({ issuer, written }) => asked.has(issuer) || (asked.size > 0 && written.revocations),
  );
  const reader = new FileReader(new Files(), []);
  const setups = readIssuers({ ...config, issuers }, reader);
  throwErrors(reader.problems);
  const remotes = new Remotes(() => undefined);
  try {
    const credential = await new Tokens(remotes.use(setups, own), new TokenCache(1)).authenticate(
      token,
      withTools(match, tool === undefined ? [] : [tool]).obligations,
    );
    return authorizeCall(match, { client, credential, now: Date.now() }, tool);
  } finally {
    remotes.close();
  }
}
