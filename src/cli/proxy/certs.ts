// `jwtd-proxy certs`. It works on the stored state, so a running proxy need not be told.
import { statSync } from "node:fs";
import { messageOf, quote, UserError } from "../../base/errors.ts";
import { Files } from "../../base/files.ts";
import { createLog } from "../../base/log.ts";
import { printable } from "../../base/printable.ts";
import { type Config, stateLocationOf } from "../../config/config.ts";
import { FileReader } from "../../config/file-reader.ts";
import { loadConfig } from "../../config/load.ts";
import { hostName } from "../../http/host-name.ts";
import { openState } from "../../state/open.ts";
import { type AcmeSetup, readAcme } from "../../tls/acme-setup.ts";
import { Authority } from "../../tls/acme/authority.ts";
import type { Credentials } from "../../tls/certificate-files.ts";
import { readCertificates } from "../../tls/certificates.ts";
import { throwErrors } from "../../yaml/source.ts";

interface Row {
  readonly host: string;
  readonly source: "acme" | "file" | "development";
  readonly expires: string | null;
  readonly nextOrder?: string;
  readonly failures?: number;
  readonly error?: string;
}

const timeText = (time: number | string): string => new Date(time).toISOString().replace(/\.\d+/, "");

export async function listCertificates(file: string, json: boolean): Promise<void> {
  const { config, acme, own } = load(file);
  const rows = new Map<string, Row>();
  for (const host of config.tls.keys()) {
    const validTo = own.get(host)?.certificate.validTo;
    rows.set(host, { host, source: validTo ? "file" : "development", expires: validTo ? timeText(validTo) : null });
  }
  if (acme) {
    await withAuthority(config, acme, "cannot read the stored certificates", async (authority) => {
      for (const host of acme.hosts.keys()) {
        const { certificate, schedule, orderAt } = await authority.standing(host);
        const expires = certificate ? timeText(certificate.leaf.validTo) : null;
        const nextOrder = timeText(Math.max(orderAt, Date.now()));
        rows.set(host, {
          host,
          source: "acme",
          expires,
          nextOrder,
          failures: schedule.failures,
          error: schedule.error,
        });
      }
    });
  }
  const all = [...rows.values()];
  print(json ? JSON.stringify(all, null, 2) : textOf(all));
}

function textOf(rows: readonly Row[]): string {
  if (rows.length === 0) return "this table serves plain HTTP";
  const width = rows.reduce((widest, { host }) => Math.max(widest, host.length), 0);
  const lines = rows.map(({ host, source, expires, nextOrder, error }) => {
    const parts = [
      expires ? `expires ${expires}` : source === "acme" ? "none yet" : "made at each start",
      nextOrder && `next order ${nextOrder}`,
      error && `the last failed: ${error.replace(/\s+/g, " ")}`,
    ];
    return `${host.padEnd(width)}  ${source.padEnd(11)}  ${parts.filter(Boolean).join(", ")}`;
  });
  return lines.join("\n");
}

export async function renewCertificate(file: string, name: string): Promise<void> {
  const { config, acme } = load(file);
  const host = hostName(name) ?? name.toLowerCase();
  if (!acme?.hosts.has(host)) throw new UserError(`${file} has no host ${quote(name)} with "tls: acme"`);
  const { folder, redis } = stateLocationOf(config);
  const owner = redis === undefined ? statSync(folder, { throwIfNoEntry: false })?.uid : undefined;
  if (owner !== undefined && owner !== 0 && process.getuid?.() === 0) {
    throw new UserError(`the proxy could not read what root writes to ${folder}: run this as that folder's owner`);
  }
  await withAuthority(config, acme, `${host} was not renewed`, async (authority) => {
    const { leaf } = await authority.force(host);
    print(`${host} has a new certificate, which expires ${timeText(leaf.validTo)}`);
  });
}

function load(file: string): { config: Config; acme: AcmeSetup | undefined; own: Map<string, Credentials> } {
  const files = new Files();
  const { config, problems } = loadConfig(file, files, process.env);
  throwErrors(problems);
  const reader = new FileReader(files, []);
  const read = { config: config!, acme: readAcme(config!, reader), own: readCertificates(config!, reader, Date.now()) };
  throwErrors(reader.problems);
  return read;
}

async function withAuthority(
  config: Config,
  { settings }: AcmeSetup,
  failure: string,
  work: (authority: Authority) => Promise<void>,
): Promise<void> {
  const log = createLog({
    write(line) {
      // A failed order has a time to retry, and is reported once, as the command's error.
      const { level, msg, retry } = JSON.parse(line) as Record<string, string>;
      if (level !== "info" && !retry) process.stderr.write(`jwtd-proxy: warning: ${printable(msg!)}\n`);
    },
  });
  const state = openState(stateLocationOf(config), log);
  const authority = new Authority(settings, { state, log, hasHttpPort: config.startup.redirectHttp !== undefined });
  try {
    await work(authority);
  } catch (error) {
    throw new UserError(`${failure}: ${messageOf(error)}`);
  } finally {
    authority.close();
    state.close();
  }
}

function print(text: string): void {
  process.stdout.write(`${printable(text)}\n`);
}
