// Joins the issuer's store to the policy commands.
import type { Explanation } from "../../analysis/explain.ts";
import { explainFor } from "../../analysis/people/own-people.ts";
import { People, storeIssuer } from "../../analysis/people/people.ts";
import type { Caller } from "../../analysis/request/simulate.ts";
import { quote, UserError } from "../../base/errors.ts";
import type { Config } from "../../config/config.ts";
import { StoreHolders } from "../../issuer/live/obtainable.ts";
import { ApiError } from "../../issuer/model/api-error.ts";
import { readSnapshot } from "../../issuer/store/open.ts";
import { claimsAtBest } from "../../issuer/tokens/entitlement.ts";
import { tableView } from "../../service/table-view.ts";

export async function peopleOf(config: Config, store: string, issuerName: string | undefined): Promise<People> {
  const issuer = storeIssuer(config.table, issuerName);
  const snapshot = await readSnapshot(store).catch((error: unknown) => {
    throw error instanceof ApiError ? new UserError(error.detail ?? error.message) : error;
  });
  return new People(config.table, new StoreHolders(snapshot, issuer.isOwn ? tableView(config) : undefined), issuer);
}

/** What the console says of this user and this request. */
export async function explainUser(
  config: Config,
  store: string,
  name: string,
  method: string,
  url: string,
  caller: Caller,
): Promise<Explanation> {
  if (!config.own) {
    throw new UserError('--user needs a table whose issuer has a "store". For any other store, use "who"');
  }
  const snapshot = await readSnapshot(store);
  const user = snapshot.user.get(name);
  if (user === undefined) throw new UserError(`the store has no user ${quote(name)}`);
  const rights = user.groups.map((group) => snapshot.group.get(group)?.rights ?? {});
  return explainFor(config.table, method, url, claimsAtBest(user, rights), caller);
}
