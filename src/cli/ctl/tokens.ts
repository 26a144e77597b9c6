import { type Command, Option } from "commander";
import { parseKeys } from "../../auth/jwt/keys.ts";
import { signedClaims } from "../../auth/jwt/signature.ts";
import { pastedToken } from "../../auth/pasted-token.ts";
import { quote, UserError } from "../../base/errors.ts";
import { parseFile } from "../../base/files.ts";
import { Refusal } from "../../http/refusal.ts";
import { PasswordGate } from "../../issuer/credentials/password-gate.ts";
import { significantPart } from "../../issuer/credentials/passwords.ts";
import { listSignIns, signInView } from "../../issuer/sign-in/records.ts";
import { loginViews } from "../../issuer/tokens/grants.ts";
import { Issuance } from "../../issuer/tokens/issuance.ts";
import { lifetimeOf } from "../../issuer/tokens/lifetime.ts";
import { revokeById, revokeUser } from "../../issuer/tokens/revoke.ts";
import { keysInFiles, Signer } from "../../issuer/tokens/signer.ts";
import type { Labels } from "../../policy/claims.ts";
import { checkValidity } from "../../policy/validity.ts";
import * as flag from "../common/flags.ts";
import { commandActor } from "../common/open-store.ts";
import { print, say, subcommand } from "../common/commands.ts";
import { addPrintCommand } from "./login.ts";
import { askPassword, givenPassword, type PasswordFlags, withPasswordFlags } from "./password.ts";
import { change, read, withStore } from "../common/with-store.ts";

interface CreateFlags extends PasswordFlags {
  readonly key: string;
  readonly username: string;
  readonly force?: boolean;
  readonly service: string;
  readonly labels?: Labels;
  readonly lifetime?: number;
  readonly issuer: string;
}

export function addTokenCommands(program: Command): void {
  const example = "token create -k jwtd.key -u alice --service shop.example.com --labels scope=orders";
  const tokens = subcommand(program, "token", "make, check, list and revoke tokens", example);

  withPasswordFlags(subcommand(tokens, "create", "print a token that the user's rights allow", example))
    .option("-k, --key <file>", "the issuer's private key", "/etc/jwtd/jwtd.key")
    .requiredOption("-u, --username <name>", "whom it is for")
    .addOption(
      new Option("-f, --force", "sign whatever is asked, without opening the store").conflicts([
        "password",
        "passwordStdin",
      ]),
    )
    .requiredOption("--service <service>", "the host that it is for")
    .option("--labels <a=b,c=d>", "its labels", flag.labels)
    .option("--lifetime <duration>", "how long it is good (default: 10m)", flag.duration)
    .option("--issuer <name>", "its iss", "jwtd")
    .action(create);

  subcommand(
    tokens,
    "verify",
    "check a token's signature and times, and print its claims",
    'token verify -k jwtd.crt -t "$TOKEN"',
  )
    .requiredOption("-k, --key <file>", "the issuer's certificate or public key")
    .requiredOption("-t, --token <token>", "the token")
    .action(async ({ key, token }: { key: string; token: string }, command: Command) => {
      const signed = await signedClaims(pastedToken(token), parseFile(key, parseKeys));
      if (signed instanceof Refusal) throw new UserError(signed.message);
      const fault = checkValidity(signed.claims, Date.now(), 0);
      if (fault) throw new UserError(fault.message);
      print(command, signed.claims);
    });

  addPrintCommand(tokens);

  subcommand(
    tokens,
    "list",
    "show the browsers that are signed in, and the logins with the jti of their tokens",
    "token list --user alice",
  )
    .option("-u, --user <name>", "only this user's")
    .action(async ({ user }: { user?: string }, command: Command) => {
      print(
        command,
        await read(command, async (store) => [
          ...(await loginViews(store, user)),
          ...(await listSignIns(store, user)).map(signInView),
        ]),
      );
    });

  subcommand(
    tokens,
    "revoke",
    "end a token, a login, a browser's sign-in, or all that a user has",
    "token revoke --user alice",
  )
    .option("-u, --user <name>", "all of this user's logins, sign-ins and API keys")
    .addOption(new Option("--id <id>", "a token's jti, or the id of a login or a browser").conflicts("user"))
    .action(async ({ user, id }: { user?: string; id?: string }, command: Command) => {
      if (user === undefined && id === undefined) command.error("error: give --user or --id");
      await change(command, (tx) => (id === undefined ? revokeUser(tx, user!) : revokeById(tx, id)));
      say(
        id === undefined
          ? `Ended the sign-ins, logins and keys of ${quote(user!)}. They can sign in again.`
          : "It has ended, with all that came of it.",
      );
    });
}

async function create(flags: CreateFlags, command: Command): Promise<void> {
  const { username, service, labels = {}, lifetime = lifetimeOf(undefined, Infinity) } = flags;
  const signer = new Signer(flags.issuer, keysInFiles(flags.key));
  const requested = { user: username, claims: { service, aud: service, labels }, bySchema: false, lifetime };
  const logIn = async (password: string): Promise<{ token: string }> =>
    withStore(command, async (store) => {
      await store.catchUp();
      const here = {
        client: "127.0.0.1",
        left: new AbortController().signal,
        isLocal: true,
        isForwarded: false,
        headers: {},
      };
      const user = await new PasswordGate(store).checkUser(here, {
        name: username,
        password: significantPart(password),
        requested,
      });
      return store.change(
        commandActor(),
        async (tx) => (await new Issuance(store, signer).start(tx, user, requested)).issued,
      );
    });
  const { token } = await (flags.force
    ? signer.mint(requested, Date.now())
    : logIn((await givenPassword(flags)) ?? (await askPassword(command, false))));
  process.stdout.write(`${token}\n`);
}
