import type { Config } from "../../config/config.ts";
import { counterpart } from "../solver/callers.ts";
import { looserChecks } from "../request/token-checks.ts";
import type { ChangeList } from "./changes.ts";
import { fingerprint } from "./fingerprints.ts";

/** What a token must hold is for the search. Here are the changes of which no example can be given. */
export function compareIssuers(before: Config, after: Config, list: ChangeList): void {
  const gone = new Set(before.issuers);
  for (const { issuer, written } of after.issuers) {
    const where = `the issuer ${issuer.name}`;
    const old = before.issuers.find((each) => each.issuer === counterpart(before.table, issuer));
    if (old?.issuer.name !== issuer.name) list.add("the table", `issuer ${issuer.name}`, undefined, "declared");
    else gone.delete(old);
    if (old === undefined) continue;
    // The top-level `cert` is listed under its own name.
    list.compare(
      where,
      old.written,
      written,
      () => written.key !== undefined && written.key === after.written.cert && old.written.key === before.written.cert,
    );
    const checks = [old.issuer, issuer].map(({ typ, maxAge, decrypts, introspect }) => [
      typ,
      maxAge,
      decrypts,
      introspect,
    ]);
    list.doubt(
      looserChecks(old.issuer, issuer).map((what) => `${where} now takes ${what}`),
      () => fingerprint(checks),
    );
    if (old.issuer.keySource !== issuer.keySource) {
      list.doubt([`${where} has its keys from another source, which may hold other keys`], () =>
        fingerprint(old.issuer.keySource, issuer.keySource),
      );
    }
  }
  for (const { issuer } of gone) list.add("the table", `issuer ${issuer.name}`, "declared", undefined);

  // A feed binds every entry that shares the key, so it may move from one to another.
  for (const old of before.issuers.filter(({ written }) => written.revocations)) {
    const isKept = after.issuers.some(
      ({ issuer, written }) =>
        issuer.keySource === old.issuer.keySource &&
        written.revocations === old.written.revocations &&
        written.maxStale <= old.written.maxStale,
    );
    if (isKept) continue;
    const feeds = after.issuers
      .filter(({ issuer }) => issuer.keySource === old.issuer.keySource || issuer.name === old.issuer.name)
      .map(({ written }) => [written.revocations, written.maxStale]);
    list.doubt(
      [`the revocations of the issuer ${old.issuer.name} are not followed as before, so revoked tokens may pass`],
      () => fingerprint(old.written.revocations, old.written.maxStale, feeds),
    );
  }
}
