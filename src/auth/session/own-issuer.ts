// Where the proxy meets an issuer that it runs itself. Neither imports the other: `service` hands each its side.
import type { Refusal } from "../../http/refusal.ts";
import type { Claims } from "../../policy/claims.ts";
import type { KeySource } from "../jwt/key-source.ts";
import type { Provider } from "./provider.ts";

/** What the issuer asks of the table that it is in. */
export interface TableView {
  /** The issuer's host is `localhost` or the like, and only this machine can connect. */
  readonly isLocal: boolean;
  /** An application shares the issuer's origin, so its scripts could act in a console. */
  readonly sharesOrigin: boolean;
  readonly needsSecondFactor: boolean;
  readonly openRegistration: readonly string[];
  readonly signInLifetime: number;
  /** How long what is known serves while the store cannot be read. */
  readonly maxStale: number;
  /** The hosts, and the URLs of MCP routes, that take the issuer's tokens. Those with a wildcard or a variable are left out. */
  readonly services: readonly string[];
  serves(host: string): boolean;
  isCallback(url: string): boolean;
  isMcp(url: string): boolean;
  /** The routes that someone with these claims on each host gets into, and whether they need a token. */
  reach(claimsOn: ClaimsOn): Promise<readonly OpenRoute[]>;
  /** As `explain` prints it. */
  explain(method: string, url: string, claimsOn: ClaimsOn): Promise<{ isAllowed: boolean; text: string }>;
  /** As `routes` lists them. */
  routes(): Promise<readonly { host: string; methods: string; path: string; needs: string }[]>;
}

/** What someone holds on each host. Undefined if they can get no session and no token. */
export type ClaimsOn = (host: string) => Claims | undefined;

export interface OpenRoute {
  readonly host: string;
  /** As the table writes it. */
  readonly route: string;
  /** With the person's values in it, and the methods or tools if it is only some. */
  readonly text: string;
  /** Where a browser can open it, if one can sign in there. */
  readonly url: string | undefined;
}

/** What a session or a key stands for just now. */
export interface Standing {
  readonly claims: Claims;
  /** As `token list` or `key list` shows it. */
  readonly id: string;
  /** A key that is for a whole host of the table opens its MCP routes too. */
  readonly coversHost?: boolean;
}

export type Lookup = Standing | Refusal | Promise<Standing | Refusal>;

/** A request for the issuer's URL. Header names are in lower case. */
export interface IssuerRequest {
  readonly method: string;
  readonly path: string;
  readonly query: string;
  readonly headers: Readonly<Record<string, string | undefined>>;
  readonly client: string;
  readonly left: AbortSignal;
  readonly over: Promise<void>;
  readBody(limit: number): Promise<Buffer | Refusal>;
}

export interface IssuerAnswer {
  readonly status: number;
  readonly headers: readonly string[];
  readonly body: Buffer;
  readonly subject: string | undefined;
  readonly refused: { readonly error: string; readonly cause: string } | undefined;
}

export interface OwnIssuer {
  readonly keys: KeySource;
  readonly provider: Provider;
  /** What this process has seen, for the metrics. */
  readonly counts: { readonly signIns: number; readonly failures: number };
  /** One that is known makes no promise, and touches no database. */
  session(signIn: string, host: string): Lookup;
  key(key: string): Lookup;
  /** For a backend with `forwardToken: true`. */
  accessToken(signIn: string, host: string): Promise<string | Refusal>;
  /** The `labels`, `scope` and `groups` that a user or a client would get on a host for this scope. */
  claimsFor(subject: string, host: string, scope: string): Promise<Claims>;
  /** The client of the token with these claims is about to be told to ask for more scopes. */
  expectStepUp(claims: Claims): Promise<void>;
  answer(request: IssuerRequest): Promise<IssuerAnswer>;
  /** Counts a request of one of its users, for `audit --access`. */
  visited(user: string, host: string, route: string, isAllowed: boolean): void;
}
