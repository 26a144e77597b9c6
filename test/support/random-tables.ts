import fc from "fast-check";

const one = fc.constantFrom;
const maybe = (arbitrary, odds = 3) => fc.oneof({ arbitrary: fc.constant(undefined), weight: odds }, arbitrary);

function rule(names) {
  const value = one("r", "s", "a", ...names.map((name) => `$${name}`));
  const wanted = fc.oneof(
    { arbitrary: value, weight: 4 },
    fc.tuple(value, value),
    fc.record({ all: fc.tuple(value, value) }),
  );
  const plain = fc.oneof(
    fc.record({ require: fc.record({ k: wanted }) }),
    fc.record({ claims: fc.record({ c: value }) }),
  );
  return fc.oneof(
    one({ require: {} }),
    one({ authenticated: true }),
    { arbitrary: plain, weight: 3 },
    fc.record({ anyOf: fc.tuple(plain, plain) }),
  );
}

const NETWORKS = one("10.0.0.0/8", "10.1.0.0/16", ["10.1.0.0/16", "fd00::/8"], "::ffff:10.0.0.0/104", "::/0");

/** One address of each kind that those networks tell apart. */
export const SMALL_ADDRESSES = ["10.1.2.3", "10.2.0.1", "192.0.2.1", "fd00::1", "2001:db8::7"];

const ANSWERS = one({ redirect: "https://other.test/new" }, { respond: { body: "hello" } });

function anyPath(patterns) {
  const segment = one(
    "a",
    "a",
    "ab",
    "A",
    "b",
    "<>",
    "<>",
    "a<>",
    ".<>",
    ...(patterns ? ["<:[a-z]+>", "<:a.*>", "<>.x"] : []),
  );
  return fc.array(segment, { maxLength: 3 });
}

function route(paths) {
  return fc.tuple(paths, maybe(one("/"), 6)).chain(([segments, slash]: any) => {
    const names = segments.flatMap((text, at) => (text.includes("<") ? [`v${at}`] : []));
    const path = `/${segments.map((text, at) => text.replace("<", `<v${at}`)).join("/")}${segments.length > 0 && slash ? "/" : ""}`;
    const more = fc.record({
      exact: maybe(one(true), 4),
      methods: maybe(one("GET", "POST")),
      lookalikes: maybe(one("segment")),
      allowEncodedSlash: maybe(one(true), 2),
      keepPath: maybe(one(true)),
      issuers: maybe(one("two", ["one", "two"]), 5),
      allowFrom: maybe(NETWORKS, 2),
      deny: maybe(one(true), 7),
      answer: maybe(ANSWERS, 5),
    });
    return fc.tuple(rule(names), more).map(([needs, rest]) => ({ path, needs, ...rest }));
  });
}

/** As a table has it, without the keys that cannot stand beside the others. */
function written({ needs, issuers, allowFrom, deny, answer, keepPath, ...selects }: any) {
  if (deny) return { ...selects, deny };
  const needsToken = !needs.require || needs.require.k;
  return { ...selects, ...needs, ...(needsToken && { issuers }), allowFrom, ...(answer ?? { keepPath }) };
}

const drafts = (patterns) => fc.array(route(anyPath(patterns)), { minLength: 1, maxLength: 4 });

/** Routes above a wide one that asks for little, whose requests they therefore guard. */
function guardedDrafts(patterns) {
  const guards = fc.array(route(anyPath(patterns).filter((segments) => segments.length > 0)), {
    minLength: 1,
    maxLength: 2,
  });
  const wide = fc.tuple(route(one([], [], ["<>"])), one({ require: {} }, { authenticated: true }));
  return fc
    .tuple(guards, wide)
    .map(([above, [last, needs]]) => [...above, { ...last, needs, exact: undefined, deny: undefined }]);
}

export const routeList = (patterns = false) => drafts(patterns).map((routes) => routes.map(written));

/** A list of routes, and the same after a small edit. */
export const editedRoutes = (patterns = false) =>
  fc
    .tuple(
      fc.oneof(drafts(patterns), guardedDrafts(patterns)),
      route(anyPath(patterns)),
      NETWORKS,
      ANSWERS,
      fc.nat(3),
      fc.nat(3),
      fc.noBias(fc.nat(13)),
    )
    .map(([routes, fresh, networks, answer, from, to, kind]: any) => {
      const edited = [...routes];
      const at = from % routes.length;
      const set = (key, value) => (edited[at] = { ...routes[at], [key]: value });
      const flip = (key, value) => set(key, routes[at][key] ? undefined : value);
      [
        () => edited.splice(at, 0, fresh),
        () => edited.splice(to, 0, ...edited.splice(at, 1)),
        () => edited.reverse(),
        () => edited.splice(at, 1, fresh),
        () => flip("exact", true),
        () => flip("lookalikes", "segment"),
        () => flip("allowEncodedSlash", true),
        () => flip("methods", "GET"),
        () => flip("keepPath", true),
        () => flip("deny", true),
        () => flip("answer", answer),
        () => flip("allowFrom", networks),
        () => set("allowFrom", networks),
        () => set("needs", { authenticated: true }),
      ][kind]();
      return [routes, edited].map((list) => list.map(written));
    });

export const ISSUERS = { one: { key: "issuer.pem" }, two: { key: "stranger.pem" } };

const WORDS = ["a", "A", "ab", "Ab", "b", "z", "az", "a.x", "a;p", "z;p", ";p", "a%2Fb", "%2F", "a%5Cb"];
const longer = (paths) => paths.flatMap((path) => WORDS.map((word) => `${path}/${word}`));
const stems = [...longer([""]), ...longer(longer([""])), ...longer(longer(longer([""])))];

/** Every path of up to three segments from a small alphabet. */
export const SMALL_PATHS = ["/", ...stems.flatMap((path) => [path, `${path}/`])];
