// The schema of both databases. Times and counts are doubles, which both hand to JavaScript as numbers. `data` is JSON.

type Nullable<T> = { [K in keyof T]: T[K] | null };
type Row<Required, Optional = object> = Required & Nullable<Optional>;

export interface Tables {
  migrations: { version: number };
  settings: { name: string; value: string };
  users: Row<
    { name: string; folded: string; position: number; epoch: number; disabled: number; machine: number },
    {
      email: string;
      folded_email: string;
      full_name: string;
      expires: number;
      auth_schema: string;
      properties: string;
      signed_in: number;
    }
  >;
  /** The folded names of deleted users who had signed in. */
  former_names: { name: string };
  groups: { name: string; position: number; data: string };
  /** The group need not exist: the Go programs' users may name one before it is made. */
  memberships: Row<{ owner: string; group_name: string; position: number }, { expires: number }>;
  schemas: { name: string; position: number; data: string };
  clients: Row<{ name: string; position: number; data: string }, { expires: number }>;
  /** `cost` is bcrypt's, or 0 for scrypt. */
  credentials: Row<
    { id: string; owner: string; kind: string; secret: string; created: number },
    { label: string; cost: number; counter: number; used: number }
  >;
  sign_ins: {
    id: string;
    hash: string;
    owner: string;
    epoch: number;
    created: number;
    expires: number;
    seen: number;
    data: string;
  };
  /** `kind` is "key", "login" for one that can be refreshed, or "token". */
  grants: Row<
    { id: string; owner: string; kind: string; epoch: number; created: number; expires: number; data: string },
    { client: string; sign_in: string; used: number }
  >;
  /** The hash of the secret that a login's refresh tokens share. */
  families: { hash: string; grant_id: string; expires: number };
  /** `held` lists the groups, and a key's labels, whose loss revokes it. */
  tokens: Row<{ jti: string; grant_id: string; created: number; expires: number }, { held: string }>;
  revocations: { serial: number; name: string; expires: number };
  /** What works once or for a while: a code, a link, a device's request. */
  tickets: Row<{ hash: string; kind: string; expires: number; data: string }, { owner: string; epoch: number }>;
  guesses: { owner: string; source: string; count: number; last: number };
  /** `secret` is encrypted. A key that came without one only verifies. */
  signing_keys: Row<{ kid: string; public_key: string; activates: number }, { secret: string }>;
  /** `affects` names the user whose access may have changed, or is empty for everyone. */
  events: Row<
    { id: number; time: number; actor: string; action: string; target: string },
    { before: string; after: string; address: string; affects: string }
  >;
  visits: { day: string; owner: string; host: string; route: string; allowed: number; refused: number };
  /** Sums for the console's chart. */
  totals: { day: string; name: string; count: number };
}

export const TABLE_PREFIX = "jwtd_";

const [KEY, TEXT, NUMBER, MAYBE] = [
  "text primary key",
  "text not null",
  "double precision not null",
  "double precision",
];

/** Version 4, the first that is relational. A released version is never edited: a change is a further one. */
export const VERSION_4: Readonly<
  Record<Exclude<keyof Tables, "migrations">, readonly [columns: string, ...indexes: string[]]>
> = {
  settings: [`name ${KEY}, value ${TEXT}`],
  users: [
    `name ${KEY}, folded ${TEXT}, position ${NUMBER}, epoch ${NUMBER}, disabled ${NUMBER}, machine ${NUMBER}, email text,
     folded_email text unique, full_name text, expires ${MAYBE}, auth_schema text, properties text, signed_in ${MAYBE}`,
    "folded, name",
    "position",
    "expires",
    "auth_schema",
  ],
  former_names: [`name ${KEY}`],
  groups: [`name ${KEY}, position ${NUMBER}, data ${TEXT}`, "position"],
  memberships: [
    `owner ${TEXT}, group_name ${TEXT}, position ${NUMBER}, expires ${MAYBE}, primary key (owner, position)`,
    "group_name, owner",
    "expires",
  ],
  schemas: [`name ${KEY}, position ${NUMBER}, data ${TEXT}`],
  clients: [`name ${KEY}, position ${NUMBER}, data ${TEXT}, expires ${MAYBE}`, "position", "expires"],
  credentials: [
    `id ${KEY}, owner ${TEXT}, kind ${TEXT}, secret ${TEXT}, created ${NUMBER}, label text, cost ${MAYBE}, counter ${MAYBE}, used ${MAYBE}`,
    "owner, kind",
    "kind, owner",
    "cost",
  ],
  sign_ins: [
    `id ${KEY}, hash ${TEXT} unique, owner ${TEXT}, epoch ${NUMBER}, created ${NUMBER}, expires ${NUMBER}, seen ${NUMBER}, data ${TEXT}`,
    "owner",
    "expires",
  ],
  grants: [
    `id ${KEY}, owner ${TEXT}, kind ${TEXT}, epoch ${NUMBER}, created ${NUMBER}, expires ${NUMBER}, data ${TEXT}, client text, sign_in text, used ${MAYBE}`,
    "owner, kind, created",
    "kind, created",
    "client",
    "sign_in",
    "expires",
  ],
  families: [`hash ${KEY}, grant_id ${TEXT}, expires ${NUMBER}`, "grant_id", "expires"],
  tokens: [`jti ${KEY}, grant_id ${TEXT}, created ${NUMBER}, expires ${NUMBER}, held text`, "grant_id", "expires"],
  revocations: [`serial ${NUMBER} primary key, name ${TEXT} unique, expires ${NUMBER}`, "expires"],
  tickets: [
    `hash ${KEY}, kind ${TEXT}, expires ${NUMBER}, data ${TEXT}, owner text, epoch ${MAYBE}`,
    "owner, kind",
    "kind, expires",
    "expires",
  ],
  guesses: [`owner ${TEXT}, source ${TEXT}, count ${NUMBER}, last ${NUMBER}, primary key (owner, source)`, "last"],
  signing_keys: [`kid ${KEY}, public_key ${TEXT}, activates ${NUMBER}, secret text`],
  events: [
    `id ${NUMBER} primary key, time ${NUMBER}, actor ${TEXT}, action ${TEXT}, target ${TEXT}, "before" text, "after" text, address text, affects text`,
    "time",
    "actor, id",
    "target, id",
    "action, id",
    "actor, action, id",
    "target, action, id",
  ],
  visits: [
    `day ${TEXT}, owner ${TEXT}, host ${TEXT}, route ${TEXT}, allowed ${NUMBER}, refused ${NUMBER}, primary key (owner, day, host, route)`,
    "day",
  ],
  totals: [`day ${TEXT}, name ${TEXT}, count ${NUMBER}, primary key (day, name)`],
};

export type TableName = keyof typeof VERSION_4;

export const TABLE_NAMES = Object.keys(VERSION_4) as TableName[];
