import { UserError } from "../../base/errors.ts";
import type { Circumstances } from "../../policy/access.ts";
import { asksForToken, authorize, NO_TOKEN } from "../../policy/authorize.ts";
import { textsOf } from "../../policy/claims.ts";
import type { Holder, Holders, Obtained, Wish } from "../../policy/holders.ts";
import type { Match } from "../../policy/match.ts";
import { type Issuer, type Table, takesTokens } from "../../policy/table.ts";
import { type Credential, sharesSessions } from "../../policy/token-rule.ts";
import { admits } from "../request/circumstances.ts";
import { checkIssuerName, signedBy } from "../request/simulate.ts";
import { withinBudget } from "../solver/budget.ts";
import { candidates, counterpart } from "../solver/callers.ts";
import { FREE, tokensOf } from "../solver/example-token.ts";

/** The claims that hold a user's name. */
export const NAME_CLAIMS: readonly string[] = ["sub", "user", "preferred_username"];

/** The entry of the table whose tokens come from the store. Entries with the same keys count with it. */
export function storeIssuer(table: Table, name: string | undefined): Issuer {
  checkIssuerName(table, name);
  const signers = table.issuers.filter(({ isGitHub }) => !isGitHub);
  const isAlone = new Set(signers.map(({ keySource, iss }) => JSON.stringify([keySource, iss]))).size === 1;
  const named = (wanted: string): Issuer | undefined => table.issuers.find((issuer) => issuer.name === wanted);
  const found =
    name === undefined ? (isAlone ? signers[0] : (table.own ?? named("jwtd") ?? named("default"))) : named(name);
  if (found) return found;
  if (signers.length === 0) throw new UserError("the table has no issuer that the store could be");
  throw new UserError(`say with --issuer which issuer the store is: ${signers.map((each) => each.name).join(" or ")}`);
}

/** Who can make one request. */
export interface Gate {
  /** It needs no token. */
  readonly isPublic: boolean;
  admits(holder: Holder): boolean;
}

const CLOSED: Gate = { isPublic: false, admits: () => false };
const OPEN: Gate = { isPublic: true, admits: ({ disabled }) => !disabled };

/** A store's users and clients, as one table sees them. */
export class People {
  readonly holders: Holders;
  readonly issuer: Issuer | undefined;
  readonly table: Table;

  constructor(table: Table, holders: Holders, issuer: Issuer | undefined) {
    this.table = table;
    this.holders = holders;
    this.issuer = issuer;
  }

  /** The same people, as an earlier table sees them. */
  formerly(before: Table): People {
    const former = counterpart(before, this.issuer!);
    return new People(before, this.holders, before.issuers.includes(former) ? former : undefined);
  }

  get note(): string {
    const { name, iss } = this.issuer!;
    const taken = this.issuer!.isOwn
      ? `These are the people of the issuer ${name}.`
      : `The store is taken to be the issuer ${name}${iss === undefined ? "" : ` (${iss})`}.`;
    const others = this.table.issuers.filter(({ keySource }) => keySource !== this.issuer!.keySource);
    const rest = others.length > 0 ? [`People of ${others.map((each) => each.name).join(", ")} are not shown.`] : [];
    return [taken, ...rest, ...this.holders.doubts].join(" ");
  }

  /** Each smallest token that would pass is asked of the issuer, and what it would give is judged as the proxy does. */
  gate(match: Match | undefined, circumstances: Circumstances): Gate {
    if (match === undefined || !admits(match, circumstances)) return CLOSED;
    if (!asksForToken(match)) return OPEN;
    const wishes = this.#wishes(match);
    if (wishes.length === 0) return CLOSED;
    const kindOf = this.holders.kindsFor(wishes);
    const names = new Set(wishes.flatMap(({ claims }) => NAME_CLAIMS.flatMap((name) => textsOf(claims[name]))));
    const judge = (holder: Holder): boolean =>
      wishes.some((wish) => {
        for (const token of this.holders.obtain(holder, wish)) {
          if (this.#opens(match, circumstances, token, wish)) return true;
        }
        return false;
      });
    const known = new Map<string, boolean>();
    const admitsOne = (holder: Holder): boolean => {
      if (names.has(holder.sub)) return judge(holder);
      const key = kindOf(holder);
      return known.get(key) ?? known.set(key, judge(holder)).get(key)!;
    };
    return { isPublic: false, admits: admitsOne };
  }

  #wishes(match: Match): Wish[] {
    const source = this.issuer?.keySource;
    const clients = this.#logins(match).flatMap(({ clientId }) => clientId ?? []);
    const wishes = new Map<string, Wish>();
    const outcome = withinBudget((budget) => {
      for (const { token } of candidates({ table: this.table, demand: match }, [], { tools: [undefined] }, budget)) {
        if (token === undefined || token.signer.issuer.keySource !== source) continue;
        const [claims] = tokensOf(token.model, token.world);
        wishes.set(JSON.stringify(claims), { host: match.hostName, claims: claims!, free: FREE, clients });
      }
    });
    if (outcome !== "undecided") return [...wishes.values()];
    throw new UserError(`line ${match.route.line}: the rule has more combinations than can be tried for each person`);
  }

  #opens(match: Match, circumstances: Circumstances, { as, claims }: Obtained, wish: Wish): boolean {
    const { keySource, iss = wish.claims.iss } = this.issuer!;
    if (as !== "session" && !takesTokens(match.host)) return false;
    const login = as === "session" ? this.#logins(match).find(({ clientId }) => clientId === claims.aud) : undefined;
    const signed = signedBy(keySource, { ...claims, iss: login?.iss ?? iss, jti: FREE, iat: 0, nbf: 0, exp: 1 });
    const credential: Credential = login
      ? { ...signed, isSession: true, distrust: (each) => (sharesSessions(each, login) ? undefined : NO_TOKEN) }
      : { ...signed, distrust: (each) => (takesForm(each, as) ? signed.distrust(each) : NO_TOKEN) };
    return authorize(match, { ...circumstances, credential, now: 0 }).refusal === undefined;
  }

  #logins({ host }: Match): Issuer[] {
    return host.login.filter(({ keySource }) => keySource === this.issuer?.keySource);
  }
}

/** Entries with the same keys may differ in this. An API key must be asked about, and the issuer's tokens have the typ JWT. */
function takesForm({ introspect, typ, isOwn }: Issuer, as: Obtained["as"]): boolean {
  return as === "key" ? isOwn || introspect !== undefined : typ === undefined || /^(?:application\/)?jwt$/.test(typ);
}

export interface Named {
  readonly name: string;
  readonly groups: readonly string[];
}

export interface Listed<T = Named> {
  readonly users: readonly T[];
  readonly clients: readonly T[];
}

/** Users and clients apart, each by name. */
export function listed<T extends object>(holders: Iterable<Holder>, more: (holder: Holder) => T): Listed<Named & T> {
  const sorted = [...holders].sort((a, b) => (a.name < b.name ? -1 : a.name > b.name ? 1 : 0));
  const of = (kind: Holder["kind"]): (Named & T)[] =>
    sorted
      .filter((each) => each.kind === kind)
      .map((each) => ({ name: each.name, groups: each.groups, ...more(each) }));
  return { users: of("user"), clients: of("client") };
}
