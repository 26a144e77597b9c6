#!/usr/bin/env node
import { existsSync } from "node:fs";
import { Option } from "commander";
import { catching } from "../base/errors.ts";
import { createLog, LogSink } from "../base/log.ts";
import { settingOf } from "../issuer/db/store.ts";
import { parseIssuerUrl } from "../issuer/http/issuer-url.ts";
import { checkResource } from "../issuer/model/clients.ts";
import { type IssuerSettings, startIssuer } from "../issuer/standalone.ts";
import { storeKind } from "../issuer/store/open.ts";
import { keysInFiles, Signer } from "../issuer/tokens/signer.ts";
import { currentKeys } from "../issuer/tokens/signing-keys.ts";
import * as flag from "./common/flags.ts";
import { openNamedStore } from "./common/open-store.ts";
import { createProgram, run } from "./common/program.ts";
import { exitOnSignal } from "./common/signals.ts";

interface Flags extends Omit<IssuerSettings, "admin" | "oauth" | "trustedProxies"> {
  readonly trustedProxies?: string[];
  readonly key?: string;
  readonly retiredKey?: string[];
  readonly config: string;
  readonly state?: string;
  readonly issuer: string;
  readonly adminService: string;
  readonly adminLabel: string;
  readonly openAdmin?: boolean;
  readonly oauth?: boolean;
  readonly openRegistration?: string[];
}

const HOUR = 3_600_000;
const KEY_FILE = "/etc/jwtd/jwtd.key";
/** A proxy on the same machine is the usual set-up. Its clients would otherwise share one count of failures. */
const LOOPBACK = ["127.0.0.0/8", "::1"];

const program = createProgram(
  "jwtd",
  "A small token issuer, with users, groups and rights.",
  "--config store.yml --key certs/jwtd.key --listen 127.0.0.1:8080",
)
  .option(
    "-k, --key <file>",
    `the private key that signs: RSA, EC or Ed25519 (default: ${KEY_FILE}, or else the store's own keys)`,
  )
  .option("--retired-key <file>", "an earlier key whose tokens stay good; may be repeated", flag.list)
  .addOption(flag.storeOption())
  .addOption(flag.stateOption())
  .addOption(
    new Option("--listen <address>", "where to serve plain HTTP").argParser(flag.address).default({ port: 80 }, ":80"),
  )
  .option("--issuer <name>", "the tokens' iss; with --oauth, the URL that browsers use", "jwtd")
  .option("--oauth", "also be an OAuth 2.1 and OpenID Connect provider, with pages to sign in")
  .option(
    "--open-registration <resource>",
    "let clients register themselves for this URL; may be repeated",
    flag.repeated,
  )
  .addOption(
    new Option("--max-lifetime <duration>", "the most that a login may ask for")
      .argParser(flag.duration)
      .default(24 * HOUR, "24h"),
  )
  .addOption(
    new Option("--refresh-lifetime <duration>", "how long after a login it can be refreshed")
      .argParser(flag.duration)
      .default(720 * HOUR, "720h"),
  )
  .addOption(new Option("--token-format <format>", "what /token answers").choices(["bare", "json"]).default("bare"))
  .option("--trusted-proxies <networks>", "whose X-Forwarded-For is believed (default: loopback)", flag.networks)
  .option("--admin-service <name>", "the service that an admin's token is for", "jwtd")
  .option("--admin-label <key=value>", "the label that it holds", "scope=admin")
  .option("--open-admin", "let anyone make admin calls")
  .action(async (flags: Flags) => {
    const [, key, value] =
      /^([^=]+)=(.+)$/.exec(flags.adminLabel) ?? program.error("error: --admin-label takes KEY=VALUE");
    const admin = flags.openAdmin ? undefined : { service: flags.adminService, labels: { [key!]: value! } };
    if (flags.openRegistration && !flags.oauth) program.error("error: --open-registration needs --oauth");
    const oauth = flags.oauth
      ? catching(
          () => ({
            url: parseIssuerUrl(flags.issuer),
            openResources: flags.openRegistration?.map(checkResource) ?? [],
          }),
          (message) => program.error(`error: ${message}`),
        )
      : undefined;
    const hasStoreKeys = flags.key === undefined && !existsSync(KEY_FILE) && storeKind(flags.config) !== "yaml";
    if (hasStoreKeys && flags.retiredKey) program.error("error: --retired-key needs --key");
    const inFiles = hasStoreKeys ? undefined : keysInFiles(flags.key ?? KEY_FILE, flags.retiredKey);
    const store = await openNamedStore(flags.config, { state: flags.state });
    const sink = new LogSink(process.stdout);
    const start = async (): ReturnType<typeof startIssuer> => {
      const isNamed = program.getOptionValueSource("issuer") !== "default";
      const name = (hasStoreKeys && !isNamed && (await settingOf(store, "issuer"))) || flags.issuer;
      const settings = { ...flags, admin, oauth, hasStoreKeys, trustedProxies: flags.trustedProxies ?? LOOPBACK };
      return startIssuer(store, new Signer(name, inFiles ?? (await currentKeys(store))), settings, createLog(sink));
    };
    const started = start();
    // The store is watched, so there is nothing to reload; but operators send this to every daemon.
    process.on("SIGHUP", () => undefined);
    exitOnSignal(sink, async () => (await started)());
    await started.catch(async (error: unknown) => {
      await store.close();
      throw error;
    });
  });

await run(program);
