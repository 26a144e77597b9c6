// The issuer as the program `jwtd` runs it, on a port of its own and with the calls of the Go issuer and of authy.
import { once } from "node:events";
import type { Log } from "../base/log.ts";
import { type Address, formatAddress, listen, TrustedProxies } from "../http/address.ts";
import { authyApi } from "./authy-api/authy-api.ts";
import { authyLoginApi, PROFILE_CLAIMS, PROVIDER_CLAIMS } from "./authy-api/login-api.ts";
import { PasswordGate } from "./credentials/password-gate.ts";
import { accessApi } from "./go-api/access-api.ts";
import { adminApi } from "./go-api/admin-api.ts";
import { type AdminRule, checkAdmin } from "./go-api/guard.ts";
import { tokenApi, type TokenSettings } from "./go-api/token-api.ts";
import type { Api } from "./http/dispatch.ts";
import { feedEndpoints } from "./http/feed-endpoint.ts";
import { type IssuerUrl, underPath } from "./http/issuer-url.ts";
import { createRouter } from "./http/router.ts";
import { createApiServer } from "./http/server.ts";
import { Follower } from "./live/follower.ts";
import type { DocumentNetwork } from "./sign-in/parts.ts";
import type { OpenStore } from "./store/open-store.ts";
import { Issuance } from "./tokens/issuance.ts";
import { lifetimeOf } from "./tokens/lifetime.ts";
import type { Signer } from "./tokens/signer.ts";
import type { YamlMirror } from "./yaml/mirror.ts";

const GRACE = 30_000;

export interface IssuerSettings extends TokenSettings {
  readonly listen: Address;
  /** Undefined leaves the admin calls open. */
  readonly admin: AdminRule | undefined;
  readonly trustedProxies: readonly string[];
  /** With these, it is also an OAuth and OpenID Connect provider. */
  readonly oauth?: {
    readonly url: IssuerUrl;
    readonly openResources: readonly string[];
    readonly network?: DocumentNetwork;
  };
  /** It signs with the store's keys, whose tokens a table may trust. */
  readonly hasStoreKeys?: boolean;
}

/** Serves the issuer's API. It resolves to the way to stop it, which lets calls under way finish. */
export async function startIssuer(
  store: OpenStore,
  signer: Signer,
  settings: IssuerSettings,
  log: Log,
): Promise<() => Promise<void>> {
  const { admin, oauth, hasStoreKeys, maxLifetime, refreshLifetime } = settings;
  if (store.file) tellOfEdits(store.file, log);
  if (admin === undefined) log.warn("--open-admin: anyone who reaches this port can make users and rights");
  const follower = new Follower(store, log, { events: () => undefined }, hasStoreKeys ? signer : undefined);
  await follower.start();

  const stopping = new AbortController();
  const parts = { store, signer, tokens: new Issuance(store, signer, maxLifetime), gate: new PasswordGate(store) };
  const provider = oauth && (await import("./oauth/provider.ts"));
  const lifetimes = { lifetime: lifetimeOf(undefined, maxLifetime), refreshLifetime };
  const pages = provider?.providerEndpoints(
    await provider.partsOf({
      ...parts,
      ...oauth!,
      ...lifetimes,
      openResources: () => oauth!.openResources,
      table: () => undefined,
    }),
  );
  const reserved = [
    ...(oauth || hasStoreKeys ? PROVIDER_CLAIMS : []),
    ...(hasStoreKeys || (oauth && !store.isYaml) ? PROFILE_CLAIMS : []),
  ];
  const route = createRouter([
    ...(pages ?? []),
    ...tokenApi(parts, settings),
    ...feedEndpoints(store, stopping.signal),
    ...adminApi(store),
    ...accessApi(store),
    ...authyLoginApi(parts, maxLifetime, reserved),
    ...authyApi(store),
  ]);
  const api: Api = {
    route: oauth ? underPath(oauth.url, route) : route,
    guard: admin && ((authorization) => checkAdmin(parts.tokens, admin, authorization)),
    prepare: async () => store.file && store.catchUp(),
  };
  const server = createApiServer(api, new TrustedProxies(settings.trustedProxies), log);
  const address = await listen(server, settings.listen);
  server.on("error", (error) => log.error(`cannot accept a connection: ${error.message}`));
  log.info({ address: formatAddress(address), port: address.port }, "listening");

  return async () => {
    stopping.abort();
    const timer = setTimeout(() => server.closeAllConnections(), GRACE);
    await once(server.close(), "close");
    clearTimeout(timer);
    await follower.close();
    await store.close();
  };
}

function tellOfEdits(file: YamlMirror, log: Log): void {
  let warned: readonly string[] = [];
  const warn = (): void => {
    for (const warning of file.content.warnings) if (!warned.includes(warning)) log.warn(warning);
    warned = file.content.warnings;
  };
  file.onEdit = (problem) => {
    if (problem !== undefined) return log.error(`${problem}\nthe last good data keeps serving`);
    warn();
    log.info("reloaded");
  };
  warn();
}
