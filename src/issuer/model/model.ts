// What the issuer keeps. Times are in milliseconds since 1970.
import type { Claims, Labels } from "../../policy/claims.ts";

export type JsonObject = Readonly<Record<string, unknown>>;

/** By service, then by label. `*` as a label or as a value matches anything. */
export type Rights = Readonly<Record<string, Labels>>;

/** What can be said of a user. The Go programs' file has the first six. */
export interface UserFields {
  readonly name: string;
  readonly passwordHash?: string;
  readonly groups: readonly string[];
  /** The name of the schema that says which claims they may ask for. */
  readonly authSchema?: string;
  /** Whatever else the authy API was given. */
  readonly properties?: JsonObject;
  /** They keep their groups, and get nothing by them. */
  readonly disabled?: true;
  readonly email?: string;
  readonly fullName?: string;
  /** It has groups and keys, and cannot sign in. */
  readonly machine?: true;
  /** When they are disabled. */
  readonly expires?: number;
  /** When their memberships end, for those that do. */
  readonly ends?: readonly (readonly [group: string, time: number])[];
}

export interface User extends UserFields {
  /** Their sign-ins, logins, keys and links each hold this number, and end when it changes. */
  readonly epoch: number;
  readonly factors: readonly ("passkey" | "totp")[];
}

/** An OAuth client. */
export interface Client {
  readonly name: string;
  /** A public client has none. */
  readonly secretHash?: string;
  readonly redirects: readonly string[];
  readonly resources: readonly string[];
  /** Whose rights its own tokens have. */
  readonly groups: readonly string[];
  /** The groups that may sign in to it, in place of a right on its service. */
  readonly allow?: readonly string[];
  /** It may use the device flow. */
  readonly device?: true;
  /** It registered itself, so nobody has checked its `title`. Once someone has signed in with it, it is `used`. */
  readonly registered?: { readonly title?: string; readonly expires: number; readonly used?: true };
  /** Its own tokens end when this changes, as a user's do. */
  readonly epoch?: number;
}

export interface Group {
  readonly name: string;
  readonly rights: Rights;
}

export interface Schema {
  readonly name: string;
  readonly schema: JsonObject;
}

/** What people manage. */
export interface Items {
  user: UserFields;
  group: Group;
  schema: Schema;
  client: Client;
}

export type DirectoryKind = keyof Items;

export const DIRECTORY_KINDS = ["user", "group", "schema", "client"] as const;

/** All of that at one moment, by name. */
export type Snapshot = { readonly [K in DirectoryKind]: Map<string, Items[K]> };

/** An item as it is to be. Null deletes it. */
export type ItemChange = readonly [kind: DirectoryKind, name: string, item: Items[DirectoryKind] | null];

/** What a login or a key asks for. */
export interface TokenRequest {
  readonly user: string;
  readonly claims: Claims;
  /** The user's schema has a say, as in the authy API. */
  readonly bySchema: boolean;
  readonly lifetime: number;
  /** Whose rights count, in place of the claims `service` and `aud`: an `aud` may be a URL on that host. */
  readonly service?: string;
  /** The route table decides who gets in there, so the user needs no right on the service. */
  readonly byTable?: true;
  /** The OAuth client that it is bound to. */
  readonly client?: string;
  /** The sign-in that it came of, and ends with. */
  readonly signIn?: { readonly id: string; readonly created: number; readonly amr?: readonly string[] };
  /** The words of OpenID's own that were asked for. With `openid`, each access token comes with an ID token. */
  readonly openid?: readonly string[];
  readonly key?: KeyTerms;
}

export interface KeyTerms {
  readonly name?: string;
  /** Without them, it has all that its owner holds at the time. */
  readonly limits?: { readonly groups?: readonly string[]; readonly labels?: Labels };
  /** It has its owner's address and full name too. */
  readonly hasProfile?: true;
}

/** A login with the tokens that came of it, or an API key. */
export interface Grant extends TokenRequest {
  readonly id: string;
  readonly epoch: number;
  readonly created: number;
  readonly expires: number;
  readonly used?: number;
  /** The one refresh token that is not spent. */
  readonly refresh?: { readonly hash: string; readonly expires: number };
  /** The last one that was spent, and the answer that it got, encrypted under it. */
  readonly spent?: { readonly hash: string; readonly at: number; readonly answer: string };
}

/** A browser in which someone has signed in, or begun to. */
export interface SignIn {
  /** The tokens' `sid`. It stays when the same person signs in again. */
  readonly id: string;
  readonly user: string;
  readonly epoch: number;
  /** When they last proved who they are. */
  readonly created: number;
  readonly expires: number;
  readonly seen: number;
  /** When they gave a password that a second step has yet to follow. */
  readonly passwordAt?: number | undefined;
  /** How they did (RFC 8176). With `mfa`, by two factors. It is empty until they have. */
  readonly amr: readonly string[];
  /** It began at a link that an admin gave out. */
  readonly byLink?: true | undefined;
  readonly address: string;
  /** Such as "Firefox on Linux". */
  readonly browser: string;
  /** Its forms' tokens follow from this. */
  readonly formSecret: string;
}

/** Its name is the token's id. */
export interface Revocation {
  readonly name: string;
  readonly expires: number;
  /** Higher than that of every revocation before it. */
  readonly serial: number;
}

/** Who makes a change: a user, `cli:` and the system's user, `file`, or `jwtd` itself. */
export interface Actor {
  readonly name: string;
  readonly address?: string;
}

export const JWTD: Actor = { name: "jwtd" };
