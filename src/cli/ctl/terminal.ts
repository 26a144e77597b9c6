// A terminal's login to a host, by the device flow (RFC 8628).
import { lookup } from "node:dns";
import { existsSync, mkdirSync, rmSync } from "node:fs";
import type { LookupFunction } from "node:net";
import { homedir } from "node:os";
import { join } from "node:path";
import { setTimeout as delay } from "node:timers/promises";
import { Agent, request } from "undici";
import { isUnknownCa, messageOf, quote, UserError } from "../../base/errors.ts";
import { readText } from "../../base/files.ts";
import { isSecureUrl } from "../../http/secure-url.ts";
import { Sqlite } from "../../issuer/db/sqlite.ts";
import { replaceFile } from "../../issuer/yaml/durable.ts";
import { TERMINAL_CLIENT } from "../../policy/own-issuer.ts";
import { say } from "../common/commands.ts";
import { UsageError } from "../common/program.ts";

const FOLDER = join(process.env.XDG_CONFIG_HOME || join(homedir(), ".config"), "jwtd");

interface Login {
  readonly issuer: string;
  /** PEM. */
  readonly ca?: string | undefined;
  readonly refreshToken: string;
}

type Answer = Readonly<Record<string, string | undefined>>;

function siteOf(text: string): { origin: string; file: string } {
  const given = text.includes("://") ? text : `https://${text}`;
  if (!URL.canParse(given) || !isSecureUrl(given, false)) {
    throw new UsageError(`${quote(text)} is no URL such as https://wiki.example.com`);
  }
  const { origin, host } = new URL(given);
  return { origin, file: join(FOLDER, `${encodeURIComponent(host)}.json`) };
}

/** A GET, or with `form` a POST. An answer that is not JSON counts as empty. */
async function call(url: string, ca: string | undefined, form?: Readonly<Record<string, string>>): Promise<Answer> {
  // RFC 6761 §6.3: a name below localhost is this machine, whatever the resolver knows.
  const find = ((name, options, done) =>
    lookup(name.endsWith(".localhost") ? "localhost" : name, options, done)) as LookupFunction;
  const dispatcher = new Agent({ connect: { ca, lookup: find }, maxResponseSize: 1 << 20 });
  const post = form && {
    method: "POST",
    headers: { "content-type": "application/x-www-form-urlencoded" },
    body: new URLSearchParams({ ...form, client_id: TERMINAL_CLIENT }).toString(),
  };
  try {
    const { body, statusCode } = await request(url, { ...post, dispatcher, signal: AbortSignal.timeout(30_000) });
    const answer = await body.json().catch(() => ({}));
    return { ...(statusCode !== 200 && { error: `status ${statusCode}` }), ...(answer as Answer) };
  } catch (error) {
    throw new UserError(
      `cannot reach ${new URL(url).origin}: ${messageOf(error)}${isUnknownCa(error) ? '. Name its CA with "login --ca FILE"' : ""}`,
    );
  } finally {
    await dispatcher.destroy();
  }
}

function refusal({ error, error_description: why, message }: Answer): string {
  return why ?? message ?? error ?? "it gave no reason";
}

export async function logIn(url: string, caFile: string | undefined): Promise<void> {
  const [{ origin, file }, ca] = [siteOf(url), caFile && readText(caFile)];
  const issuer = (await call(`${origin}/.jwtd/issuer`, ca)).issuer?.replace(/\/$/, "");
  if (issuer === undefined || !isSecureUrl(issuer, false)) {
    throw new UserError(`${origin} is no host that signs people in at jwtd's own issuer`);
  }
  const begun = await call(`${issuer}/oauth/device`, ca, { resource: origin });
  if (begun.device_code === undefined) throw new UserError(`the issuer refused: ${refusal(begun)}`);
  say(`On any device, open ${begun.verification_uri}`, `and type the code ${begun.user_code}`);
  for (let interval = Number(begun.interval ?? 5); ;) {
    await delay(interval * 1000);
    const answer = await call(`${issuer}/oauth/token`, ca, {
      grant_type: "urn:ietf:params:oauth:grant-type:device_code",
      device_code: begun.device_code,
    });
    const { refresh_token: refreshToken, error } = answer;
    if (refreshToken !== undefined) {
      await inTurn(async () => {
        const earlier = existsSync(file) ? loginAt(url) : undefined;
        await save(file, { issuer, ca, refreshToken });
        if (earlier) await revoke(earlier).catch(() => undefined);
      });
      return say(`This terminal is signed in. For a token, run: jwtd-ctl token print ${origin}`);
    }
    if (error === "slow_down" || error === "temporarily_unavailable") interval += 5;
    else if (error !== "authorization_pending") {
      throw new UserError(`this terminal was not signed in: ${refusal(answer)}`);
    }
  }
}

export function freshToken(url: string): Promise<string> {
  return inTurn(async () => {
    const [login, { origin, file }] = [loginAt(url), siteOf(url)];
    const answer = await call(`${login.issuer}/oauth/token`, login.ca, {
      grant_type: "refresh_token",
      refresh_token: login.refreshToken,
    });
    if (answer.error === "invalid_grant") {
      throw new UserError(`this terminal's login has ended: run "jwtd-ctl login ${origin}"`);
    }
    if (answer.access_token === undefined) throw new UserError(`the issuer gave no token: ${refusal(answer)}`);
    await save(file, { ...login, refreshToken: answer.refresh_token! });
    return answer.access_token;
  });
}

export function logOut(url: string): Promise<void> {
  return inTurn(async () => {
    await revoke(loginAt(url));
    rmSync(siteOf(url).file);
    say("This terminal is signed out, and its tokens no longer pass.");
  });
}

async function revoke({ issuer, ca, refreshToken }: Login): Promise<void> {
  const answer = await call(`${issuer}/oauth/revoke`, ca, { token: refreshToken });
  if (answer.error) throw new UserError(`the login has not ended: ${refusal(answer)}`);
}

function loginAt(url: string): Login {
  const { origin, file } = siteOf(url);
  if (!existsSync(file)) throw new UserError(`this terminal is not signed in: run "jwtd-ctl login ${origin}"`);
  return JSON.parse(readText(file)) as Login;
}

async function save(file: string, login: Login): Promise<void> {
  await replaceFile(file, `${JSON.stringify(login)}\n`, FOLDER);
}

/** A refresh token works once, so commands that run at once take turns. SQLite's lock ends with its process. */
async function inTurn<T>(work: () => Promise<T>): Promise<T> {
  mkdirSync(FOLDER, { recursive: true, mode: 0o700 });
  const lock = new Sqlite(join(FOLDER, "lock"), FOLDER);
  return lock.transact("write", work).finally(() => lock.close());
}
