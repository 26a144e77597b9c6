// Which tokens a store's users and clients could get, asked of the functions that judge their logins.
import type { TableView } from "../../auth/session/own-issuer.ts";
import { type Claims, claimValues, isObject, type Labels, textsOf } from "../../policy/claims.ts";
import type { Holder, Holders, Obtained, Wish } from "../../policy/holders.ts";
import { SESSION_CLIENT, TERMINAL_CLIENT } from "../../policy/own-issuer.ts";
import { asSubject, mayTarget } from "../model/clients.ts";
import type { Client, JsonObject, Rights, Snapshot, User, UserFields } from "../model/model.ts";
import { parseResource, type Resource, webUrl } from "../model/resource.ts";
import { labelsFrom, literalLabels, missingRight, pairsOf } from "../model/rights.ts";
import { labelOf } from "../model/scope.ts";
import { claimsGiven } from "../oauth/granted.ts";
import { schemaObjection } from "../schema/claim-schema.ts";
import { guessClaims, textsListed } from "../schema/guesses.ts";
import { objectionGiven, profileClaims, sessionClaims } from "../tokens/entitlement.ts";
import { personClaims } from "../tokens/issuance.ts";

/** What the issuer puts into every token. */
const OWN_CLAIMS = new Set(["iss", "sub", "user", "jti", "iat", "nbf", "exp"]);

export class StoreHolders implements Holders {
  readonly all: readonly Holder[];
  readonly #store: Snapshot;
  readonly #table: Pick<TableView, "serves" | "isMcp"> | undefined;
  readonly #subjects = new Map<Holder, UserFields>();
  readonly #guesses = new WeakMap<Wish, Map<JsonObject, Claims[]>>();

  /** `table` is the one that runs this store's issuer, if the questions are about that one. */
  constructor(store: Snapshot, table?: Pick<TableView, "serves" | "isMcp">) {
    this.#store = store;
    this.#table = table;
    const add = (kind: Holder["kind"], name: string, subject: UserFields): void => {
      const { groups, disabled = false } = subject;
      this.#subjects.set({ kind, name, sub: subject.name, groups, disabled }, subject);
    };
    for (const user of store.user.values()) add("user", user.name, user);
    for (const client of store.client.values()) {
      const subject = asSubject(client);
      if (client.secretHash !== undefined && !store.user.has(subject.name)) add("client", client.name, subject);
    }
    this.all = [...this.#subjects.keys()];
  }

  get doubts(): string[] {
    const used = new Set([...this.#store.user.values()].map(({ authSchema }) => authSchema));
    return [...this.#store.schema.values()]
      .filter(
        ({ name, schema }) =>
          used.has(name) && guessClaims(schema, {}, "", {}).every((claims) => schemaObjection(schema, claims)),
      )
      .map(({ name }) => `No login was found that the schema ${name} allows, so its users may get more than is shown.`);
  }

  kindsFor(wishes: readonly Wish[]): (holder: Holder) => string {
    const services = [
      ...new Set(wishes.flatMap((wish) => [wish.host, ...targetsOf(wish).map(({ service }) => service)])),
    ];
    const pairs = wishes.flatMap((wish) => [
      ...pairsOf(labelsIn(wish)),
      ...claimValues(wish.claims, ["scope"]).map(labelOf),
    ]);
    const named = new Set(wishes.flatMap(({ claims }) => textsOf(claims.groups)));
    // Where a wish leaves a label or a group open, any right may decide.
    const isOpen = wishes.some(({ claims, free }) =>
      Object.entries(claims).some(
        ([name, value]) => /^(?:labels|scope|groups)/.test(name) && (value === free || name.includes("*")),
      ),
    );
    const asksProfile = wishes.some(({ claims }) =>
      Object.keys(claims).some((name) => /^(?:email(?:_domain)?|name)$/.test(name)),
    );
    /** What a group holds of all that is wished for. */
    const shareOf = (name: string): string => {
      const rights = this.#store.group.get(name)?.rights ?? {};
      const held = services.map((service) => {
        if (missingRight([rights], service, {}) !== undefined) return 0;
        const literal = pairsOf(literalLabels([rights], service));
        return pairs.map(([key, value]) =>
          missingRight([rights], service, { [key]: value })
            ? 0
            : literal.some(([k, v]) => k === key && v === value)
              ? 1
              : 2,
        );
      });
      return JSON.stringify([named.has(name) && name, held]);
    };
    const [numbers, known] = [new Map<string, number>(), new Map<string, number>()];
    const numberOf = (name: string): number => {
      if (!known.has(name)) {
        const share = shareOf(name);
        known.set(name, numbers.get(share) ?? numbers.set(share, numbers.size).get(share)!);
      }
      return known.get(name)!;
    };
    return (holder) => {
      const subject = this.#subjects.get(holder)!;
      const { groups, authSchema, disabled, email, fullName } = subject;
      // A schema may add labels and services of its own.
      const held =
        isOpen || authSchema !== undefined ? groups : [...new Set(groups.map(numberOf))].sort((a, b) => a - b);
      return JSON.stringify([
        holder.kind === "client" && holder.name,
        authSchema,
        waysIn(subject),
        disabled,
        held,
        asksProfile && [email, fullName],
      ]);
    };
  }

  holdings(holder: Holder): { services: string[]; texts: string[] } {
    const subject = this.#subjects.get(holder)!;
    const rights = this.#rightsOf(subject).flatMap((each) => Object.entries(each));
    const labels = rights
      .flatMap(([, held]) => pairsOf(held))
      .flatMap(([key, value]) => [key, value, `${key}=${value}`]);
    const listed = textsListed(this.#schemaOf(subject)).flatMap((text) => [text, ...text.split(" ")]);
    const texts = new Set([
      ...labels,
      ...listed,
      ...subject.groups,
      ...[subject.email, subject.email?.split("@")[1], subject.fullName].filter((text) => text !== undefined),
      ...(holder.kind === "client" ? [holder.name] : []),
    ]);
    return { services: rights.map(([service]) => service), texts: [...texts].filter((text) => text !== "*") };
  }

  *obtain(holder: Holder, wish: Wish): Generator<Obtained> {
    const subject = this.#subjects.get(holder)!;
    const [rights, schema] = [this.#rightsOf(subject), this.#schemaOf(subject)];
    const allowed = (claims: Claims, more: { bySchema?: true; service?: string } = {}, needsNoRight = false): boolean =>
      objectionGiven(subject, rights, schema, { claims, bySchema: false, ...more }, needsNoRight) === undefined;
    const signed = (claims: Claims, as: Obtained["as"] = "token"): Obtained => ({
      as,
      claims: { ...claims, user: subject.name, sub: subject.name },
    });
    const labels = labelsIn(wish);
    const words = [...claimValues(wish.claims, ["scope"]), ...pairsOf(labels).map((pair) => pair.join("="))];
    const granted = (resource: Resource, needsNoRight = false): Claims[] =>
      ["groups", `groups ${words.join(" ")}`]
        .map((scope) => claimsGiven(subject, rights, resource, scope))
        .filter((claims) => allowed(claims, { service: resource.service }, needsNoRight));
    if (subject.disabled) return;

    const table = this.#table;
    const { byPassword, byBrowser, amr } = waysIn(subject, table !== undefined);
    const person = { ...profileClaims(subject), sid: wish.free };
    for (const resource of targetsOf(wish)) {
      if (holder.kind === "client") {
        for (const claims of granted(resource)) yield signed({ ...claims, client_id: holder.name });
        continue;
      }
      const direct = { service: resource.service, aud: resource.service, labels };
      if (byPassword && allowed(direct)) yield signed(direct);
      const [client] = this.#clientsFor(textsOf(wish.claims.client_id), resource);
      const isAllowed = client?.allow?.some((group) => subject.groups.includes(group));
      for (const claims of byBrowser && isAllowed !== false
        ? granted(resource, isAllowed ?? table?.isMcp(resource.audience))
        : []) {
        yield signed({ ...claims, ...person, amr, client_id: client?.name });
      }
      const isServed = table?.serves(resource.service);
      for (const claims of granted(resource, isServed)) {
        yield signed({ ...claims, ...profileClaims(subject) }, "key");
        if (byBrowser && isServed) yield signed({ ...claims, ...person, client_id: TERMINAL_CLIENT });
      }
    }
    if (holder.kind === "client") return;
    if (byBrowser && table) {
      yield signed({ ...sessionClaims(subject, rights, wish.host), ...person, amr, aud: SESSION_CLIENT }, "session");
    }
    const host = { service: wish.host, audience: wish.host };
    for (const { name, allow, redirects } of byBrowser
      ? wish.clients.flatMap((each) => this.#store.client.get(each) ?? [])
      : []) {
      const isAllowed = allow?.some((group) => subject.groups.includes(group));
      if (isAllowed === false || !redirects.some((url) => webUrl(url)?.hostname === wish.host)) continue;
      for (const claims of granted(host, isAllowed)) {
        yield signed({ ...personClaims(subject, name, claims), ...person, amr }, "session");
      }
    }
    if (!byPassword) return;
    for (const claims of schema ? this.#guessesFor(wish, schema) : []) {
      if (allowed(claims, { bySchema: true })) yield signed(claims);
    }
  }

  #clientsFor(names: readonly string[], target: Resource): Client[] {
    return names.flatMap((name) => this.#store.client.get(name) ?? []).filter((client) => mayTarget(client, target));
  }

  /** The guesses that the schema allows, whoever asks. */
  #guessesFor(wish: Wish, schema: JsonObject): Claims[] {
    const known = this.#guesses.get(wish) ?? this.#guesses.set(wish, new Map()).get(wish)!;
    if (!known.has(schema)) {
      const isAsked = ([name, value]: [string, unknown]): boolean =>
        !OWN_CLAIMS.has(name) && !(isObject(value) && Object.keys(value).length === 0);
      const wanted = Object.fromEntries(Object.entries(wish.claims).filter(isAsked));
      const guesses = guessClaims(schema, wanted, wish.free, { service: wish.host, aud: wish.host });
      known.set(
        schema,
        guesses.filter((claims) => schemaObjection(schema, claims) === undefined),
      );
    }
    return known.get(schema)!;
  }

  #rightsOf({ groups }: UserFields): Rights[] {
    return groups.map((name) => this.#store.group.get(name)?.rights ?? {});
  }

  #schemaOf({ authSchema }: UserFields): JsonObject | undefined {
    return authSchema === undefined ? undefined : this.#store.schema.get(authSchema)?.schema;
  }
}

/** In a table's own store, anyone who can sign in can set up a second factor, and someone who is invited is about to. */
function waysIn(
  { passwordHash, machine, factors = [] }: UserFields & Partial<User>,
  isOwn = false,
): { byPassword: boolean; byBrowser: boolean; amr: string[] } {
  const byBrowser = !machine && (isOwn || passwordHash !== undefined || factors.includes("passkey"));
  const amr = isOwn || factors.length > 0 ? ["pwd", "otp", "hwk", "user", "mfa"] : ["pwd"];
  return { byPassword: passwordHash !== undefined && factors.length === 0, byBrowser, amr };
}

/** A rule may also ask for a label as the claim `labels.NAME`. */
function labelsIn({ claims }: Wish): Labels {
  const dotted = Object.entries(claims).filter(([name]) => name.startsWith("labels."));
  const pairs = dotted.flatMap(([name, value]) =>
    textsOf(value).map((text) => [name.slice("labels.".length), text] as const),
  );
  return labelsFrom([...pairsOf((claims.labels ?? {}) as Labels), ...pairs]);
}

/** An audience is a service's name, or a URL on one. */
function targetsOf({ claims }: Wish): Resource[] {
  return [...new Set(textsOf([claims.aud, claims.service].flat()))].flatMap((name) => [
    { service: name, audience: name },
    ...(webUrl(name) && !name.includes("?") ? [parseResource(name)] : []),
  ]);
}
